//! Makes directories.

use fsaudit_base::convert::Convert;
use fsaudit_formats::ext::dirent::EXT4_NAME_LEN;
use fsaudit_formats::ext::hash::NameHash;
use fsaudit_formats::ext::inode::{EXT4_LINK_MAX, RawInode};
use fsaudit_formats::rows::{Features, FileKind, InodeFlags};
use fsaudit_formats::{DataRuns, InodeNo, LogicalBlock, Run};

use super::draft::{DirectoryDraft, Entry, PreviousLeaf, count_fitting};
use super::editor::Editor;
use super::htree::Htree;
use crate::error::{Result, Unstorable};

/// The link count that stands for more than can be counted.
pub(super) const UNCOUNTED_LINKS: u16 = 1;
/// `.` and the entry in the parent.
pub(crate) const EMPTY_DIRECTORY_LINKS: u16 = 2;

/// Gives the entries their hashes, and sorts them by those.
pub(super) fn sort_by_hash(entries: &mut [Entry<'_>], hash: &NameHash) {
    for entry in entries.iter_mut() {
        entry.hash = hash.of(entry.name);
    }
    entries.sort_by_key(|entry| entry.hash);
}

/// Splits `entries` into the longest stretches that fit `room`.
fn blockfuls<'a, 'n>(
    mut entries: &'a [Entry<'n>],
    room: usize,
) -> impl Iterator<Item = &'a [Entry<'n>]> {
    std::iter::from_fn(move || {
        let (taken, rest) = entries.split_at(count_fitting(entries, room));
        entries = rest;
        (!taken.is_empty()).then_some(taken)
    })
}

impl Editor {
    pub(super) fn entry<'a>(
        &self,
        name: &'a [u8],
        inode: InodeNo,
        kind: FileKind,
    ) -> Result<Entry<'a>> {
        if name.len() > EXT4_NAME_LEN || name.contains(&0) {
            return Err(Unstorable::Name(name.into()).into());
        }
        Ok(Entry {
            name,
            inode,
            entry_type: self.layout().entry_type(kind),
            hash: 0,
        })
    }

    pub(crate) fn name_hash(&self, version: u8, raw: &RawInode) -> Option<NameHash> {
        NameHash::new(
            version,
            &self.ext,
            raw.flags().contains(InodeFlags::CASEFOLD),
        )
    }

    /// Gives a new directory its blocks. `entries` start with `.` and `..`.
    pub(super) fn fill_directory(
        &mut self,
        number: InodeNo,
        raw: &mut RawInode,
        entries: &mut [Entry<'_>],
        fewest_blocks: u64,
    ) -> Result<()> {
        let is_large = count_fitting(entries, self.room()) < entries.len();
        let is_indexed = is_large && self.layout().has(Features::DIR_INDEX);
        let draft = match self.name_hash(self.ext.default_hash, raw) {
            Some(hash) if is_indexed => self.draft_indexed(entries, &hash)?,
            _ => self.draft_linear(entries, fewest_blocks),
        };
        raw.set_flag(InodeFlags::INDEX, draft.htree.is_some());
        let mut runs = DataRuns::default();
        self.allocate(Run::between(0, draft.length), &mut runs)?;
        self.map(number, raw, &runs)?;
        self.write_draft(number, raw, draft, &runs)
    }

    pub(crate) fn draft_linear(&self, entries: &[Entry<'_>], fewest_blocks: u64) -> DirectoryDraft {
        let mut draft = DirectoryDraft::default();
        for entries in blockfuls(entries, self.room()) {
            draft.append(self.pack(entries, self.room()));
        }
        while draft.length < fewest_blocks {
            draft.append(self.pack(&[], self.room()));
        }
        draft
    }

    pub(crate) fn draft_indexed(
        &self,
        entries: &mut [Entry<'_>],
        hash: &NameHash,
    ) -> Result<DirectoryDraft> {
        let (dots, named) = entries.split_at_mut(2);
        let mut draft = DirectoryDraft::default();
        // The root of the tree hides in the slack of `..`.
        draft.append(self.pack(dots, self.layout().block_len()));
        sort_by_hash(named, hash);
        let mut htree = Htree::new(self.ext.default_hash, LogicalBlock(draft.length));
        let mut previous = None;
        for leaf in blockfuls(named, self.room()) {
            self.append_leaf(&mut draft, &mut htree, leaf, previous)?;
            let highest_hash = leaf[leaf.len() - 1].hash;
            previous = Some(PreviousLeaf {
                reached_by: u32::MAX,
                highest_hash,
            });
        }
        draft.htree = Some(htree);
        Ok(draft)
    }

    /// The link count of a directory that has so many links in fact.
    pub(super) fn directory_links(&self, raw: &RawInode, links: u64) -> Result<u16> {
        if links <= EXT4_LINK_MAX.into() {
            Ok(links.to_u16())
        } else if self.layout().has(Features::DIR_NLINK) && raw.flags().contains(InodeFlags::INDEX)
        {
            Ok(UNCOUNTED_LINKS)
        } else {
            Err(Unstorable::Subdirectories.into())
        }
    }
}
