//! Directories: linear, hashed or inline.

mod draft;
mod entries;
mod htree;
mod inline;
mod leaf;
mod rewrite;

use foldhash::HashMap;

use crate::change::{FreeBlocks, Result};
use crate::ext::RawInode;
use crate::ext::dirent::{RawDirent, is_dot};
use crate::ext::hash::NameHash;
use crate::ext::htree::ROOT_KEYS_AT;
use crate::file_map::{Branch, FileMap};
use crate::rows::{ExtSuperblock, Features, InodeFlags, InodeRows, NodeId};
use crate::structures::Structures;
use crate::{BlockNo, Convert, InodeNo, Layout, LogicalBlock, Run, load, update};
use draft::{block_of, name_hash, record_hash_sign};
use htree::Htree;
use leaf::count_fitting;

pub use draft::DirectoryLayout;
pub use entries::Entries;
pub use inline::remove_data_attribute;
pub use leaf::{DirectoryEntry, room};
pub use rewrite::rewrite_records;

/// A sound directory. A change costs the same however many entries it has.
///
/// The directory's inode is the caller's: each change takes that as it is now, and leaves it to be written.
pub struct Directory {
    inode: InodeNo,
    entries: Entries,
    map: FileMap,
    /// The blocks of the directory's extent tree.
    extent_nodes: Vec<BlockNo>,
    htree: Option<Htree>,
    /// In a linear directory, for a size of record: the first block that may have room for it.
    first_with_room: HashMap<usize, LogicalBlock>,
}

impl Directory {
    pub fn of(rows: &InodeRows, layout: &Layout) -> Self {
        let nodes = rows
            .extent_nodes
            .iter()
            .filter(|node| node.node != NodeId::ROOT);
        Self {
            inode: rows.number,
            entries: Entries::of(rows, layout.block_bytes()),
            map: FileMap::of(rows, layout),
            extent_nodes: nodes.map(|node| node.block).collect(),
            htree: Htree::of(rows),
            first_with_room: HashMap::default(),
        }
    }

    pub fn inode(&self) -> InodeNo {
        self.inode
    }

