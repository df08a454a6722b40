//! Extended attributes: entries from the front of an area, values from its back. Linux declares
//! them in `fs/ext4/xattr.h`.

use std::mem::offset_of;

use zerocopy::little_endian::{U16, U32};

use super::{BlockChecksum, CHECKSUM_SIZE, EXT4_GOOD_OLD_INODE_SIZE, Seed, fields_length};
use crate::rows::XattrPlace;
use crate::{BlockNo, Convert, load, on_disk, store, widen_char, words};

pub const EXT4_XATTR_MAGIC: u32 = 0xea02_0000;
/// Entries and values are padded to multiples of this.
pub const EXT4_XATTR_PAD: usize = 4;
/// The largest value that Linux reads.
pub const EXT4_XATTR_SIZE_MAX: u64 = 1 << 24;
/// The size of the magic number that starts the area in an inode.
pub const INODE_HEADER_SIZE: usize = 4;
/// So many zero bytes end a list of entries.
pub const END_MARK_SIZE: usize = 4;

const EXT4_XATTR_INDEX_USER: u8 = 1;
const EXT4_XATTR_INDEX_POSIX_ACL_ACCESS: u8 = 2;
const EXT4_XATTR_INDEX_POSIX_ACL_DEFAULT: u8 = 3;
const EXT4_XATTR_INDEX_TRUSTED: u8 = 4;
const EXT4_XATTR_INDEX_SECURITY: u8 = 6;
pub const EXT4_XATTR_INDEX_SYSTEM: u8 = 7;
const EXT4_XATTR_INDEX_RICHACL: u8 = 8;
pub const EXT4_XATTR_INDEX_ENCRYPTION: u8 = 9;
const EXT4_XATTR_INDEX_HURD: u8 = 10;

pub const EXT4_XATTR_SYSTEM_DATA: &[u8] = b"data";
const EXT4_XATTR_NAME_ENCRYPTION_CONTEXT: &[u8] = b"c";

pub const NAME_HASH_SHIFT: u32 = 5;
pub const VALUE_HASH_SHIFT: u32 = 16;
pub const BLOCK_HASH_SHIFT: u32 = 16;

/// What each index stands for. Longer prefixes come before those that they start with.
const PREFIXES: [(u8, &str); 8] = [
    (EXT4_XATTR_INDEX_USER, "user."),
    (EXT4_XATTR_INDEX_POSIX_ACL_ACCESS, "system.posix_acl_access"),
    (
        EXT4_XATTR_INDEX_POSIX_ACL_DEFAULT,
        "system.posix_acl_default",
    ),
    (EXT4_XATTR_INDEX_TRUSTED, "trusted."),
    (EXT4_XATTR_INDEX_SECURITY, "security."),
    (EXT4_XATTR_INDEX_RICHACL, "system.richacl"),
    (EXT4_XATTR_INDEX_SYSTEM, "system."),
    (EXT4_XATTR_INDEX_HURD, "gnu."),
];

on_disk! {
    /// `struct ext4_xattr_header`.
    pub struct RawBlockHeader[32] {
        h_magic: U32,
        h_refcount: U32,
        h_blocks: U32,
        h_hash: U32,
        h_checksum: U32,
        h_reserved: [U32; 3],
    }

    /// `struct ext4_xattr_entry`. The name follows.
    pub struct RawEntry[16] {
        e_name_len: u8,
        e_name_index: u8,
        e_value_offs: U16,
        e_value_inum: U32,
        e_value_size: U32,
        e_hash: U32,
    }
}

/// Whether the value is an access control list.
pub fn is_acl(index: u8) -> bool {
    matches!(
        index,
        EXT4_XATTR_INDEX_POSIX_ACL_ACCESS | EXT4_XATTR_INDEX_POSIX_ACL_DEFAULT
    )
}

/// Whether the value is the inline data that does not fit the pointer words.
pub fn is_inline_data(index: u8, name: &[u8]) -> bool {
    index == EXT4_XATTR_INDEX_SYSTEM && name == EXT4_XATTR_SYSTEM_DATA
}

