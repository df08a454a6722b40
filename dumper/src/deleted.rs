//! Finds what removed entries leave behind in a directory.

use foldhash::HashSet;
use fsaudit_formats::ext::dirent::{self, HEADER_SIZE, RawDirent};
use fsaudit_formats::ext::htree;
use fsaudit_formats::layout::Layout;
use fsaudit_formats::minivsfs::RawEntry;
use fsaudit_formats::raw::load;
use fsaudit_formats::rows::{EntryType, FileKind, InodeRows, ReadError};
use fsaudit_formats::{DataRuns, InodeNo};

use crate::image::{Image, Inodes};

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

impl Image<'_> {
    /// The entries that linger in the slack of a directory's records.
    pub fn deleted_entries(&self, directory: &InodeRows) -> Result<Vec<DeletedEntry>, ReadError> {
        let mut found = Vec::new();
        let kind = directory.inode.as_ref().map(|inode| inode.kind());
        let (Some((device, layout)), Some(FileKind::Directory)) = (self.medium(), kind) else {
            return Ok(found);
        };
        let size = layout.block_size as usize;
        let is_index = |logical| {
            directory
                .htree_nodes
                .binary_search_by_key(&logical, |node| node.node)
                .is_ok()
        };
        let runs = DataRuns::of(directory, layout);
        let blocks = runs.blocks().take((device.size() / size as u64) as usize);
        for (_, place) in blocks.filter(|(logical, _)| !is_index(*logical)) {
            let block = device.read_up_to(layout.offset(place), size)?;
            match &self.inodes {
                Inodes::Mini(_) => found.extend(
                    block
                        .chunks_exact(size_of::<RawEntry>())
                        .filter_map(erased_mini_entry),
                ),
                _ if block.len() < htree::ROOT_KEYS_AT => break,
                _ => {
                    for record in dirent::records(&block, size).map_while(Result::ok) {
                        search_slack(&record.bytes[record.used()..], layout, &mut found);
                    }
                }
            }
        }
        // Splitting a block of a hash tree leaves stale copies of entries that live on elsewhere.
        let live: HashSet<_> = directory
            .entries
            .iter()
            .map(|entry| (entry.target.inode(), directory.bytes(entry.name)))
            .collect();
        found.retain(|entry| !live.contains(&(Some(entry.inode), &entry.name[..])));
        Ok(found)
    }
}

fn erased_mini_entry(record: &[u8]) -> Option<DeletedEntry> {
    let raw: RawEntry = load(record);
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
        let length = raw.length(layout.block_size as usize);
        let size = dirent::record_size(raw.name_len.into());
        let name = slack[HEADER_SIZE..]
            .get(..raw.name_len.into())
            .unwrap_or_default();
        let is_plausible = (raw.inode <= layout.inodes && raw.file_type <= 7)
            && (length.is_multiple_of(4) && (size..=layout.block_size as usize).contains(&length))
            && !(name.is_empty() || name.contains(&0) || name.contains(&b'/'));
        if is_plausible {
            let (inode, entry_type) = (InodeNo(raw.inode.get()), EntryType(raw.file_type));
            found.push(DeletedEntry {
                inode,
                name: name.to_vec(),
                entry_type,
            });
        }
        slack = slack
            .get(if is_plausible { size } else { 4 }..)
            .unwrap_or_default();
    }
}
