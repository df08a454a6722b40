//! Extended attributes: entries from the front of an area, values from its back.

use zerocopy::little_endian::{U16, U32};

use super::checksum::{Seed, Sum};
use crate::BlockNo;
use crate::raw::{load, on_disk, words};

pub const MAGIC: u32 = 0xea02_0000;
pub const ACL_ACCESS: u8 = 2;
pub const ACL_DEFAULT: u8 = 3;
pub const SYSTEM: u8 = 7;
pub const ENCRYPTION: u8 = 9;
/// Under [`SYSTEM`], the content that does not fit the pointer words.
pub const INLINE_DATA_NAME: &[u8] = b"data";
/// Longer prefixes come before those that they start with.
pub const PREFIXES: [(u8, &str); 7] = [
    (1, "user."),
    (ACL_ACCESS, "system.posix_acl_access"),
    (ACL_DEFAULT, "system.posix_acl_default"),
    (4, "trusted."),
    (6, "security."),
    (8, "system.richacl"),
    (SYSTEM, "system."),
];

on_disk! {
    pub struct RawBlockHeader[32] {
        h_magic: U32,
        h_refcount: U32,
        h_blocks: U32,
        h_hash: U32,
        h_checksum: U32,
        h_reserved: [U32; 3],
    }

    /// The name follows.
    pub struct RawEntry[16] {
        e_name_len: u8,
        e_name_index: u8,
        e_value_offs: U16,
        e_value_inum: U32,
        e_value_size: U32,
        e_hash: U32,
    }
}

/// The room that an entry with a name of `length` bytes takes.
pub fn entry_size(length: usize) -> usize {
    (size_of::<RawEntry>() + length).next_multiple_of(4)
}

#[derive(Clone, Copy, Debug)]
pub struct Entry<'a> {
    pub offset: usize,
    pub raw: RawEntry,
    pub name: &'a [u8],
    /// With its padding. Absent if it is in another inode, or runs out of the area.
    pub padded_value: Option<&'a [u8]>,
}

impl<'a> Entry<'a> {
    pub fn value(&self) -> Option<&'a [u8]> {
        self.padded_value?
            .get(..self.raw.e_value_size.get() as usize)
    }
}

/// The entries of `area` from `start`. The offset of one that runs out of the area ends them as an error.
pub fn entries(area: &[u8], start: usize) -> impl Iterator<Item = Result<Entry<'_>, usize>> {
    let mut next = start;
    std::iter::from_fn(move || {
        let offset = std::mem::replace(&mut next, area.len());
        let rest = area.get(offset..).filter(|rest| load::<U32>(rest) != 0)?;
        let raw: RawEntry = load(rest);
        let Some(name) = rest
            .get(size_of::<RawEntry>()..)
            .and_then(|name| name.get(..raw.e_name_len.into()))
        else {
            return Some(Err(offset));
        };
        next = offset + entry_size(name.len());
        let padded_value = match (raw.e_value_inum.get(), raw.e_value_size.get() as usize) {
            (0, 0) => Some(&[][..]),
            (0, size) => area
                .get(raw.e_value_offs.get().into()..)
                .and_then(|value| value.get(..size.next_multiple_of(4))),
            _ => None,
        };
        Some(Ok(Entry {
            offset,
            raw,
            name,
            padded_value,
        }))
    })
}

/// The area after an inode's fields that holds entries and values, if it has one.
#[inline]
pub fn inode_area(slot: &[u8]) -> Option<&[u8]> {
    let fields = super::inode::fields_length(slot);
    let (magic, area) = slot[fields..].split_first_chunk()?;
    (u32::from_le_bytes(*magic) == MAGIC && fields > super::inode::BASE_SIZE).then_some(area)
}

/// The hash of an entry. `signed` takes the name's bytes as some old kernels did.
pub fn hash(name: &[u8], padded_value: &[u8], signed: bool) -> u32 {
    let widen = |byte: u8| {
        if signed {
            byte as i8 as u32
        } else {
            byte.into()
        }
    };
    let hash = name
        .iter()
        .fold(0u32, |hash, &byte| hash.rotate_left(5) ^ widen(byte));
    words(padded_value).fold(hash, |hash, word| hash.rotate_left(16) ^ word)
}

pub fn block_sum(seed: Seed, place: BlockNo, block: &[u8]) -> Sum {
    let at = std::mem::offset_of!(RawBlockHeader, h_checksum);
    Sum {
        at,
        computed: seed.then(&place.0.to_le_bytes()).of_all_but(block, at, 4),
    }
}

/// The name as programs see it.
pub fn full_name(prefix: u8, name: &[u8]) -> Vec<u8> {
    let known = PREFIXES.iter().find(|(index, _)| *index == prefix);
    [known.map_or("", |(_, text)| text).as_bytes(), name].concat()
}

/// How many bytes an ACL entry with this tag takes on disk. Only named users and groups have an identity.
pub fn acl_entry_size(tag: u16) -> Option<usize> {
    match tag {
        0x01 | 0x04 | 0x10 | 0x20 => Some(4),
        0x02 | 0x08 => Some(8),
        _ => None,
    }
}
