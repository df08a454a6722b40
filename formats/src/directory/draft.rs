//! Lays entries out in blocks, and writes those with their hash tree.

use std::collections::BTreeMap;

use super::htree::{Htree, Key};
use super::leaf::{DirectoryEntry, count_fitting, pack, room};
use crate::change::{ChangeError, Result};
use crate::ext::hash::{CONTINUED, NameHash};
use crate::ext::htree::keys_at;
use crate::ext::{EXT2_FLAGS_SIGNED_HASH, EXT2_FLAGS_UNSIGNED_HASH, RawInode};
use crate::file_map::FileMap;
use crate::rows::{ExtSuperblock, Features, InodeFlags};
use crate::structures::Structures;
use crate::{BlockNo, InodeNo, Layout, LogicalBlock};

/// A directory's changed and new blocks, before they have checksums and places on the disk.
#[derive(Default)]
pub struct DirectoryLayout {
    pub(super) changed: BTreeMap<LogicalBlock, Vec<u8>>,
    /// How many blocks the directory has.
    pub length: u64,
    pub(super) htree: Option<Htree>,
}

/// Splits `entries` into the longest stretches that fit `room`.
fn blockfuls<'a, 'n>(
    mut entries: &'a [DirectoryEntry<'n>],
    room: usize,
) -> impl Iterator<Item = &'a [DirectoryEntry<'n>]> {
    std::iter::from_fn(move || {
        let (taken, rest) = entries.split_at(count_fitting(entries, room));
        entries = rest;
        (!taken.is_empty()).then_some(taken)
    })
}

pub(super) fn name_hash(version: u8, ext: &ExtSuperblock, raw: &RawInode) -> Option<NameHash> {
    NameHash::new(version, ext, raw.flags().contains(InodeFlags::CASEFOLD))
}

/// A superblock may not say whether hashes take bytes as signed. Names are then hashed as signed,
/// and that must be recorded, or Linux would choose for itself at the next mount.
pub(super) fn record_hash_sign(disk: &mut Structures<'_>) -> Result<()> {
    if disk.superblock.s_flags & (EXT2_FLAGS_SIGNED_HASH | EXT2_FLAGS_UNSIGNED_HASH) == 0 {
        disk.update_superblock(|raw| raw.s_flags |= EXT2_FLAGS_SIGNED_HASH)?;
    }
    Ok(())
}

pub(super) fn block_of(map: &FileMap, logical: LogicalBlock) -> Result<BlockNo> {
    map.block(logical)
        .ok_or(ChangeError::DirectoryHole(logical))
}

impl DirectoryLayout {
    /// `entries` start with `.` and `..`, and stay in their order. Empty blocks follow them up to
    /// `fewest_blocks`.
    pub fn linear(layout: &Layout, entries: &[DirectoryEntry<'_>], fewest_blocks: u64) -> Self {
        let mut draft = Self::default();
        for entries in blockfuls(entries, room(layout)) {
            draft.append_leaf(layout, entries);
        }
        while draft.length < fewest_blocks {
            draft.append_leaf(layout, &[]);
        }
        draft
    }

    /// As Linux would have it: hashed if it takes more than a block and the features allow that.
    pub fn usual(
        layout: &Layout,
        ext: &ExtSuperblock,
        raw: &RawInode,
        entries: &mut [DirectoryEntry<'_>],
        fewest_blocks: u64,
    ) -> Result<Self> {
        let is_large = count_fitting(entries, room(layout)) < entries.len();
        let hash = (is_large && layout.has(Features::DIR_INDEX))
            .then(|| name_hash(ext.default_hash, ext, raw));
        let Some(hash) = hash.flatten() else {
            return Ok(Self::linear(layout, entries, fewest_blocks));
        };
        let (dots, named) = entries.split_at_mut(2);
        let mut draft = Self::default();
        // The root of the tree hides in the slack of `..`.
        draft.append(pack(dots, layout.block_len(), layout.block_len()));
        named.sort_by_cached_key(|entry| hash.of(entry.name));
        let mut htree = Htree::new(ext.default_hash, LogicalBlock(draft.length));
        let mut previous: Option<&[DirectoryEntry<'_>]> = None;
        for leaf in blockfuls(named, room(layout)) {
            if let Some(lower) = previous.replace(leaf) {
                draft.append_hashed_leaf(layout, &mut htree, &hash, u32::MAX, [lower, leaf])?;
            } else {
                draft.append_leaf(layout, leaf);
            }
        }
        draft.htree = Some(htree);
        Ok(draft)
    }

    fn append(&mut self, block: Vec<u8>) -> LogicalBlock {
        let logical = LogicalBlock(self.length);
        self.changed.insert(logical, block);
        self.length += 1;
        logical
    }

    pub(super) fn append_leaf(
        &mut self,
        layout: &Layout,
        entries: &[DirectoryEntry<'_>],
    ) -> LogicalBlock {
        self.append(pack(entries, layout.block_len(), room(layout)))
    }

    /// Appends the leaf `upper`, which the tree is to have right after `lower`. Both are in the order
    /// of their hashes, and the hash `reached_by` leads to `lower`.
    pub(super) fn append_hashed_leaf(
        &mut self,
        layout: &Layout,
        htree: &mut Htree,
        hash: &NameHash,
        reached_by: u32,
        [lower, upper]: [&[DirectoryEntry<'_>]; 2],
    ) -> Result<()> {
        let child = self.append_leaf(layout, upper);
        let hash_of = |entry: &DirectoryEntry<'_>| hash.of(entry.name);
        let mut key = Key {
            hash: hash_of(&upper[0]),
            child,
        };
        if lower.last().map(hash_of) == Some(key.hash) {
            key.hash |= CONTINUED;
        }
        let grow = || self.append(vec![0; layout.block_len()]);
        htree.insert_after(reached_by, key, layout, grow)
    }

    /// Writes a whole directory to the blocks of `map`, and gives `raw` its size and its flag.
    pub fn write(
        self,
        disk: &mut Structures<'_>,
        inode: InodeNo,
        raw: &mut RawInode,
        map: &FileMap,
    ) -> Result<()> {
        raw.set_flag(InodeFlags::INDEX, self.htree.is_some());
        self.write_changes(disk, inode, raw, map).map(drop)
    }

    /// Gives back the tree, if that was written.
    pub(super) fn write_changes(
        self,
        disk: &mut Structures<'_>,
        inode: InodeNo,
        raw: &mut RawInode,
        map: &FileMap,
    ) -> Result<Option<Htree>> {
        let layout = disk.layout.clone();
        let seed = disk.seed(inode, raw);
        raw.set_size(layout.bytes_in(self.length));
        for (logical, bytes) in self.changed {
            let block = block_of(map, logical)?;
            disk.overlay.put(block, bytes);
            let is_node = |htree: &Htree| htree.nodes.contains_key(&logical);
            if !self.htree.as_ref().is_some_and(is_node) {
                // This only sets the checksum.
                disk.update_directory_block(seed, block, None, |_| {})?;
            }
        }
        if let Some(htree) = &self.htree {
            record_hash_sign(disk)?;
            for &node in htree.nodes.keys() {
                let write = |block: &mut [u8]| htree.write(node, &layout, block);
                let block = block_of(map, node)?;
                disk.update_directory_block(seed, block, Some(keys_at(node)), write)?;
            }
        }
        Ok(self.htree)
    }
}
