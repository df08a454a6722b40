//! The orphan file: blocks of inode numbers. Linux declares it in `fs/ext4/ext4.h`.

use zerocopy::little_endian::U32;

use super::{BlockChecksum, CHECKSUM_SIZE, Seed};
use crate::{BlockNo, InodeNo, Layout, load, on_disk, words};

pub const EXT4_ORPHAN_BLOCK_MAGIC: u32 = 0x0b10_ca04;

on_disk! {
    /// `struct ext4_orphan_block_tail`, which ends each block.
    pub struct RawTail[8] {
        ob_magic: U32,
        ob_checksum: U32,
    }
}

/// Some versions of Linux refuse a file of more than 8 MiB, and others one of more than 512 blocks.
/// None takes a larger one than this.
pub fn largest_file(layout: &Layout) -> u64 {
    const MOST_BYTES: u64 = 8 << 20;
    const EXT4_MAX_ORPHAN_FILE_BLOCKS: u64 = 512;
    layout.bytes_in(EXT4_MAX_ORPHAN_FILE_BLOCKS).max(MOST_BYTES)
}

fn split(block: &[u8]) -> (&[u8], RawTail) {
    let (entries, tail) = block.split_at(block.len() - size_of::<RawTail>());
    (entries, load(tail))
}

/// The inodes that a block lists, unless it lacks the magic number.
pub fn entries(block: &[u8]) -> Option<impl Iterator<Item = InodeNo>> {
    let (entries, tail) = split(block);
    let listed = words(entries)
        .map(InodeNo)
        .filter(|&inode| inode != InodeNo::NONE);
    (tail.ob_magic == EXT4_ORPHAN_BLOCK_MAGIC).then_some(listed)
}

/// The checksum of the block that lies at `place`. Without `metadata_csum` the field holds 0.
pub fn checksum(seed: Option<Seed>, place: BlockNo, block: &[u8]) -> BlockChecksum {
    let (entries, _) = split(block);
    BlockChecksum {
        offset: block.len() - CHECKSUM_SIZE,
        computed: seed.map_or(0, |seed| seed.then(&place.0.to_le_bytes()).of(entries)),
    }
}

#[cfg(test)]
mod tests {
    use zerocopy::IntoBytes;

    use super::*;

    #[test]
    fn empty_slots_are_passed_over() {
        let block = [12, 0, 14, EXT4_ORPHAN_BLOCK_MAGIC, 99].map(U32::new);
        assert!(
            entries(block.as_bytes())
                .unwrap()
                .eq([InodeNo(12), InodeNo(14)])
        );
    }

    #[test]
    fn a_block_without_the_magic_number_lists_nothing() {
        assert!(entries(&[1; 1024]).is_none());
    }
}
