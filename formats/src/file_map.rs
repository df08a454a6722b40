//! Where a file's data lies, whichever kind of map its inode has, and how such a map is written.

use std::io;

use zerocopy::IntoBytes;
use zerocopy::little_endian::U32;

use crate::change::{ChangeError, FreeBlocks, Result};
use crate::ext::extent::{EXT_INIT_MAX_LEN, RawExtent};
use crate::ext::{RawInode, extent};
use crate::rows::{EXT4_N_BLOCKS, EXT4_NDIR_BLOCKS, InodeFlags, InodeRows, Level};
use crate::structures::Structures;
use crate::{BlockNo, Convert, InodeNo, Layout, LogicalBlock, Run, load, store};

/// Consecutive blocks of a file that are consecutive on disk, as in Linux's `ext4_map_blocks`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Mapping {
    pub logical: LogicalBlock,
    pub blocks: Run<BlockNo>,
    /// Whether the blocks are allocated, but read as zeros.
    pub is_unwritten: bool,
}

impl Mapping {
    pub fn written(logical: LogicalBlock, blocks: Run<BlockNo>) -> Self {
        Self {
            logical,
            blocks,
            is_unwritten: false,
        }
    }

    pub fn logical_run(&self) -> Run<LogicalBlock> {
        Run::new(self.logical, self.blocks.len())
    }

    /// The part that lies in `blocks`, which are some of its own.
    pub fn at(self, blocks: Run<BlockNo>) -> Self {
        Self {
            logical: self.logical + (blocks.start() - self.blocks.start()),
            blocks,
            ..self
        }
    }

    /// The part that holds any of `logical`.
    pub fn part(self, logical: Run<LogicalBlock>) -> Option<Self> {
        let own = self.logical_run().clip(logical);
        let skipped = own.start().saturating_sub(self.logical.0);
        (!own.is_empty()).then(|| self.at(Run::new(self.blocks.first() + skipped, own.len())))
    }
}

/// Mappings in ascending order of their places in the file. Only those of a damaged inode overlap.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FileMap(Vec<Mapping>);

impl FileMap {
    /// The written data of an inode, as far as it lies inside the file system.
    pub fn of(rows: &InodeRows, layout: &Layout) -> Self {
        let mut map = Self::default();
        rows.each_mapped(layout.block_size, |mapped| {
            let is_written_data = mapped.data().is_some() && !mapped.unwritten;
            let blocks = mapped.blocks().unwrap_or_default();
            if is_written_data && layout.may_point_to(blocks) {
                map.push(mapped.logical, blocks);
            }
        });
        // A damaged tree may list them in any order.
        map.0.sort();
        map
    }

    /// A file without holes that takes `blocks` in their order.
    pub fn unbroken(blocks: &[Run<BlockNo>]) -> Self {
        let mut map = Self::default();
        for &blocks in blocks {
            map.push(map.end(), blocks);
        }
        map
    }

    /// Appends written blocks.
    pub fn push(&mut self, logical: LogicalBlock, blocks: Run<BlockNo>) {
        self.append(Mapping::written(logical, blocks));
    }

    fn append(&mut self, next: Mapping) {
        let follows = |last: &&mut Mapping| {
            last.is_unwritten == next.is_unwritten && last.logical_run().end() == next.logical.0
        };
        let last = self.0.last_mut().filter(follows);
        if !last.is_some_and(|last| last.blocks.absorb(next.blocks)) {
            self.0.push(next);
        }
    }

    /// Appends new blocks for `logical`.
    pub fn allocate(
        &mut self,
        logical: Run<LogicalBlock>,
        free: &mut dyn FreeBlocks,
    ) -> Result<()> {
        let mut next = logical.first();
        while next.0 < logical.end() {
            let blocks = free
                .take_blocks(logical.end() - next.0)
                .ok_or(ChangeError::NoSpace)?;
            self.push(next, blocks);
            next = next + blocks.len();
        }
        Ok(())
    }

    /// Replaces whatever lay in the same part of the file.
    pub fn insert(&mut self, mapping: Mapping) {
        self.replace(mapping.logical_run(), Some(mapping));
    }

    /// Makes a hole of `logical`.
    pub fn remove(&mut self, logical: Run<LogicalBlock>) {
        self.replace(logical, None);
    }

    fn replace(&mut self, logical: Run<LogicalBlock>, new: Option<Mapping>) {
        if logical.is_empty() {
            return;
        }
        let first = self
            .0
            .partition_point(|old| old.logical_run().end() <= logical.start());
        let end = self.0.partition_point(|old| old.logical.0 < logical.end());
        let hit = &self.0[first..end];
        let before = hit
            .first()
            .and_then(|old| old.part(Run::between(0, logical.start())));
        let after = hit
            .last()
            .and_then(|old| old.part(Run::between(logical.end(), u64::MAX)));
        self.0
            .splice(first..end, [before, new, after].into_iter().flatten());
    }

