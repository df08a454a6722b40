//! Where each group's superblock, descriptors, bitmaps and table lie.

use super::{Family, Layout};
use crate::rows::{Features, Group, Part};
use crate::{BlockNo, GroupNo, Run};

/// The copies of the superblock and descriptors that a group starts with.
#[derive(Clone, Copy, Debug, Default)]
pub struct GroupHeader {
    pub superblock: Option<BlockNo>,
    pub descriptors: Run<BlockNo>,
    /// The position of the first of `descriptors` in the whole table, in blocks.
    pub first_descriptor_block: u32,
    pub reserved_gdt: Run<BlockNo>,
    /// All of the above.
    pub blocks: Run<BlockNo>,
}

impl Layout {
    /// A group's block bitmap, inode bitmap and inode table.
    pub fn tables(&self, group: &Group) -> [(Part, Run<BlockNo>); 3] {
        [
            (Part::BlockBitmap, Run::one(group.block_bitmap)),
            (Part::InodeBitmap, Run::one(group.inode_bitmap)),
            (
                Part::InodeTable,
                Run::new(group.inode_table, self.table_blocks()),
            ),
        ]
    }

    /// Where a group's bitmaps and table may lie.
    pub fn table_bounds(&self, group: GroupNo) -> Run<BlockNo> {
        if self.has(Features::FLEX_BG) {
            self.all_blocks()
        } else {
            self.group_blocks(group)
        }
    }

    /// Whether `blocks`, a bitmap or table of `group`, lie where they may.
    pub fn is_placed(&self, group: GroupNo, blocks: Run<BlockNo>) -> bool {
        blocks.start() != 0 && self.table_bounds(group).covers(blocks)
    }

    pub fn has_superblock(&self, group: GroupNo) -> bool {
        let is_power_of = |base: u32| base.pow(group.0.ilog(base)) == group.0;
        match group.0 {
            0 => true,
            _ if self.has(Features::SPARSE_SUPER2) => self.backup_groups.contains(&group),
            _ if self.has(Features::SPARSE_SUPER) => {
                group.0 % 2 == 1 && [3, 5, 7].into_iter().any(is_power_of)
            }
            _ => true,
        }
    }

    pub fn header(&self, group: GroupNo) -> GroupHeader {
        let start = self.group_span(group).first();
        // With 1 KiB blocks in clusters, group 0 starts with the boot block.
        let first = start.max(BlockNo((self.block_size == 1024).into()));
        let superblock = self.has_superblock(group).then_some(first);
        let after = first + u64::from(superblock.is_some());
        let per_block = self.descriptors_per_block();
        let (meta_group, position) = (group.0 / per_block, group.0 % per_block);

        let (first_descriptor_block, descriptors, reserved) =
            match (self.has(Features::META_BG), superblock) {
                (true, _) if meta_group >= self.first_meta_bg => (
                    meta_group,
                    (position <= 1 || position == per_block - 1).into(),
                    0,
                ),
                (_, None) => (0, 0, 0),
                (true, Some(_)) => (0, self.first_meta_bg, 0),
                (false, Some(_)) => (0, self.descriptor_blocks(), self.reserved_gdt_blocks),
            };
        let descriptors = Run::new(after, descriptors.into());
        let reserved_gdt = Run::new(BlockNo(descriptors.end()), reserved);
        let blocks = Run::between(start.0, reserved_gdt.end()).clip(self.all_blocks());
        GroupHeader {
            superblock,
            descriptors,
            first_descriptor_block,
            reserved_gdt,
            blocks,
        }
    }

    /// The block of the primary table that holds the descriptor of `group`.
    pub fn descriptor_block(&self, group: GroupNo) -> BlockNo {
        let index = group.0 / self.descriptors_per_block();
        match self.has(Features::META_BG) && index >= self.first_meta_bg {
            true => self
                .header(GroupNo(index * self.descriptors_per_block()))
                .descriptors
                .first(),
            false => self.header(GroupNo(0)).descriptors.first() + index.into(),
        }
    }

    /// The byte at which the primary descriptor of `group` starts.
    pub fn descriptor_offset(&self, group: GroupNo) -> u64 {
        self.offset(self.descriptor_block(group))
            + u64::from(group.0 % self.descriptors_per_block() * self.descriptor_size)
    }

    /// The blocks that `group` keeps for its own metadata.
    pub fn metadata(&self, group: &Group) -> impl Iterator<Item = Run<BlockNo>> + use<> {
        let header = match self.family {
            Family::Ext => self.header(group.index).blocks,
            Family::Mini { data_region } => Run::between(0, data_region.0),
            Family::Classic => {
                let first_table = group
                    .block_bitmap
                    .min(group.inode_bitmap)
                    .min(group.inode_table);
                Run::between(0, first_table.0).clip(self.group_blocks(group.index))
            }
        };
        let bounds = self.all_blocks();
        std::iter::once(header).chain(self.tables(group).map(|(_, blocks)| blocks.clip(bounds)))
    }
}
