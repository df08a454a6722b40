//! What an inode's blocks hold: a file's bytes, and what deleted entries leave in a directory.

use std::io::{self, Read, Write};

use fsaudit_formats::ext::dirent::{self, HEADER_SIZE, RawDirent};
use fsaudit_formats::ext::{htree, load};
use fsaudit_formats::layout::Layout;
use fsaudit_formats::rows::{EntryType, FileKind, InodeRows, ReadError, Storage};
use fsaudit_formats::{BlockNo, Device, InodeNo, LogicalBlock, Run};

use crate::image::{Image, Inodes};

/// A damaged size would otherwise give zeros without end.
const HOLE_LIMIT: u64 = 16 << 30;
const PIECE: u64 = 1 << 20;

/// What is left of a directory entry after it was removed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DeletedEntry {
    /// The inode that it named, or 0 if that was erased.
    pub inode: InodeNo,
    /// Its name.
    pub name: Vec<u8>,
    /// Its type byte.
    pub entry_type: EntryType,
}

/// The runs of an inode's written data that lie inside the file system, by logical block.
pub fn data_runs(rows: &InodeRows, layout: &Layout) -> Vec<(LogicalBlock, Run<BlockNo>)> {
    let mut runs: Vec<(LogicalBlock, Run<BlockNo>)> = Vec::new();
    rows.each_mapped(layout.block_size, |mapped| {
        let blocks =
            mapped.blocks().filter(|&blocks| blocks.start() != 0 && layout.all_blocks().covers(blocks));
        if let (Some(blocks), Some(_), false) = (blocks, mapped.data(), mapped.unwritten)
            && !runs
                .last_mut()
                .is_some_and(|(start, last)| *start + last.len() == mapped.logical && last.absorb(blocks))
        {
            runs.push((mapped.logical, blocks));
        }
    });
    runs.sort();
    runs
}

/// Writes the first `size` bytes of a file that is made of `runs`.
pub(crate) fn copy(
    device: &dyn Device,
    layout: &Layout,
    runs: &[(LogicalBlock, Run<BlockNo>)],
    size: u64,
    out: &mut dyn Write,
) -> io::Result<()> {
    let (mut position, mut buffer) = (0, Vec::new());
    let zeros = |count: u64, out: &mut dyn Write| io::copy(&mut io::repeat(0).take(count), out).map(drop);
    for &(logical, blocks) in runs {
        let start = logical.0.saturating_mul(layout.block_bytes());
        let end = start.saturating_add(blocks.len().saturating_mul(layout.block_bytes())).min(size);
        zeros(start.min(size).saturating_sub(position), out)?;
        position = position.max(start.min(size));
        while position < end {
            buffer.resize(PIECE.min(end - position) as usize, 0);
            let offset = layout.offset(blocks.first()).saturating_add(position - start);
            if offset.saturating_add(buffer.len() as u64) > device.size() {
                return Err(io::Error::other(format!("the image ends before byte {end} of the file")));
            }
            device.read_at(offset, &mut buffer)?;
            out.write_all(&buffer)?;
            position += buffer.len() as u64;
        }
    }
    zeros(size - position, out)
}

