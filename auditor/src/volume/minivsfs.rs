//! The MiniVSFS superblock.

use fsaudit_formats::minivsfs::{BLOCK_SIZE, RawInode};
use fsaudit_formats::rows::{MiniLayout, MiniSuperblock, Volume};

use crate::catalogue::minivsfs::{BigEndian, ImageLength, MiniLayoutWrong, Unpacked};
use crate::collector::Collector;

/// Says whether it found a fault that would keep the rest of the image from being read.
pub(super) fn check(volume: &Volume, mini: &MiniSuperblock, found: &mut Collector) -> bool {
    const BLOCK: u64 = BLOCK_SIZE as u64;
    match mini.layout {
        MiniLayout::BigEndian => found.add(BigEndian {}),
        MiniLayout::Unpacked => found.add(Unpacked {}),
        _ => {}
    }
    let table_blocks = mini.inodes.div_ceil(BLOCK / size_of::<RawInode>() as u64);
    let fields = [
        ("version", mini.version.into(), 1),
        ("block size", mini.block_size.into(), BLOCK),
        ("inode bitmap start", mini.inode_bitmap.0, 1),
        ("inode bitmap length", mini.inode_bitmap_blocks, 1),
        ("data bitmap start", mini.data_bitmap.0, 2),
        ("data bitmap length", mini.data_bitmap_blocks, 1),
        ("inode table start", mini.inode_table.0, 3),
        ("inode table length", mini.inode_table_blocks, table_blocks),
        ("data region start", mini.data_region.0, 3 + table_blocks),
        (
            "data region length",
            mini.data_region_blocks,
            mini.blocks.saturating_sub(mini.data_region.0),
        ),
        ("root inode", mini.root, 1),
        ("flags field", mini.flags.0.into(), 0),
    ];
    let (actual, expected) = (
        volume
            .header
            .as_ref()
            .map_or(0, |header| header.image_bytes),
        mini.blocks.saturating_mul(BLOCK),
    );
    if actual != expected {
        found.add(ImageLength { actual, expected });
    }
    // The fields of a superblock that is cut off are zeros, not mistakes.
    for (field, value, expected) in fields
        .into_iter()
        .filter(|(_, value, expected)| value != expected && actual >= BLOCK)
    {
        found.add(MiniLayoutWrong {
            field,
            value,
            expected,
        });
    }
    mini.layout != MiniLayout::Packed || actual < expected.max(BLOCK)
}
