//! Finds a superblock's fields, even in the wrong byte order or with a compiler's padding.

use std::mem::offset_of;

use super::raw::{
    BLOCK_BYTES, DATA_BITMAP_START, INODE_BITMAP_START, MAGIC, RawSuperblock, VERSION,
};
use crate::raw::load;
use crate::rows::MiniLayout;

/// The fields from here to `flags` have 8 bytes, and all others 4.
const WIDE_FIELDS: std::ops::Range<usize> =
    offset_of!(RawSuperblock, total_blocks)..offset_of!(RawSuperblock, flags);

/// By its magic number, or else by the fields after it that never vary.
pub fn recognises(head: &[u8]) -> bool {
    let has_fixed_fields =
        |raw: RawSuperblock| is_little_endian(&raw) && has_bitmaps_in_place(&raw);
    head.starts_with(&MAGIC.to_le_bytes())
        || head.starts_with(&MAGIC.to_be_bytes())
        || has_fixed_fields(load(head))
        || has_fixed_fields(without_padding(head))
}

fn is_little_endian(raw: &RawSuperblock) -> bool {
    raw.version == VERSION || u64::from(raw.block_size.get()) == BLOCK_BYTES
}

fn has_bitmaps_in_place(raw: &RawSuperblock) -> bool {
    raw.inode_bitmap_start == INODE_BITMAP_START && raw.data_bitmap_start == DATA_BITMAP_START
}

/// Undoes the two mistakes that hide every other.
pub fn decode(head: &[u8]) -> (RawSuperblock, MiniLayout) {
    // A magic number that was copied as text is reversed too, but nothing after it is.
    if head.starts_with(&MAGIC.to_be_bytes()) && !is_little_endian(&load(head)) {
        return (from_big_endian(head), MiniLayout::BigEndian);
    }
    let unpadded = without_padding(head);
    if has_bitmaps_in_place(&unpadded) {
        return (unpadded, MiniLayout::Unpacked);
    }
    (load(head), MiniLayout::Packed)
}

fn from_big_endian(head: &[u8]) -> RawSuperblock {
    let mut bytes: [u8; size_of::<RawSuperblock>()] = load(head);
    let mut reverse_each = |fields: std::ops::Range<usize>, width| {
        bytes[fields].chunks_mut(width).for_each(<[u8]>::reverse)
    };
    reverse_each(0..WIDE_FIELDS.start, size_of::<u32>());
    reverse_each(WIDE_FIELDS, size_of::<u64>());
    reverse_each(
        WIDE_FIELDS.end..size_of::<RawSuperblock>(),
        size_of::<u32>(),
    );
    load(&bytes)
}

/// A compiler aligns the first wide field.
fn without_padding(head: &[u8]) -> RawSuperblock {
    const PADDED_START: usize = WIDE_FIELDS.start.next_multiple_of(size_of::<u64>());
    let mut bytes: [u8; size_of::<RawSuperblock>() + PADDED_START - WIDE_FIELDS.start] = load(head);
    bytes.copy_within(PADDED_START.., WIDE_FIELDS.start);
    load(&bytes)
}