    /// The entry that `name` opens.
    pub fn find(&self, name: &[u8]) -> Option<DirectoryEntry<'_>> {
        self.entries.find(name)
    }

    /// The entries, without `.` and `..`.
    pub fn named_entries(&self) -> impl Iterator<Item = DirectoryEntry<'_>> {
        self.entries.iter().filter(|entry| !is_dot(entry.name))
    }

    /// Adds an entry in the first gap that may take it, or else grows. Returns by how many blocks.
    pub fn insert(
        &mut self,
        entry: DirectoryEntry<'_>,
        disk: &mut Structures<'_>,
        ext: &ExtSuperblock,
        raw: &mut RawInode,
        free: &mut dyn FreeBlocks,
    ) -> Result<i64> {
        self.entries.push(entry);
        let old_length = self.map.end().0;
        let mut draft = DirectoryLayout {
            length: old_length,
            ..DirectoryLayout::default()
        };
        let hash = self
            .htree
            .as_ref()
            .and_then(|htree| name_hash(htree.hash_version, ext, raw));
        if raw.flags().contains(InodeFlags::INLINE_DATA) {
            draft = self.unfold(disk, ext, raw)?;
        } else if let Some(hash) = hash {
            record_hash_sign(disk)?;
            self.insert_hashed(entry, disk, &hash, &mut draft)?;
        } else {
            self.insert_linear(entry, disk, &mut draft)?;
        }
        self.note_blocks(entry.name, &draft);
        let growth = self.grow(Run::between(old_length, draft.length), disk, raw, free)?;
        let changed_htree = draft.write_changes(disk, self.inode, raw, &self.map)?;
        self.htree = changed_htree.or(self.htree.take());
        Ok(growth)
    }

    /// Notes where the new entry has gone, and all that have moved with it.
    fn note_blocks(&mut self, name: &[u8], draft: &DirectoryLayout) {
        let is_alone = draft.changed.len() == 1;
        for (&logical, block) in &draft.changed {
            if is_alone {
                return self.entries.relocate(name, logical);
            }
            for entry in leaf::entries_in(block) {
                self.entries.relocate(entry.name, logical);
            }
        }
    }

    /// Moves the entries of an inline directory to blocks.
    fn unfold(
        &self,
        disk: &mut Structures<'_>,
        ext: &ExtSuperblock,
        raw: &mut RawInode,
    ) -> Result<DirectoryLayout> {
        let mut entries: Vec<_> = self.entries.iter().collect();
        let draft = DirectoryLayout::usual(&disk.layout, ext, raw, &mut entries, 1)?;
        raw.i_block = Default::default();
        raw.set_flag(InodeFlags::INLINE_DATA, false);
        raw.set_flag(InodeFlags::EXTENTS, disk.layout.has(Features::EXTENT));
        raw.set_flag(InodeFlags::INDEX, draft.htree.is_some());
        disk.update_slot(self.inode, inline::remove_data_attribute)?;
        Ok(draft)
    }

    fn insert_linear(
        &mut self,
        entry: DirectoryEntry<'_>,
        disk: &Structures<'_>,
        draft: &mut DirectoryLayout,
    ) -> Result<()> {
        let candidate = self.first_with_room.entry(entry.size()).or_default();
        while candidate.0 < draft.length {
            if let Some(block) = self.map.block(*candidate) {
                let mut bytes = disk.overlay.read(block)?;
                if leaf::insert(&mut bytes, room(&disk.layout), entry) {
                    draft.changed.insert(*candidate, bytes);
                    return Ok(());
                }
            }
            *candidate = *candidate + 1;
        }
        draft.append_leaf(&disk.layout, &[entry]);
        Ok(())
    }

    fn insert_hashed(
        &mut self,
        entry: DirectoryEntry<'_>,
        disk: &Structures<'_>,
        hash: &NameHash,
        draft: &mut DirectoryLayout,
    ) -> Result<()> {
        let layout = &disk.layout;
        let reached_by = hash.of(entry.name);
        let Some(htree) = &mut self.htree else {
            return Ok(());
        };
        let logical = htree.leaf_for(reached_by);
        let mut bytes = disk.overlay.read(block_of(&self.map, logical)?)?;
        if leaf::insert(&mut bytes, room(layout), entry) {
            draft.changed.insert(logical, bytes);
            return Ok(());
        }
        let mut entries = leaf::entries_in(&bytes);
        entries.push(entry);
        entries.sort_by_cached_key(|entry| hash.of(entry.name));
        let total: usize = entries.iter().map(DirectoryEntry::size).sum();
        // If only scattered gaps were in the way, packing the leaf again is enough. Otherwise its
        // upper half moves to a new one.
        let kept_bytes = if total <= room(layout) {
            total
        } else {
            total / 2
        };
        let (lower, upper) = entries.split_at(count_fitting(&entries, kept_bytes));
        draft
            .changed
            .insert(logical, leaf::pack(lower, layout.block_len(), room(layout)));
        if !upper.is_empty() {
            draft.append_hashed_leaf(layout, htree, hash, reached_by, [lower, upper])?;
            draft.htree = self.htree.take();
        }
        Ok(())
    }

    /// Allocates and maps `added`. Returns how many blocks that takes, with those of the map.
    fn grow(
        &mut self,
        added: Run<LogicalBlock>,
        disk: &mut Structures<'_>,
        raw: &mut RawInode,
        free: &mut dyn FreeBlocks,
    ) -> Result<i64> {
        let mut growth = added.len().to_i64();
        if !raw.flags().contains(InodeFlags::EXTENTS) {
            for logical in added.iter() {
                // An indirect block comes before the data that it leads to.
                let branch = Branch::to(logical, disk, raw, free)?;
                let block = free.take_block()?;
                branch.point_to(block, disk, raw)?;
                self.map.push(logical, Run::one(block));
                growth += branch.new_blocks.to_i64();
            }
        } else if !added.is_empty() {
            self.map.allocate(added, free)?;
            for node in self.extent_nodes.drain(..).map(Run::one) {
                disk.overlay.forget(node);
                free.give_back(node);
                growth -= 1;
            }
            self.extent_nodes = self.map.write_extent_tree(disk, self.inode, raw, free)?;
            growth += self.extent_nodes.len().to_i64();
        }
        Ok(growth)
    }

    /// Makes the directory's `..` name another directory.
    pub fn set_parent(
        &mut self,
        parent: InodeNo,
        disk: &mut Structures<'_>,
        raw: &mut RawInode,
    ) -> Result<()> {
        self.entries.retarget(b"..", parent);
        if raw.flags().contains(InodeFlags::INLINE_DATA) {
            raw.i_block[0].set(parent.0);
            return Ok(());
        }
        let seed = disk.seed(self.inode, raw);
        let keys_at = self.htree.is_some().then_some(ROOT_KEYS_AT);
        let first = block_of(&self.map, LogicalBlock(0))?;
        Ok(disk.update_directory_block(seed, first, keys_at, |block| {
            let after_dot = load::<RawDirent>(block).length(block.len());
            update(&mut block[after_dot..], |it: &mut RawDirent| {
                it.inode.set(parent.0)
            });
        })?)
    }

    /// Removes the entry that `name` opens, if there is one.
    pub fn remove(
        &mut self,
        name: &[u8],
        disk: &mut Structures<'_>,
        raw: &mut RawInode,
    ) -> Result<()> {
        let Some(stored) = self.entries.take(name) else {
            return Ok(());
        };
        let block_size = disk.layout.block_len();
        if raw.flags().contains(InodeFlags::INLINE_DATA) {
            disk.update_slot(self.inode, |slot| {
                inline::remove(raw, slot, block_size, &stored.name)
            })?;
            return Ok(());
        }
        for candidate in self.first_with_room.values_mut() {
            *candidate = stored.block.min(*candidate);
        }
        let seed = disk.seed(self.inode, raw);
        let remove = |block: &mut [u8]| _ = leaf::remove(block, block_size, &stored.name);
        Ok(disk.update_directory_block(seed, block_of(&self.map, stored.block)?, None, remove)?)
    }
}