impl Image<'_> {
    /// Writes the content of a file, with zeros for its holes, or the target of a symbolic link.
    /// Blocks that a damaged inode places outside the file system are an error.
    pub fn copy_content(&self, rows: &InodeRows, out: &mut dyn Write) -> Result<(), ReadError> {
        let (Some((device, layout)), Some(inode)) = (self.medium(), &rows.inode) else { return Ok(()) };
        if let Some(link) = &rows.symlink {
            return Ok(out.write_all(rows.bytes(link.target))?);
        }
        let runs = data_runs(rows, layout);
        let mapped = runs.iter().map(|(_, blocks)| blocks.len()).fold(0, u64::saturating_add);
        let stored = mapped.saturating_mul(layout.block_bytes()).min(device.size());
        if inode.size.saturating_sub(stored) > HOLE_LIMIT {
            let size = inode.size;
            return Err(ReadError::Unsupported(format!(
                "its size is {size}, with holes past the limit of 16 GiB"
            )));
        }
        if let (Inodes::Ext(tables), Storage::Inline) = (&self.inodes, inode.storage) {
            let content = tables.inline_content(rows.number)?;
            return Ok(io::copy(&mut content.chain(io::repeat(0)).take(inode.size), out).map(drop)?);
        }
        copy(device, layout, &runs, inode.size, out)?;

        let mut is_whole =
            rows.extent_nodes.iter().all(|node| node.magic.0 == fsaudit_formats::ext::extent::MAGIC.into());
        rows.each_mapped(layout.block_size, |mapped| {
            is_whole &= mapped.blocks().is_some_and(|blocks| layout.all_blocks().covers(blocks));
        });
        let damaged =
            || ReadError::Incomplete("its block map is damaged, so parts were written as zeros".into());
        if is_whole { Ok(()) } else { Err(damaged()) }
    }

    /// The entries that linger in the slack of a directory's records.
    pub fn deleted_entries(&self, directory: &InodeRows) -> Result<Vec<DeletedEntry>, ReadError> {
        let mut found = Vec::new();
        let kind = directory.inode.as_ref().map(|inode| inode.kind());
        let (Some((device, layout)), Some(FileKind::Directory)) = (self.medium(), kind) else {
            return Ok(found);
        };
        let size = layout.block_size as usize;
        let is_index =
            |logical| directory.htree_nodes.binary_search_by_key(&logical, |node| node.node).is_ok();
        let runs = data_runs(directory, layout);
        let blocks = runs.iter().flat_map(|(start, blocks)| (start.0..).map(LogicalBlock).zip(blocks.iter()));
        for (_, place) in
            blocks.take((device.size() / size as u64) as usize).filter(|(logical, _)| !is_index(*logical))
        {
            let block = device.read_up_to(layout.offset(place), size)?;
            match &self.inodes {
                Inodes::Mini(_) => found.extend(block.chunks_exact(64).filter_map(erased_mini_entry)),
                _ if block.len() < htree::ROOT_KEYS_AT => break,
                _ => {
                    for record in dirent::records(&block, size).map_while(Result::ok) {
                        search_slack(&record.bytes[record.used()..], layout, &mut found);
                    }
                }
            }
        }
        // Splitting a block of a hash tree leaves stale copies of entries that live on elsewhere.
        let live: foldhash::HashSet<_> = directory
            .entries
            .iter()
            .map(|entry| (entry.target.inode(), directory.bytes(entry.name)))
            .collect();
        found.retain(|entry| !live.contains(&(Some(entry.inode), &entry.name[..])));
        Ok(found)
    }
}

fn erased_mini_entry(record: &[u8]) -> Option<DeletedEntry> {
    let raw: fsaudit_formats::minivsfs::RawEntry = load(record);
    let entry = DeletedEntry {
        inode: InodeNo::NONE,
        name: raw.name().to_vec(),
        entry_type: EntryType(raw.entry_type),
    };
    (raw.inode_no == 0 && !entry.name.is_empty()).then_some(entry)
}

fn search_slack(mut slack: &[u8], layout: &Layout, found: &mut Vec<DeletedEntry>) {
    while slack.len() > HEADER_SIZE {
        let raw: RawDirent = load(slack);
        let (length, size) =
            (raw.length(layout.block_size as usize), dirent::record_size(raw.name_len.into()));
        let name = slack[HEADER_SIZE..].get(..raw.name_len.into()).unwrap_or_default();
        let is_plausible = (raw.inode <= layout.inodes && raw.file_type <= 7)
            && (length.is_multiple_of(4) && (size..=layout.block_size as usize).contains(&length))
            && !(name.is_empty() || name.contains(&0) || name.contains(&b'/'));
        if is_plausible {
            let (inode, entry_type) = (InodeNo(raw.inode.get()), EntryType(raw.file_type));
            found.push(DeletedEntry { inode, name: name.to_vec(), entry_type });
        }
        slack = slack.get(if is_plausible { size } else { 4 }..).unwrap_or_default();
    }
}
