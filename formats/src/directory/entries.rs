//! A directory's entries in memory, found by name.

use std::borrow::Cow;

use foldhash::HashMap;

use super::leaf::DirectoryEntry;
use crate::ext::hash::fold;
use crate::rows::{EntryType, InodeFlags, InodeRows};
use crate::{InodeNo, LogicalBlock};

pub(super) struct StoredEntry {
    pub name: Vec<u8>,
    inode: InodeNo,
    entry_type: EntryType,
    /// The block of the entry's record, once it has one.
    pub block: LogicalBlock,
}

#[derive(Default)]
pub struct Entries {
    /// The entries in their order. A removed one leaves a gap, so that positions stay.
    list: Vec<Option<StoredEntry>>,
    positions: HashMap<Vec<u8>, usize>,
    is_folded: bool,
}

impl Entries {
    /// No entries yet, for a directory with these flags.
    pub fn new(flags: InodeFlags) -> Self {
        Self {
            is_folded: flags.contains(InodeFlags::CASEFOLD),
            ..Self::default()
        }
    }

    /// The entries that `rows` have, with `.` and `..`.
    pub fn of(rows: &InodeRows, block_size: u64) -> Self {
        let flags = rows.inode.as_ref().map(|inode| inode.flags);
        let mut entries = Self::new(flags.unwrap_or_default());
        for row in &rows.entries {
            let entry = DirectoryEntry {
                name: rows.bytes(row.name),
                inode: row.target.inode().unwrap_or_default(),
                entry_type: row.entry_type,
            };
            entries.push_in(LogicalBlock(row.offset / block_size), entry);
        }
        entries
    }

    fn key<'a>(&self, name: &'a [u8]) -> Cow<'a, [u8]> {
        if self.is_folded {
            fold(name)
        } else {
            name.into()
        }
    }

    /// The entry that `name` opens.
    pub fn find(&self, name: &[u8]) -> Option<DirectoryEntry<'_>> {
        let position = *self.positions.get(&*self.key(name))?;
        self.list[position].as_ref().map(StoredEntry::entry)
    }

    /// A name that is there already stays twice, for the audit to report.
    pub fn push(&mut self, entry: DirectoryEntry<'_>) {
        self.push_in(LogicalBlock(0), entry);
    }

    fn push_in(&mut self, block: LogicalBlock, entry: DirectoryEntry<'_>) {
        let key = self.key(entry.name).into_owned();
        self.positions.entry(key).or_insert(self.list.len());
        self.list.push(Some(StoredEntry {
            name: entry.name.to_vec(),
            inode: entry.inode,
            entry_type: entry.entry_type,
            block,
        }));
    }

    fn find_mut(&mut self, name: &[u8]) -> Option<&mut StoredEntry> {
        let position = *self.positions.get(&*self.key(name))?;
        self.list[position].as_mut()
    }

    /// Notes that the record of `name` is now in `block`.
    pub(super) fn relocate(&mut self, name: &[u8], block: LogicalBlock) {
        if let Some(stored) = self.find_mut(name) {
            stored.block = block;
        }
    }

    pub(super) fn retarget(&mut self, name: &[u8], inode: InodeNo) {
        if let Some(stored) = self.find_mut(name) {
            stored.inode = inode;
        }
    }

    pub fn remove(&mut self, name: &[u8]) {
        self.take(name);
    }

    pub(super) fn take(&mut self, name: &[u8]) -> Option<StoredEntry> {
        let position = self.positions.remove(&*self.key(name))?;
        self.list[position].take()
    }

    pub fn iter(&self) -> impl Iterator<Item = DirectoryEntry<'_>> {
        self.list.iter().flatten().map(StoredEntry::entry)
    }
}

impl StoredEntry {
    fn entry(&self) -> DirectoryEntry<'_> {
        DirectoryEntry {
            name: &self.name,
            inode: self.inode,
            entry_type: self.entry_type,
        }
    }
}

#[cfg(test)]
mod tests {

    use super::*;

    #[test]
    fn only_a_folded_directory_finds_a_name_in_another_case() {
        for (flags, is_found) in [(InodeFlags::CASEFOLD, true), (InodeFlags::empty(), false)] {
            let mut entries = Entries::new(flags);
            let entry = DirectoryEntry {
                name: "Straße".as_bytes(),
                inode: InodeNo(12),
                entry_type: EntryType(1),
            };
            entries.push(entry);
            assert_eq!(entries.find(b"STRASSE"), is_found.then_some(entry));
            entries.remove(b"STRASSE");
            assert_eq!(entries.iter().count(), usize::from(!is_found));
        }
    }
}
