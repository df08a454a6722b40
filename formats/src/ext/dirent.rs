//! Directory records: `struct ext4_dir_entry_2` in Linux's `fs/ext4/ext4.h`.

use zerocopy::little_endian::{U16, U32};

use super::{BlockChecksum, CHECKSUM_SIZE, Seed};
use crate::rows::EntryType;
use crate::{Convert, EXT4_MAX_BLOCK_SIZE, InodeNo, load, on_disk, store};

pub const HEADER_SIZE: usize = size_of::<RawDirent>();
pub const EXT4_NAME_LEN: usize = 255;
/// Every record starts at a multiple of this.
pub const EXT4_DIR_PAD: usize = 4;
/// The size of a record whose name has one to four bytes, such as `.` and `..`.
pub const SHORTEST_RECORD: u16 = 12;
/// One more than the highest type byte.
pub const EXT4_FT_MAX: u8 = 8;
/// The size of `struct ext4_dir_entry_tail`, the record that holds a block's checksum.
pub const TAIL_SIZE: usize = HEADER_SIZE + CHECKSUM_SIZE;
/// The type byte of that record.
const EXT4_FT_DIR_CSUM: u8 = 0xde;
/// In a block of 64 KiB, this length and 0 both stand for the whole block.
const EXT4_MAX_REC_LEN: u16 = 0xffff;

const TAIL: RawDirent = RawDirent {
    inode: U32::ZERO,
    rec_len: U16::new(SHORTEST_RECORD),
    name_len: 0,
    file_type: EXT4_FT_DIR_CSUM,
};

on_disk! {
    /// The name follows.
    pub struct RawDirent[8] {
        inode: U32,
        rec_len: U16,
        name_len: u8,
        file_type: u8,
    }
}

/// The shortest record that holds a name of `length` bytes.
#[inline]
pub fn record_size(length: usize) -> usize {
    (HEADER_SIZE + length).next_multiple_of(EXT4_DIR_PAD)
}

#[inline]
pub fn is_dot(name: &[u8]) -> bool {
    matches!(name, b"." | b"..")
}

impl RawDirent {
    /// The length of the record in a block of `block_size`.
    #[inline]
    pub fn length(&self, block_size: usize) -> usize {
        match self.rec_len.get() {
            0 | EXT4_MAX_REC_LEN if block_size == EXT4_MAX_BLOCK_SIZE.to_usize() => block_size,
            length => length.into(),
        }
    }

    pub fn set_length(&mut self, length: usize) {
        self.rec_len
            .set(u16::try_from(length).unwrap_or(EXT4_MAX_REC_LEN));
    }
}

/// Writes a record that takes all of `record`.
pub fn write(record: &mut [u8], inode: InodeNo, name: &[u8], entry_type: EntryType) {
    let mut raw = RawDirent {
        inode: inode.0.into(),
        rec_len: U16::ZERO,
        name_len: name.len().to_u8(),
        file_type: entry_type.0,
    };
    raw.set_length(record.len());
    record[..record_size(name.len())].fill(0);
    store(record, &raw);
    store(&mut record[HEADER_SIZE..], name);
}

/// Makes all of `record` one unused record.
pub fn write_unused(record: &mut [u8]) {
    write(record, InodeNo::NONE, b"", EntryType::UNKNOWN);
}

/// A record whose lengths have been checked.
#[derive(Clone, Copy, Debug)]
pub struct Record<'a> {
    pub offset: usize,
    pub raw: RawDirent,
    /// The whole record, header included.
    pub bytes: &'a [u8],
}

impl<'a> Record<'a> {
    #[inline]
    pub fn name(&self) -> &'a [u8] {
        &self.bytes[HEADER_SIZE..][..self.raw.name_len.into()]
    }

    /// How many of the record's bytes could not be given to another record.
    pub fn used(&self) -> usize {
        if self.raw.inode == 0 {
            0
        } else {
            record_size(self.raw.name_len.into())
        }
    }

    /// The bytes after the used part of the record.
    pub fn slack(&self) -> &'a [u8] {
        &self.bytes[self.used()..]
    }
}

/// A record after which those of its block cannot be followed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Malformed {
    pub offset: usize,
    pub fault: RecordFault,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum RecordFault {
    #[error("the record length is {0}, not a multiple of 4 that is at least 12")]
    Length(usize),
    #[error("the record length is {length}, but only {left} bytes are left in the block")]
    Overrun { length: usize, left: usize },
    #[error("a name of {name} bytes does not fit a record of {length}")]
    Name { name: u8, length: usize },
}

