//! One block of entries.

use crate::ext::dirent::{self, RawDirent, TAIL_SIZE, record_size};
use crate::rows::{EntryType, Features};
use crate::{InodeNo, Layout, update};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DirectoryEntry<'a> {
    pub name: &'a [u8],
    pub inode: InodeNo,
    pub entry_type: EntryType,
}

impl DirectoryEntry<'_> {
    pub(super) fn size(&self) -> usize {
        record_size(self.name.len())
    }

    fn write(&self, record: &mut [u8]) {
        dirent::write(record, self.inode, self.name, self.entry_type);
    }
}

/// How much of a block is for entries.
pub fn room(layout: &Layout) -> usize {
    let has_tail = layout.has(Features::METADATA_CSUM);
    layout.block_len() - if has_tail { TAIL_SIZE } else { 0 }
}

/// How many of `entries`, from the first on, fit `room`.
pub(super) fn count_fitting(entries: &[DirectoryEntry<'_>], room: usize) -> usize {
    let mut used = 0;
    let fits = |entry: &&DirectoryEntry<'_>| {
        used += entry.size();
        used <= room
    };
    entries.iter().take_while(fits).count()
}

/// A block in which the last of `entries` reaches to `end`.
pub(super) fn pack(entries: &[DirectoryEntry<'_>], block_size: usize, end: usize) -> Vec<u8> {
    let mut block = vec![0; block_size];
    dirent::write_unused(&mut block[..end]);
    let mut start = 0;
    for (position, entry) in entries.iter().enumerate() {
        let is_last = position + 1 == entries.len();
        let next = if is_last { end } else { start + entry.size() };
        entry.write(&mut block[start..next]);
        start = next;
    }
    block
}

pub(super) fn entries_in(block: &[u8]) -> Vec<DirectoryEntry<'_>> {
    let records = dirent::records(block, block.len()).flatten();
    let in_use = records.filter(|record| record.raw.inode != 0);
    let entries = in_use.map(|record| DirectoryEntry {
        name: record.name(),
        inode: InodeNo(record.raw.inode.get()),
        entry_type: EntryType(record.raw.file_type),
    });
    entries.collect()
}

/// Puts `entry` in the first slack or unused record that is large enough, and says whether there is one.
pub(super) fn insert(block: &mut [u8], room: usize, entry: DirectoryEntry<'_>) -> bool {
    let records = dirent::records(&block[..room], block.len()).flatten();
    let mut spans = records.map(|record| (record.offset, record.used(), record.bytes.len()));
    let gap = spans.find(|(_, used, length)| length - used >= entry.size());
    drop(spans);
    let Some((offset, used, length)) = gap else {
        return false;
    };
    let record = &mut block[offset..][..length];
    update(record, |raw: &mut RawDirent| raw.set_length(used));
    entry.write(&mut record[used..]);
    true
}

/// Merges the record of `name` into the one before it, or marks it unused if it is the first of
/// `area`. Says whether there is one.
pub(super) fn remove(area: &mut [u8], block_size: usize, name: &[u8]) -> bool {
    let mut previous = None;
    let mut own = None;
    for record in dirent::records(area, block_size).flatten() {
        if record.raw.inode != 0 && record.name() == name {
            own = Some(record.offset..record.offset + record.bytes.len());
            break;
        }
        previous = Some(record.offset);
    }
    match (&own, previous) {
        (Some(own), Some(start)) => update(&mut area[start..], |raw: &mut RawDirent| {
            raw.set_length(own.end - start)
        }),
        (Some(own), None) => update(&mut area[own.start..], |raw: &mut RawDirent| {
            raw.inode.set(0)
        }),
        (None, _) => {}
    }
    own.is_some()
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    const BLOCK: usize = 128;
    const ROOM: usize = BLOCK - TAIL_SIZE;

    fn entry(name: &[u8]) -> DirectoryEntry<'_> {
        DirectoryEntry {
            name,
            inode: InodeNo(12),
            entry_type: EntryType(1),
        }
    }

    proptest! {
        #[test]
        fn a_block_agrees_with_a_plain_set_of_names(names in vec("[ab]{1,2}|c{5,20}", 0..40)) {
            let mut block = pack(&[], BLOCK, ROOM);
            let mut plain = BTreeSet::new();
            for name in names.iter().map(String::as_bytes) {
                let was_there = remove(&mut block[..ROOM], BLOCK, name);
                prop_assert_eq!(was_there, plain.remove(name));
                if !was_there && insert(&mut block, ROOM, entry(name)) {
                    plain.insert(name);
                }
                prop_assert!(dirent::records(&block[..ROOM], BLOCK).all(|record| record.is_ok()));
                prop_assert_eq!(&entries_in(&block).iter().map(|entry| entry.name).collect::<BTreeSet<_>>(), &plain);
            }
        }
    }

    #[test]
    fn an_entry_takes_the_first_gap_that_is_large_enough() {
        let mut block = pack(&[b"a", b"b", b"c"].map(|name| entry(name)), BLOCK, ROOM);
        remove(&mut block, BLOCK, b"b");
        assert!(
            insert(&mut block, ROOM, entry(b"longer")) && insert(&mut block, ROOM, entry(b"d"))
        );
        let names: Vec<_> = entries_in(&block).iter().map(|entry| entry.name).collect();
        assert_eq!(names, [&b"a"[..], b"d", b"c", b"longer"]);
        assert!(!insert(&mut block, ROOM, entry(&[b'x'; 60])));
    }
}