    pub fn mappings(&self) -> &[Mapping] {
        &self.0
    }

    /// Each run, with the logical block that it starts at.
    pub fn runs(&self) -> impl Iterator<Item = (LogicalBlock, Run<BlockNo>)> + '_ {
        self.0
            .iter()
            .map(|mapping| (mapping.logical, mapping.blocks))
    }

    /// Each logical block, with the block that holds it.
    pub fn blocks(&self) -> impl Iterator<Item = (LogicalBlock, BlockNo)> + '_ {
        let mappings = self.0.iter();
        mappings.flat_map(|mapping| mapping.logical_run().iter().zip(mapping.blocks.iter()))
    }

    /// The block that holds `logical`, unless that is a hole.
    pub fn block(&self, logical: LogicalBlock) -> Option<BlockNo> {
        let started = self.0.partition_point(|mapping| mapping.logical <= logical);
        let part = self.0[..started].last()?.part(Run::one(logical))?;
        Some(part.blocks.first())
    }

    /// How many blocks there are.
    pub fn count(&self) -> u64 {
        let lengths = self.0.iter().map(|mapping| mapping.blocks.len());
        lengths.fold(0, u64::saturating_add)
    }

    /// The logical block just past the last run.
    pub fn end(&self) -> LogicalBlock {
        LogicalBlock(self.0.last().map_or(0, |last| last.logical_run().end()))
    }

    /// The first logical block that has no data.
    pub fn first_hole(&self) -> LogicalBlock {
        let mut next = LogicalBlock(0);
        for (start, blocks) in self.runs() {
            if start == next {
                next = next + blocks.len();
            }
        }
        next
    }

    /// The leaves of the file's extent tree.
    pub fn extents(&self) -> Vec<RawExtent> {
        let mut extents = Vec::new();
        for mapping in &self.0 {
            // The highest length of an unwritten extent would read as a written one.
            let longest = EXT_INIT_MAX_LEN - u16::from(mapping.is_unwritten);
            for blocks in mapping.blocks.pieces(longest.into()) {
                let logical = mapping.at(blocks).logical.0.to_u32();
                let extent = RawExtent::new(logical, blocks.first(), blocks.len().to_u16());
                extents.push(if mapping.is_unwritten {
                    extent.unwritten()
                } else {
                    extent
                });
            }
        }
        extents
    }

    /// Gives `raw` a new map of the kind that its flags call for, and returns the blocks that the
    /// map itself takes. Those of an earlier map are the caller's to free.
    pub fn write(
        &self,
        disk: &mut Structures<'_>,
        inode: InodeNo,
        raw: &mut RawInode,
        free: &mut dyn FreeBlocks,
    ) -> Result<u64> {
        raw.i_block = Default::default();
        if raw.flags().contains(InodeFlags::EXTENTS) {
            let nodes = self.write_extent_tree(disk, inode, raw, free)?;
            return Ok(nodes.len().to_u64());
        }
        let mut indirect_blocks = 0;
        for (logical, block) in self.blocks() {
            let branch = Branch::to(logical, disk, raw, free)?;
            branch.point_to(block, disk, raw)?;
            indirect_blocks += branch.new_blocks;
        }
        Ok(indirect_blocks)
    }

    /// Returns the blocks of its nodes.
    pub(crate) fn write_extent_tree(
        &self,
        disk: &mut Structures<'_>,
        inode: InodeNo,
        raw: &mut RawInode,
        free: &mut dyn FreeBlocks,
    ) -> Result<Vec<BlockNo>> {
        let seed = disk.seed(inode, raw);
        let block_size = disk.layout.block_len();
        let mut nodes = Vec::new();
        let store = |node| -> Result<BlockNo> {
            let block = free.take_block()?;
            disk.overlay.put(block, node);
            disk.update_extent_block(seed, block, |_| {})?;
            nodes.push(block);
            Ok(block)
        };
        extent::write_tree(
            raw.i_block.as_mut_bytes(),
            &self.extents(),
            block_size,
            store,
        )?;
        Ok(nodes)
    }
}

/// The mappings may come in any order, but must not overlap.
impl FromIterator<Mapping> for FileMap {
    fn from_iter<I: IntoIterator<Item = Mapping>>(mappings: I) -> Self {
        let mut sorted = Vec::from_iter(mappings);
        sorted.sort();
        let mut map = Self::default();
        sorted.into_iter().for_each(|mapping| map.append(mapping));
        map
    }
}

/// The way through a block map to one pointer.
pub(crate) struct Branch {
    /// The indirect block that has the pointer, unless the inode has it.
    holder: Option<BlockNo>,
    slot: usize,
    /// How many indirect blocks had to be made for it.
    pub new_blocks: u64,
}

