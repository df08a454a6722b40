//! Finds what removed entries leave behind in a directory.

use foldhash::HashSet;
use fsaudit_formats::ext::dirent::{self, EXT4_DIR_PAD, EXT4_FT_MAX, HEADER_SIZE, RawDirent};
use fsaudit_formats::minivsfs::RawEntry;
use fsaudit_formats::rows::{FileKind, InodeRows};
use fsaudit_formats::{Convert, Device, FileMap, InodeNo, Layout, load};

use crate::{Image, Result};

/// What is left of a directory entry after it was removed.
pub(crate) struct DeletedEntry {
    /// The inode that the entry named, or 0 if that was erased.
    pub inode: InodeNo,
    /// The entry's name.
    pub name: Vec<u8>,
}

impl Image<'_> {
    pub(crate) fn lingering_entries(&self, directory: &InodeRows) -> Result<Vec<DeletedEntry>> {
        let mut found = Vec::new();
        if directory.kind() != Some(FileKind::Directory) {
            return Ok(found);
        }
        let (device, layout) = self.device_and_layout()?;
        let nodes = &directory.htree_nodes;
        let is_index = |logical| nodes.binary_search_by_key(&logical, |it| it.node).is_ok();
        // A map that repeats blocks cannot make a directory larger than the image.
        let most_blocks = (device.size() / layout.block_bytes()).to_usize();
        for (logical, place) in FileMap::of(directory, layout).blocks().take(most_blocks) {
            if is_index(logical) {
                continue;
            }
            let block = device.read_up_to(layout.offset(place), layout.block_len())?;
            if layout.is_mini() {
                let entries = block.chunks_exact(size_of::<RawEntry>());
                found.extend(entries.filter_map(erased_mini_entry));
                continue;
            }
            for record in dirent::records(&block, layout.block_len()).map_while(Result::ok) {
                search_slack(record.slack(), layout, &mut found);
            }
        }
        // Splitting a block of a hash tree leaves stale copies of entries that live on elsewhere.
        let entries = directory.entries.iter();
        let live = entries.map(|entry| (entry.target.inode(), directory.bytes(entry.name)));
        let live: HashSet<_> = live.collect();
        found.retain(|entry| !live.contains(&(Some(entry.inode), &entry.name[..])));
        Ok(found)
    }
}

fn erased_mini_entry(bytes: &[u8]) -> Option<DeletedEntry> {
    let raw: RawEntry = load(bytes);
    let is_erased = raw.inode_no == 0 && !raw.name().is_empty();
    is_erased.then(|| DeletedEntry {
        inode: InodeNo::NONE,
        name: raw.name().to_vec(),
    })
}

fn search_slack(mut slack: &[u8], layout: &Layout, found: &mut Vec<DeletedEntry>) {
    while slack.len() > HEADER_SIZE {
        let entry = plausible_entry(slack, layout);
        let name_length = entry.as_ref().map(|entry| entry.name.len());
        let step = name_length.map_or(EXT4_DIR_PAD, dirent::record_size);
        found.extend(entry);
        slack = slack.get(step..).unwrap_or_default();
    }
}

/// The entry that `slack` starts with, if every field has a value that one could have.
fn plausible_entry(slack: &[u8], layout: &Layout) -> Option<DeletedEntry> {
    let raw: RawDirent = load(slack);
    let name = slack[HEADER_SIZE..].get(..raw.name_len.into())?;
    let length = raw.length(layout.block_len());
    let lengths = dirent::record_size(name.len())..=layout.block_len();
    let has_header = raw.inode <= layout.inodes && raw.file_type < EXT4_FT_MAX;
    let has_length = length.is_multiple_of(EXT4_DIR_PAD) && lengths.contains(&length);
    let has_name = !name.is_empty() && !name.contains(&0) && !name.contains(&b'/');
    (has_header && has_length && has_name).then(|| DeletedEntry {
        inode: InodeNo(raw.inode.get()),
        name: name.to_vec(),
    })
}
