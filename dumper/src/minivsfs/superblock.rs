//! Decodes a superblock, even one in the wrong byte order or with a compiler's padding.

use std::mem::offset_of;

use fsaudit_formats::minivsfs::{
    self, BLOCK_BYTES, DATA_BITMAP_START, INODE_BITMAP_START, MAGIC, RawSuperblock,
};
use fsaudit_formats::raw::load;
use fsaudit_formats::rows::{Hex, MiniLayout, MiniSuperblock};
use fsaudit_formats::{BlockNo, Timestamp};

/// The fields from here to `flags` have 8 bytes, and all others 4.
const WIDE_FIELDS: std::ops::Range<usize> =
    offset_of!(RawSuperblock, total_blocks)..offset_of!(RawSuperblock, flags);
/// How many units one block of a bitmap covers. It is far above the format's 512 inodes, and low
/// enough that a table of nothing but directories is read quickly.
const BITMAP_BITS: u64 = BLOCK_BYTES * 8;

/// By its magic number, or else by the fields after it that never vary.
pub(crate) fn recognises(head: &[u8]) -> bool {
    let has_fixed_fields =
        |raw: RawSuperblock| is_little_endian(&raw) && has_bitmaps_in_place(&raw);
    head.starts_with(&MAGIC.to_le_bytes())
        || head.starts_with(&MAGIC.to_be_bytes())
        || has_fixed_fields(load(head))
        || has_fixed_fields(without_padding(head))
}

fn is_little_endian(raw: &RawSuperblock) -> bool {
    raw.version == minivsfs::VERSION || u64::from(raw.block_size.get()) == BLOCK_BYTES
}

fn has_bitmaps_in_place(raw: &RawSuperblock) -> bool {
    raw.inode_bitmap_start == INODE_BITMAP_START && raw.data_bitmap_start == DATA_BITMAP_START
}

/// Undoes the two mistakes that hide every other.
pub(super) fn decode(head: &[u8]) -> (RawSuperblock, MiniLayout) {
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

pub(super) fn row(raw: &RawSuperblock, layout: MiniLayout) -> MiniSuperblock {
    MiniSuperblock {
        layout,
        version: raw.version.get(),
        block_size: raw.block_size.get(),
        blocks: raw.total_blocks.get(),
        inodes: raw.inode_count.get(),
        inode_bitmap: BlockNo(raw.inode_bitmap_start.get()),
        inode_bitmap_blocks: raw.inode_bitmap_blocks.get(),
        data_bitmap: BlockNo(raw.data_bitmap_start.get()),
        data_bitmap_blocks: raw.data_bitmap_blocks.get(),
        inode_table: BlockNo(raw.inode_table_start.get()),
        inode_table_blocks: raw.inode_table_blocks.get(),
        data_region: BlockNo(raw.data_region_start.get()),
        data_region_blocks: raw.data_region_blocks.get(),
        root: raw.root_inode.get(),
        written: Timestamp(raw.mtime_epoch.get().cast_signed()),
        flags: Hex(raw.flags.get()),
    }
}

/// Why the bitmaps and the inode table cannot be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Unusable {
    #[error("it is not packed and little-endian")]
    Layout,
    #[error("its block size is not 4096")]
    BlockSize,
    #[error("its inode count does not fit one bitmap block")]
    InodeCount,
    #[error("its data region is empty or does not fit one bitmap block")]
    DataRegion,
    #[error("it places its tables past its last block")]
    TablesOutside,
    #[error("the image ends before the inode table does")]
    CutOff,
}

pub(super) fn check(mini: &MiniSuperblock, image_bytes: u64) -> Result<(), Unusable> {
    let data_blocks = mini.blocks.saturating_sub(mini.data_region.0);
    let bitmaps_end = mini.inode_bitmap.max(mini.data_bitmap) + 1;
    let BlockNo(tables_end) =
        bitmaps_end.max(mini.inode_table + minivsfs::table_blocks(mini.inodes));
    if mini.layout != MiniLayout::Packed {
        Err(Unusable::Layout)
    } else if u64::from(mini.block_size) != BLOCK_BYTES {
        Err(Unusable::BlockSize)
    } else if !(1..=BITMAP_BITS).contains(&mini.inodes) {
        Err(Unusable::InodeCount)
    } else if !(1..=BITMAP_BITS).contains(&data_blocks) {
        Err(Unusable::DataRegion)
    } else if tables_end > mini.blocks || mini.blocks > u32::MAX.into() {
        Err(Unusable::TablesOutside)
    } else if tables_end * BLOCK_BYTES > image_bytes {
        Err(Unusable::CutOff)
    } else {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fault(change: impl FnOnce(&mut MiniSuperblock)) -> Unusable {
        let mut mini = MiniSuperblock {
            block_size: 4096,
            blocks: 45,
            inodes: 128,
            inode_bitmap: BlockNo(1),
            data_bitmap: BlockNo(2),
            inode_table: BlockNo(3),
            data_region: BlockNo(7),
            ..MiniSuperblock::default()
        };
        check(&mini, 7 * BLOCK_BYTES).unwrap();
        change(&mut mini);
        check(&mini, 7 * BLOCK_BYTES).unwrap_err()
    }

    #[test]
    fn a_padded_superblock_is_not_followed() {
        assert_eq!(
            fault(|mini| mini.layout = MiniLayout::Unpacked),
            Unusable::Layout
        );
    }

    #[test]
    fn the_block_size_is_fixed() {
        assert_eq!(fault(|mini| mini.block_size = 1024), Unusable::BlockSize);
    }

    #[test]
    fn the_inodes_fit_one_bitmap() {
        assert_eq!(fault(|mini| mini.inodes = 32769), Unusable::InodeCount);
    }

    #[test]
    fn the_data_region_has_a_block() {
        assert_eq!(
            fault(|mini| mini.data_region = BlockNo(45)),
            Unusable::DataRegion
        );
    }

    #[test]
    fn the_tables_lie_in_the_file_system() {
        assert_eq!(
            fault(|mini| mini.data_bitmap = BlockNo(u64::MAX)),
            Unusable::TablesOutside
        );
    }

    #[test]
    fn the_tables_lie_in_the_image() {
        assert_eq!(fault(|mini| mini.inodes = 129), Unusable::CutOff);
    }
}