impl Branch {
    /// Makes the indirect blocks that are missing on the way to `logical`.
    pub fn to(
        logical: LogicalBlock,
        disk: &mut Structures<'_>,
        raw: &mut RawInode,
        free: &mut dyn FreeBlocks,
    ) -> Result<Self> {
        let per_block = disk.layout.pointers_per_block();
        let starts_by_then = |&slot: &usize| Level::of_slot(slot, per_block).1 <= logical;
        let indirect_slot = (EXT4_NDIR_BLOCKS..EXT4_N_BLOCKS).rfind(starts_by_then);
        let mut branch = Self {
            holder: None,
            slot: indirect_slot.unwrap_or(logical.0.to_usize()),
            new_blocks: 0,
        };
        let (mut level, start) = Level::of_slot(branch.slot, per_block);
        while level != Level::Data {
            let pointer: U32 = load(branch.bytes(disk, raw)?);
            let mut block = BlockNo(pointer.get().into());
            if block == BlockNo::NONE {
                block = free.take_block()?;
                disk.overlay.put(block, vec![0; disk.layout.block_len()]);
                branch.point_to(block, disk, raw)?;
                branch.new_blocks += 1;
            }
            level = level.below();
            branch.holder = Some(block);
            branch.slot = ((logical.0 - start.0) / level.span(per_block) % per_block).to_usize();
        }
        Ok(branch)
    }

    pub fn point_to(
        &self,
        target: BlockNo,
        disk: &mut Structures<'_>,
        raw: &mut RawInode,
    ) -> Result<()> {
        let pointer = u32::try_from(target.0).map_err(|_| ChangeError::FarBlock(target))?;
        store(self.bytes(disk, raw)?, &U32::new(pointer));
        Ok(())
    }

    fn bytes<'a>(
        &self,
        disk: &'a mut Structures<'_>,
        raw: &'a mut RawInode,
    ) -> io::Result<&'a mut [u8]> {
        let pointers = match self.holder {
            Some(block) => disk.overlay.block(block)?,
            None => raw.i_block.as_mut_bytes(),
        };
        Ok(&mut pointers[self.slot * size_of::<U32>()..][..size_of::<U32>()])
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn it_agrees_with_a_plain_map_of_single_blocks(
            changes in vec((0..40_u64, 0..12_u64, proptest::option::of((0..60_u64, any::<bool>()))), 0..25),
        ) {
            let mut map = FileMap::default();
            let mut plain = BTreeMap::new();
            for (start, length, new) in changes {
                let logical = Run::new(LogicalBlock(start), length);
                plain.retain(|&block, _| !logical.contains(block));
                let Some((first, is_unwritten)) = new else {
                    map.remove(logical);
                    continue;
                };
                let blocks = Run::new(BlockNo(first), length);
                map.insert(Mapping { logical: logical.first(), blocks, is_unwritten });
                plain.extend(logical.iter().zip(blocks.iter().map(|block| (block, is_unwritten))));
            }
            let mut of_extents = BTreeMap::new();
            for extent in map.extents() {
                let logical = (extent.ee_block.get().into()..).map(LogicalBlock);
                let blocks = Run::new(extent.start(), extent.length().into()).iter();
                of_extents.extend(logical.zip(blocks.map(|block| (block, extent.is_unwritten()))));
            }
            prop_assert_eq!(&of_extents, &plain);
            prop_assert_eq!(map.count(), plain.len().to_u64());
            for logical in (0..55).map(LogicalBlock) {
                prop_assert_eq!(map.block(logical), plain.get(&logical).map(|&(block, _)| block));
            }
        }
    }

    #[test]
    fn a_long_run_is_cut_into_extents_that_keep_their_state() {
        let written = Mapping::written(LogicalBlock(0), Run::new(BlockNo(9), 32_769));
        let lengths = |mapping| {
            let extents = FileMap::from_iter([mapping]).extents();
            Vec::from_iter(
                extents
                    .iter()
                    .map(|extent| (extent.length(), extent.is_unwritten())),
            )
        };
        assert_eq!(lengths(written), [(32_768, false), (1, false)]);
        let unwritten = Mapping {
            is_unwritten: true,
            ..written
        };
        assert_eq!(lengths(unwritten), [(32_767, true), (2, true)]);
    }

    #[test]
    fn holes_have_no_block_and_neighbours_merge() {
        let mut runs = FileMap::unbroken(&[Run::between(50, 52), Run::between(52, 53)]);
        runs.push(LogicalBlock(5), Run::between(53, 55));

        let found: Vec<_> = (0..8)
            .map(|logical| runs.block(LogicalBlock(logical)).map(|block| block.0))
            .collect();
        assert_eq!(
            found,
            [
                Some(50),
                Some(51),
                Some(52),
                None,
                None,
                Some(53),
                Some(54),
                None
            ]
        );
        assert_eq!((runs.runs().count(), runs.count()), (2, 5));
        assert_eq!(
            (runs.first_hole(), runs.end()),
            (LogicalBlock(3), LogicalBlock(7))
        );
    }
}
