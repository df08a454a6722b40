//! The index blocks of a directory's hash tree. They pose as unused space to a reader without it.
//! Linux declares them in `fs/ext4/namei.c`.

use std::mem::offset_of;

use zerocopy::little_endian::{U16, U32};

use super::dirent::RawDirent;
use super::{BlockChecksum, CHECKSUM_SIZE, Seed};
use crate::rows::Features;
use crate::{Layout, LogicalBlock, load, on_disk};

/// The block of a directory that holds the root.
pub const ROOT: LogicalBlock = LogicalBlock(0);
/// Where the root's header starts, after `.` and `..`.
pub const INFO_AT: usize = 24;
/// The size of that header.
pub const INFO_LENGTH: u8 = 8;
pub const ROOT_KEYS_AT: usize = INFO_AT + size_of::<RawRootInfo>();
pub const NODE_KEYS_AT: usize = size_of::<RawDirent>();
pub const KEY_SIZE: usize = size_of::<RawKey>();
/// The top bits of a key's block are reserved.
pub const BLOCK_MASK: u32 = 0x0fff_ffff;
/// The bit of `unused_flags` for which `dx_probe` refuses a tree.
pub const INCOMPATIBLE_FLAG: u32 = 1;

on_disk! {
    /// `struct dx_root_info`.
    pub struct RawRootInfo[8] {
        reserved_zero: U32,
        hash_version: u8,
        info_length: u8,
        indirect_levels: u8,
        unused_flags: u8,
    }

    /// `struct dx_countlimit`. It takes the place of the first key's hash.
    pub struct RawCountLimit[4] {
        limit: U16,
        count: U16,
    }

    /// `struct dx_entry`.
    pub struct RawKey[8] {
        hash: U32,
        block: U32,
    }

    /// `struct dx_tail`. It takes the room of one key.
    pub struct RawTail[8] {
        dt_reserved: U32,
        dt_checksum: U32,
    }
}

/// Where the keys of `node` start in its block.
pub fn keys_at(node: LogicalBlock) -> usize {
    if node == ROOT {
        ROOT_KEYS_AT
    } else {
        NODE_KEYS_AT
    }
}

/// How many keys fit in `node`.
pub fn key_limit(layout: &Layout, node: LogicalBlock) -> usize {
    let tail = usize::from(layout.has(Features::METADATA_CSUM));
    (layout.block_len() - keys_at(node)) / KEY_SIZE - tail
}

/// How many layers of index nodes may lie below the root.
pub fn level_limit(layout: &Layout) -> u8 {
    if layout.has(Features::LARGE_DIR) {
        2
    } else {
        1
    }
}

/// Whether a block other than the first is an index node: one unused record with room for keys.
pub fn is_node(layout: &Layout, node: LogicalBlock, block: &[u8]) -> bool {
    let first: RawDirent = load(block);
    let is_unused = first.inode == 0 && first.name_len == 0;
    let fills_block = first.length(block.len()) == block.len();
    let stated: RawCountLimit = load(&block[NODE_KEYS_AT..]);
    is_unused && fills_block && usize::from(stated.limit.get()) == key_limit(layout, node)
}

/// The checksum after the last key that a node claims room for. It covers only the keys in use.
pub fn checksum(seed: Seed, block: &[u8], keys_at: usize) -> Option<BlockChecksum> {
    const FIELD: usize = offset_of!(RawTail, dt_checksum);
    let stated: RawCountLimit = load(&block[keys_at..]);
    let end_of = |keys: U16| keys_at + usize::from(keys.get()) * KEY_SIZE;
    let covered = block.get(..end_of(stated.count))?;
    let tail_at = end_of(stated.limit);
    let tail = block.get(tail_at..tail_at + size_of::<RawTail>())?;
    Some(BlockChecksum {
        offset: tail_at + FIELD,
        computed: seed.then(covered).of_all_but(tail, FIELD, CHECKSUM_SIZE),
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store;

    fn checksum_offset(limit: u16, count: u16) -> Option<usize> {
        let mut block = [0; 1024];
        let stated = RawCountLimit {
            limit: limit.into(),
            count: count.into(),
        };
        store(&mut block[NODE_KEYS_AT..], &stated);
        checksum(Seed(0), &block, NODE_KEYS_AT).map(|checksum| checksum.offset)
    }

    #[test]
    fn the_checksum_of_a_full_node_ends_its_block() {
        assert_eq!(checksum_offset(126, 126), Some(1020));
    }

    #[test]
    fn a_limit_that_leaves_no_room_for_the_tail_gives_no_checksum() {
        assert_eq!(checksum_offset(127, 1), None);
    }

    #[test]
    fn a_count_past_the_block_gives_no_checksum() {
        assert_eq!(checksum_offset(126, 500), None);
    }
}
