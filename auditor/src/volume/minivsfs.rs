//! The MiniVSFS superblock.

use fsaudit_formats::Unit;
use fsaudit_formats::minivsfs::{
    BLOCK_BYTES, DATA_BITMAP_START, INODE_BITMAP_START, INODE_TABLE_START, MAGIC, ROOT, VERSION,
    table_blocks,
};
use fsaudit_formats::rows::{MiniLayout, MiniMagic, MiniSuperblock, Volume};

use crate::Collector;
use crate::facts::{
    BigEndian, ImageLength, MagicMistake, MiniFieldName, MiniLayoutWrong, MiniMagicWrong, Unpacked,
};

pub(super) fn check(volume: &Volume, mini: &MiniSuperblock, found: &mut Collector) {
    if let Some(MiniMagic { magic }) = volume.mini_magic {
        let is_text = magic.0 == MAGIC.swap_bytes();
        let mistake = if is_text {
            MagicMistake::Text
        } else {
            MagicMistake::Unknown
        };
        found.add(MiniMagicWrong { magic, mistake });
    }
    match mini.layout {
        MiniLayout::BigEndian => found.add(BigEndian {}),
        MiniLayout::Unpacked => found.add(Unpacked {}),
        _ => {}
    }

    let actual = image_bytes(volume);
    let expected = stated_bytes(mini);
    if actual != expected {
        found.add(ImageLength { actual, expected });
    }
    // The fields of a superblock that is cut off are zeros, not mistakes.
    if actual >= BLOCK_BYTES {
        check_fields(mini, found);
    }
}

/// Whether a finding from here says why the rest of the image could not be read.
pub(super) fn explains_ruined_superblock(volume: &Volume) -> bool {
    let Some(mini) = &volume.mini else {
        return false;
    };
    let is_cut_off = image_bytes(volume) < stated_bytes(mini).max(BLOCK_BYTES);
    mini.layout != MiniLayout::Packed || is_cut_off
}

fn image_bytes(volume: &Volume) -> u64 {
    let header = volume.header.as_ref();
    header.map_or(0, |header| header.image_bytes)
}

fn stated_bytes(mini: &MiniSuperblock) -> u64 {
    mini.blocks.saturating_mul(BLOCK_BYTES)
}

fn check_fields(mini: &MiniSuperblock, found: &mut Collector) {
    use MiniFieldName::*;

    let mut expect = |field, value: u64, expected: u64| {
        if value != expected {
            found.add(MiniLayoutWrong {
                field,
                value,
                expected,
            });
        }
    };
    let table_blocks = table_blocks(mini.inodes);
    let data_start = INODE_TABLE_START + table_blocks;
    let data_blocks = mini.blocks.saturating_sub(mini.data_region.0);

    expect(Version, mini.version.into(), VERSION.into());
    expect(BlockSize, mini.block_size.into(), BLOCK_BYTES);
    expect(InodeBitmapStart, mini.inode_bitmap.0, INODE_BITMAP_START);
    expect(InodeBitmapBlocks, mini.inode_bitmap_blocks, 1);
    expect(DataBitmapStart, mini.data_bitmap.0, DATA_BITMAP_START);
    expect(DataBitmapBlocks, mini.data_bitmap_blocks, 1);
    expect(InodeTableStart, mini.inode_table.0, INODE_TABLE_START);
    expect(InodeTableBlocks, mini.inode_table_blocks, table_blocks);
    expect(DataRegionStart, mini.data_region.0, data_start);
    expect(DataRegionBlocks, mini.data_region_blocks, data_blocks);
    expect(RootInode, mini.root, ROOT.index());
    expect(Flags, mini.flags.0.into(), 0);
}