/// Whether Linux keeps the attribute for itself, so that no system call shows it.
pub fn is_internal(index: u8, name: &[u8]) -> bool {
    index == EXT4_XATTR_INDEX_ENCRYPTION || is_inline_data(index, name)
}

pub fn is_encryption_context(index: u8, name: &[u8]) -> bool {
    index == EXT4_XATTR_INDEX_ENCRYPTION && name == EXT4_XATTR_NAME_ENCRYPTION_CONTEXT
}

/// The name as programs see it.
pub fn full_name(index: u8, name: &[u8]) -> Vec<u8> {
    let known = PREFIXES.iter().find(|(known, _)| *known == index);
    let prefix = known.map_or("", |(_, prefix)| prefix);
    [prefix.as_bytes(), name].concat()
}

/// The index and the rest of a name, unless ext has no such namespace.
pub fn split_name(full_name: &[u8]) -> Option<(u8, &[u8])> {
    PREFIXES.iter().find_map(|&(index, prefix)| {
        let name = full_name.strip_prefix(prefix.as_bytes())?;
        Some((index, name))
    })
}

/// The byte of an attribute area at which the first entry lies.
pub fn first_entry(place: XattrPlace) -> usize {
    match place {
        XattrPlace::Inode => 0,
        XattrPlace::Block => size_of::<RawBlockHeader>(),
    }
}

/// The room that an entry with a name of `length` bytes takes.
pub fn entry_size(length: usize) -> usize {
    value_size(size_of::<RawEntry>() + length)
}

/// The room that a value of `length` bytes takes.
pub fn value_size(length: usize) -> usize {
    length.next_multiple_of(EXT4_XATTR_PAD)
}

#[derive(Clone, Copy, Debug)]
pub struct StoredAttribute<'a> {
    pub offset: usize,
    pub raw: RawEntry,
    pub name: &'a [u8],
    /// The value with its padding. Absent if it is in another inode, or runs out of the area.
    pub padded_value: Option<&'a [u8]>,
}

impl<'a> StoredAttribute<'a> {
    pub fn value(&self) -> Option<&'a [u8]> {
        self.padded_value?
            .get(..self.raw.e_value_size.get().to_usize())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the entry at byte {offset} runs past the end")]
pub struct EntryOverrun {
    pub offset: usize,
}

/// The entries of `area` from `start`, up to and including one that runs out of the area.
pub fn entries(
    area: &[u8],
    start: usize,
) -> impl Iterator<Item = Result<StoredAttribute<'_>, EntryOverrun>> {
    let mut next = start;
    std::iter::from_fn(move || {
        let offset = next;
        let rest = area.get(offset..).filter(|rest| !is_end_mark(rest))?;
        let raw: RawEntry = load(rest);
        let name_end = size_of::<RawEntry>() + usize::from(raw.e_name_len);
        let Some(name) = rest.get(size_of::<RawEntry>()..name_end) else {
            next = area.len();
            return Some(Err(EntryOverrun { offset }));
        };
        next += entry_size(name.len());
        Some(Ok(StoredAttribute {
            offset,
            raw,
            name,
            padded_value: padded_value(area, &raw),
        }))
    })
}

/// Fills `area` from `start` with `entries`, and from its end with their values, without gaps.
/// Returns how many of them had room.
pub fn pack<'a>(
    area: &mut [u8],
    mut start: usize,
    entries: impl IntoIterator<Item = StoredAttribute<'a>>,
) -> usize {
    area[start..].fill(0);
    let mut end = area.len();
    let mut count = 0;
    for StoredAttribute {
        mut raw,
        name,
        padded_value,
        ..
    } in entries
    {
        let value = padded_value.unwrap_or_default();
        if start + entry_size(name.len()) + END_MARK_SIZE + value_size(value.len()) > end {
            break;
        }
        end -= value_size(value.len());
        store(&mut area[end..], value);
        raw.e_value_offs
            .set(if value.is_empty() { 0 } else { end.to_u16() });
        store(&mut area[start..], &raw);
        store(&mut area[start + size_of::<RawEntry>()..], name);
        start += entry_size(name.len());
        count += 1;
    }
    count
}

