//! Nodes of an extent tree: a header, then extents or index entries.

use zerocopy::FromBytes;
use zerocopy::little_endian::{U16, U32};

use super::checksum::{Seed, Sum};
use crate::BlockNo;
use crate::raw::{load, on_disk};

pub const MAGIC: u16 = 0xf30a;
/// The size of the header and of every entry.
pub const ENTRY_SIZE: usize = 12;
pub const ROOT_CAPACITY: u16 = 4;
/// The most blocks in a written extent. A greater length marks an unwritten one.
pub const LENGTH_LIMIT: u16 = 32768;
/// Linux refuses deeper trees.
pub const DEPTH_LIMIT: u16 = 32;

on_disk! {
    pub struct RawHeader[12] {
        eh_magic: U16,
        eh_entries: U16,
        eh_max: U16,
        eh_depth: U16,
        eh_generation: U32,
    }

    pub struct RawIndex[12] {
        ei_block: U32,
        ei_leaf_lo: U32,
        ei_leaf_hi: U16,
        ei_unused: U16,
    }

    pub struct RawExtent[12] {
        ee_block: U32,
        ee_len: U16,
        ee_start_hi: U16,
        ee_start_lo: U32,
    }
}

/// How many entries fit in a node of `bytes`.
#[inline]
pub fn room(bytes: usize) -> u16 {
    (bytes / ENTRY_SIZE - 1) as u16
}

impl RawHeader {
    pub fn new(entries: usize, capacity: u16, depth: u16) -> Self {
        Self {
            eh_magic: MAGIC.into(),
            eh_entries: (entries as u16).into(),
            eh_max: capacity.into(),
            eh_depth: depth.into(),
            eh_generation: 0.into(),
        }
    }

    /// The entries of `node`, which starts with this header, unless it is malformed.
    #[inline]
    pub fn entries<'a, T>(&self, node: &'a [u8]) -> Option<&'a [T]>
    where
        T: FromBytes + zerocopy::Immutable,
    {
        let is_sound = self.eh_magic == MAGIC
            && self.eh_entries <= self.eh_max
            && self.eh_max <= room(node.len());
        let entries =
            <[T]>::ref_from_prefix_with_elems(&node[ENTRY_SIZE..], self.eh_entries.get().into());
        entries
            .ok()
            .filter(|_| is_sound)
            .map(|(entries, _)| entries)
    }
}

impl RawIndex {
    pub fn new(key: U32, child: BlockNo) -> Self {
        let (low, high) = (child.0 as u32, (child.0 >> 32) as u16);
        Self {
            ei_block: key,
            ei_leaf_lo: low.into(),
            ei_leaf_hi: high.into(),
            ei_unused: 0.into(),
        }
    }

    pub fn child(&self) -> BlockNo {
        BlockNo(u64::from(self.ei_leaf_hi.get()) << 32 | u64::from(self.ei_leaf_lo.get()))
    }
}

impl RawExtent {
    pub fn new(logical: u32, start: BlockNo, length: u16) -> Self {
        let (low, high) = (start.0 as u32, (start.0 >> 32) as u16);
        Self {
            ee_block: logical.into(),
            ee_len: length.into(),
            ee_start_hi: high.into(),
            ee_start_lo: low.into(),
        }
    }

    #[inline]
    pub fn start(&self) -> BlockNo {
        BlockNo(u64::from(self.ee_start_hi.get()) << 32 | u64::from(self.ee_start_lo.get()))
    }

    /// How many blocks it has, and whether they are unwritten.
    #[inline]
    pub fn length(&self) -> (u16, bool) {
        let length = self.ee_len.get();
        if length > LENGTH_LIMIT {
            (length - LENGTH_LIMIT, true)
        } else {
            (length, false)
        }
    }
}

/// The checksum that follows the last entry that a block claims room for.
pub fn sum(seed: Seed, block: &[u8]) -> Option<Sum> {
    let at = (1 + usize::from(load::<RawHeader>(block).eh_max.get())) * ENTRY_SIZE;
    (at + 4 <= block.len()).then(|| Sum {
        at,
        computed: seed.of(&block[..at]),
    })
}
