//! Directory records.

use zerocopy::little_endian::{U16, U32};

use super::checksum::{Seed, Sum};
use crate::InodeNo;
use crate::raw::{load, on_disk, store};
use crate::rows::EntryType;

pub const HEADER_SIZE: usize = 8;
pub const NAME_LIMIT: usize = 255;
/// The size of the record that holds a block's checksum.
pub const TAIL_SIZE: usize = 12;
const TAIL: RawDirent = RawDirent {
    inode: U32::ZERO,
    rec_len: U16::new(12),
    name_len: 0,
    file_type: 0xde,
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
    (HEADER_SIZE + length).next_multiple_of(4)
}

#[inline]
pub fn is_dot(name: &[u8]) -> bool {
    matches!(name, b"." | b"..")
}

impl RawDirent {
    /// The length of the record in a block of `block_size`. A whole 64 KiB does not fit the field.
    #[inline]
    pub fn length(&self, block_size: usize) -> usize {
        match self.rec_len.get() {
            0 | 0xffff if block_size == 1 << 16 => block_size,
            length => length.into(),
        }
    }

    pub fn set_length(&mut self, length: usize) {
        self.rec_len.set(length.min(0xffff) as u16);
    }
}

/// Writes a record that takes all of `record`.
pub fn write(record: &mut [u8], inode: InodeNo, name: &[u8], entry_type: EntryType) {
    let mut raw = RawDirent {
        inode: inode.0.into(),
        rec_len: U16::ZERO,
        name_len: name.len() as u8,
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

    /// How many of its bytes could not be given to another record.
    pub fn used(&self) -> usize {
        if self.raw.inode == 0 {
            0
        } else {
            record_size(self.raw.name_len.into())
        }
    }
}

/// Why the records of a block cannot be followed any further.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum Malformed {
    #[error("the record length is {0}, not a multiple of 4 that is at least 12")]
    Length(usize),
    #[error("the record length is {length}, but only {left} bytes are left in the block")]
    Overrun { length: usize, left: usize },
    #[error("a name of {name} bytes does not fit a record of {length}")]
    Name { name: u8, length: usize },
}

/// The records of `area`, up to and including the first that is malformed, with its offset.
#[inline]
pub fn records(
    area: &[u8],
    block_size: usize,
) -> impl Iterator<Item = Result<Record<'_>, (usize, Malformed)>> {
    let mut next = 0;
    std::iter::from_fn(move || {
        let (offset, rest) = (next, area.get(next..).filter(|rest| !rest.is_empty())?);
        let raw: RawDirent = load(rest);
        let length = raw.length(block_size);
        let fault = if length < 12 || !length.is_multiple_of(4) {
            Malformed::Length(length)
        } else if length > rest.len() {
            Malformed::Overrun {
                length,
                left: rest.len(),
            }
        } else if record_size(raw.name_len.into()) > length {
            Malformed::Name {
                name: raw.name_len,
                length,
            }
        } else {
            next += length;
            return Some(Ok(Record {
                offset,
                raw,
                bytes: &rest[..length],
            }));
        };
        next = area.len();
        Some(Err((offset, fault)))
    })
}

/// The checksum of a block of entries, if it ends in the record that holds one.
pub fn sum(seed: Seed, block: &[u8]) -> Option<Sum> {
    let (entries, tail) = block.split_at(block.len() - TAIL_SIZE);
    (load::<RawDirent>(tail) == TAIL).then(|| Sum {
        at: block.len() - 4,
        computed: seed.of(entries),
    })
}

/// Ends a block of entries with its checksum.
pub fn seal(seed: Seed, block: &mut [u8]) {
    let at = block.len() - TAIL_SIZE;
    store(&mut block[at..], &TAIL);
    Sum {
        at: block.len() - 4,
        computed: seed.of(&block[..at]),
    }
    .write(block);
}