#[inline]
fn is_end_mark(bytes: &[u8]) -> bool {
    load::<[u8; END_MARK_SIZE]>(bytes) == [0; END_MARK_SIZE]
}

fn padded_value<'a>(area: &'a [u8], raw: &RawEntry) -> Option<&'a [u8]> {
    if raw.e_value_inum != 0 {
        return None;
    }
    // The offset of an empty value means nothing.
    if raw.e_value_size == 0 {
        return Some(&[]);
    }
    let value = area.get(raw.e_value_offs.get().into()..)?;
    value.get(..value_size(raw.e_value_size.get().to_usize()))
}

/// The area after an inode's fields that holds entries and values, unless it has no entry.
#[inline]
pub fn inode_area(slot: &[u8]) -> Option<&[u8]> {
    let fields = fields_length(slot);
    let (magic, area) = slot[fields..].split_first_chunk::<INODE_HEADER_SIZE>()?;
    // Linux looks for attributes only in an inode that has extra fields.
    let has_area =
        u32::from_le_bytes(*magic) == EXT4_XATTR_MAGIC && fields > EXT4_GOOD_OLD_INODE_SIZE;
    (has_area && !is_end_mark(area)).then_some(area)
}

/// The hash of an entry. `is_signed` takes the name's bytes as some old kernels did.
pub fn hash(name: &[u8], padded_value: &[u8], is_signed: bool) -> u32 {
    let mut hash: u32 = 0;
    for &byte in name {
        hash = hash.rotate_left(NAME_HASH_SHIFT) ^ widen_char(byte, is_signed);
    }
    for word in words(padded_value) {
        hash = hash.rotate_left(VALUE_HASH_SHIFT) ^ word;
    }
    hash
}

/// The checksum of the attribute block that lies at `place`.
pub fn checksum(seed: Seed, place: BlockNo, block: &[u8]) -> BlockChecksum {
    let offset = offset_of!(RawBlockHeader, h_checksum);
    let seed = seed.then(&place.0.to_le_bytes());
    BlockChecksum {
        offset,
        computed: seed.of_all_but(block, offset, CHECKSUM_SIZE),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store;

    /// An area with `user.a`, whose entry `change` has had its way with.
    fn area_with(change: impl FnOnce(&mut RawEntry)) -> [u8; 32] {
        let mut raw = RawEntry {
            e_name_len: 1,
            e_name_index: EXT4_XATTR_INDEX_USER,
            e_value_offs: 28.into(),
            e_value_inum: U32::ZERO,
            e_value_size: 3.into(),
            e_hash: U32::ZERO,
        };
        change(&mut raw);
        let mut area = [0; 32];
        store(&mut area, &raw);
        store(&mut area[16..], b"a");
        store(&mut area[28..], b"yes");
        area
    }

    fn only_value(area: &[u8]) -> Option<&[u8]> {
        let entries: Vec<_> = entries(area, 0).map(Result::unwrap).collect();
        assert_eq!(entries.len(), 1);
        entries[0].value()
    }

    #[test]
    fn a_value_comes_without_its_padding() {
        assert_eq!(only_value(&area_with(|_| {})), Some(&b"yes"[..]));
    }

    #[test]
    fn a_value_that_runs_out_of_the_area_is_absent() {
        assert_eq!(only_value(&area_with(|raw| raw.e_value_size.set(5))), None);
    }

    #[test]
    fn a_value_in_another_inode_is_absent() {
        assert_eq!(only_value(&area_with(|raw| raw.e_value_inum.set(20))), None);
    }

    #[test]
    fn a_name_that_runs_out_of_the_area_ends_the_entries() {
        let area = area_with(|raw| raw.e_name_len = 17);
        let faults: Vec<_> = entries(&area, 0).map(Result::unwrap_err).collect();
        assert_eq!(faults, [EntryOverrun { offset: 0 }]);
    }

    #[test]
    fn a_name_is_split_at_its_longest_prefix() {
        assert_eq!(split_name(b"system.posix_acl_access"), Some((2, &b""[..])));
        assert_eq!(split_name(b"system.data"), Some((7, &b"data"[..])));
        assert_eq!(split_name(b"com.apple.quarantine"), None);
    }
}