/// The records of `area`, up to and including the first that is malformed.
#[inline]
pub fn records(
    area: &[u8],
    block_size: usize,
) -> impl Iterator<Item = Result<Record<'_>, Malformed>> {
    let mut next = 0;
    std::iter::from_fn(move || {
        let offset = next;
        let rest = area.get(offset..).filter(|rest| !rest.is_empty())?;
        let raw: RawDirent = load(rest);
        let length = raw.length(block_size);
        if let Some(fault) = record_fault(&raw, length, rest.len()) {
            next = area.len();
            return Some(Err(Malformed { offset, fault }));
        }
        next += length;
        Some(Ok(Record {
            offset,
            raw,
            bytes: &rest[..length],
        }))
    })
}

/// Calls `change` with the header and all the bytes of each record in a sound `area`.
pub fn change_records(
    area: &mut [u8],
    block_size: usize,
    mut change: impl FnMut(&mut RawDirent, &mut [u8]),
) {
    let found = records(area, block_size).flatten();
    let spans: Vec<_> = found
        .map(|it| (it.offset, it.bytes.len(), it.raw))
        .collect();
    for (offset, length, mut raw) in spans {
        let record = &mut area[offset..][..length];
        change(&mut raw, record);
        store(record, &raw);
    }
}

/// The tests of lengths that Linux makes in `__ext4_check_dir_entry`.
#[inline]
fn record_fault(raw: &RawDirent, length: usize, left: usize) -> Option<RecordFault> {
    if length < SHORTEST_RECORD.into() || !length.is_multiple_of(EXT4_DIR_PAD) {
        Some(RecordFault::Length(length))
    } else if length > left {
        Some(RecordFault::Overrun { length, left })
    } else if record_size(raw.name_len.into()) > length {
        Some(RecordFault::Name {
            name: raw.name_len,
            length,
        })
    } else {
        None
    }
}

/// The checksum of a block of entries, if it ends in the record that holds one.
pub fn checksum(seed: Seed, block: &[u8]) -> Option<BlockChecksum> {
    let (entries, tail) = block.split_at(block.len() - TAIL_SIZE);
    (load::<RawDirent>(tail) == TAIL).then(|| BlockChecksum {
        offset: block.len() - CHECKSUM_SIZE,
        computed: seed.of(entries),
    })
}

/// Ends a block of entries with its checksum.
pub fn set_checksum(seed: Seed, block: &mut [u8]) {
    let (entries, tail) = block.split_at_mut(block.len() - TAIL_SIZE);
    store(tail, &TAIL);
    store(&mut tail[HEADER_SIZE..], &U32::new(seed.of(entries)));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::update;

    /// A block with `.` and then `name`, whose header `change` has had its way with.
    fn block_with(change: impl FnOnce(&mut RawDirent)) -> Vec<u8> {
        let mut block = vec![0; 1024];
        write(&mut block[..12], InodeNo(2), b".", EntryType(2));
        write(&mut block[12..], InodeNo(12), b"name", EntryType(1));
        update(&mut block[12..], change);
        block
    }

    fn fault_after(change: impl FnOnce(&mut RawDirent)) -> RecordFault {
        let block = block_with(change);
        let malformed = records(&block, 1024).last().unwrap().unwrap_err();
        assert_eq!(malformed.offset, 12);
        malformed.fault
    }

    #[test]
    fn records_that_fill_the_block_are_read() {
        let block = block_with(|_| {});
        let names: Vec<_> = records(&block, 1024)
            .map(|record| record.unwrap().name())
            .collect();
        assert_eq!(names, [&b"."[..], b"name"]);
    }

    #[test]
    fn a_length_of_zero_ends_the_block() {
        assert_eq!(
            fault_after(|raw| raw.rec_len.set(0)),
            RecordFault::Length(0)
        );
    }

    #[test]
    fn a_length_must_be_a_multiple_of_four() {
        assert_eq!(
            fault_after(|raw| raw.rec_len.set(14)),
            RecordFault::Length(14)
        );
    }

    #[test]
    fn a_record_must_end_in_its_block() {
        let expected = RecordFault::Overrun {
            length: 1016,
            left: 1012,
        };
        assert_eq!(fault_after(|raw| raw.rec_len.set(1016)), expected);
    }

    #[test]
    fn a_name_must_fit_its_record() {
        let fault = fault_after(|raw| {
            raw.rec_len.set(12);
            raw.name_len = 5;
        });
        assert_eq!(
            fault,
            RecordFault::Name {
                name: 5,
                length: 12
            }
        );
    }

    #[test]
    fn a_record_can_take_a_whole_block_of_64_kib() {
        let mut block = vec![0; 65536];
        write_unused(&mut block);
        let record = records(&block, 65536).next().unwrap().unwrap();
        assert_eq!(record.bytes.len(), 65536);
    }

    #[test]
    fn only_a_block_with_a_tail_has_a_checksum() {
        let mut block = block_with(|raw| raw.rec_len.set(1000));
        assert!(checksum(Seed(7), &block).is_none());
        set_checksum(Seed(7), &mut block);
        let checksum = checksum(Seed(7), &block).unwrap();
        assert_eq!(checksum.stored(&block), checksum.computed);
    }
}
