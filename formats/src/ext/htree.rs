//! The index blocks of a directory's hash tree. They pose as unused space to a reader without it.

use zerocopy::little_endian::{U16, U32};

use super::checksum::{Seed, Sum};
use super::dirent::RawDirent;
use crate::raw::{load, on_disk};

/// Where the root's header starts, after `.` and `..`.
pub const INFO_AT: usize = 24;
pub const ROOT_KEYS_AT: usize = 32;
pub const NODE_KEYS_AT: usize = 8;
pub const KEY_SIZE: usize = 8;
/// The top bits of a key's block are reserved.
pub const BLOCK_MASK: u32 = 0x0fff_ffff;

on_disk! {
    pub struct RawRootInfo[8] {
        reserved_zero: U32,
        hash_version: u8,
        info_length: u8,
        indirect_levels: u8,
        unused_flags: u8,
    }

    /// It takes the place of the first key's hash.
    pub struct RawCountLimit[4] {
        limit: U16,
        count: U16,
    }

    pub struct RawKey[8] {
        hash: U32,
        block: U32,
    }
}

/// How many keys fit in a block from `keys_at` on.
pub fn limit(block_size: usize, keys_at: usize, checksummed: bool) -> usize {
    (block_size - keys_at) / KEY_SIZE - usize::from(checksummed)
}

/// Whether a block other than the first is an index node: one unused record that has room for keys.
pub fn is_node(block: &[u8], checksummed: bool) -> bool {
    let first: RawDirent = load(block);
    let stated: RawCountLimit = load(&block[NODE_KEYS_AT..]);
    (first.inode == 0 && first.name_len == 0 && first.length(block.len()) == block.len())
        && usize::from(stated.limit.get()) == limit(block.len(), NODE_KEYS_AT, checksummed)
}

/// The checksum after the last key that a node claims room for.
pub fn sum(seed: Seed, block: &[u8], keys_at: usize) -> Option<Sum> {
    let stated: RawCountLimit = load(&block[keys_at..]);
    let end_of = |keys: U16| keys_at + usize::from(keys.get()) * KEY_SIZE;
    let (keys, tail) = (
        block.get(..end_of(stated.count))?,
        block.get(end_of(stated.limit)..)?.get(..8)?,
    );
    Some(Sum {
        at: end_of(stated.limit) + 4,
        computed: seed.then(keys).of_all_but(tail, 4, 4),
    })
}
