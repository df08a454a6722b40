//! Where each group's superblock, descriptors, bitmaps and table lie, and how large a file
//! can be.

use super::geometry::{Family, Layout, superblock_block};
use crate::ext::extent::LOGICAL_BLOCKS;
use crate::rows::{EXT4_NDIR_BLOCKS, Features, Group, GroupFlags, InodeFlags, Part};
use crate::{BlockNo, Convert, GroupNo, InodeNo, Run, RunSet, contested};

/// What `i_blocks_lo` can count.
const MOST_SECTORS: u64 = (1 << 32) - 1;
/// What `i_blocks_lo` can count together with `i_blocks_high`.
const MOST_WITH_HUGE_FILE: u64 = (1 << 48) - 1;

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

    /// Linux's `ext4_bg_has_super`.
    pub fn has_superblock(&self, group: GroupNo) -> bool {
        if group == GroupNo(0) {
            true
        } else if self.has(Features::SPARSE_SUPER2) {
            self.backup_groups.contains(&group)
        } else if self.has(Features::SPARSE_SUPER) {
            let is_power_of = |base: u32| base.pow(group.0.ilog(base)) == group.0;
            group.0 % 2 == 1 && [3, 5, 7].into_iter().any(is_power_of)
        } else {
            true
        }
    }

    /// The groups that have a backup of the superblock.
    pub fn backup_groups(&self) -> impl Iterator<Item = GroupNo> + '_ {
        self.groups()
            .skip(1)
            .filter(|&group| self.has_superblock(group))
    }

    /// Whether that block of the descriptor table lies in the groups that it describes.
    fn is_meta_group(&self, descriptor_block: u32) -> bool {
        self.has(Features::META_BG) && descriptor_block >= self.first_meta_bg
    }

    pub fn header(&self, group: GroupNo) -> GroupHeader {
        let start = self.group_span(group).first();
        // With 1 KiB blocks in clusters, group 0 starts with the boot block.
        let first = start.max(superblock_block(self.block_size));
        let superblock = self.has_superblock(group).then_some(first);

        let per_block = self.descriptors_per_block();
        let mut first_descriptor_block = 0;
        let mut descriptor_blocks = 0;
        let mut reserved_blocks = 0;
        if self.is_meta_group(group.0 / per_block) {
            // The first, second and last group of a meta group each have its one block.
            let position = group.0 % per_block;
            first_descriptor_block = group.0 / per_block;
            descriptor_blocks = u32::from(position <= 1 || position == per_block - 1);
        } else if superblock.is_some() && self.has(Features::META_BG) {
            descriptor_blocks = self.first_meta_bg;
        } else if superblock.is_some() {
            descriptor_blocks = self.descriptor_blocks();
            reserved_blocks = self.reserved_gdt_blocks;
        }

        let after_superblock = first + u64::from(superblock.is_some());
        let descriptors = Run::new(after_superblock, descriptor_blocks.into());
        let reserved_gdt = Run::new(BlockNo(descriptors.end()), reserved_blocks);
        let blocks = Run::between(start.0, reserved_gdt.end()).clip(self.all_blocks());
        GroupHeader {
            superblock,
            descriptors,
            first_descriptor_block,
            reserved_gdt,
            blocks,
        }
    }

    /// The superblocks and descriptors of all groups, with the blocks reserved for more.
    pub fn all_headers(&self) -> RunSet<BlockNo> {
        self.groups().map(|it| self.header(it).blocks).collect()
    }

    /// Whether the resize inode is to list `blocks`. It counts the backups of reserved descriptor
    /// blocks from those of group 0. With 1 KiB blocks in clusters, those lie one further into their
    /// group than the backups do, so it lists one block past each backup, whoever holds that.
    pub fn is_listed_for_resize(&self, blocks: Run<BlockNo>) -> bool {
        let group = self.group_of_block(blocks.first());
        let primary = self.header(GroupNo(0)).reserved_gdt;
        let distance = u64::from(group.0).saturating_mul(self.blocks_per_group.into());
        let listed = Run::new(primary.first() + distance, primary.len()).clip(self.all_blocks());
        listed.covers(blocks) && self.has_superblock(group)
    }

    /// The inodes of `group` that lie in `blocks`, which are some of its table.
    pub fn inodes_of_blocks(&self, group: &Group, blocks: Run<BlockNo>) -> Run<InodeNo> {
        let all = self.group_inodes(group.index);
        let per_block = u64::from(self.inodes_per_block());
        let inode_at = |block: u64| all.start() + (block - group.inode_table.0) * per_block;
        Run::between(inode_at(blocks.start()), inode_at(blocks.end())).clip(all)
    }

    /// The inodes that lie in `blocks`, but for those that their group says were never used.
    pub fn inodes_in(&self, groups: &[Group], blocks: &RunSet<BlockNo>) -> RunSet<InodeNo> {
        let mut inodes = Vec::new();
        for group in groups {
            let table = Run::new(group.inode_table, self.table_blocks());
            let all = self.group_inodes(group.index);
            let unused = if self.has_group_checksums() {
                self.unused_inodes(group)
            } else {
                0
            };
            let used = Run::new(all.first(), all.len() - unused);
            for run in blocks.within(table) {
                inodes.push(self.inodes_of_blocks(group, run).clip(used));
            }
        }
        inodes.into_iter().collect()
    }

    /// How many inodes at the end of its table a group says were never used.
    pub fn unused_inodes(&self, group: &Group) -> u64 {
        if group.flags.contains(GroupFlags::INODE_UNINIT) {
            self.inodes_per_group.into()
        } else if group.unused_inodes <= self.inodes_per_group {
            group.unused_inodes.into()
        } else {
            0
        }
    }

    /// The block of the primary table that holds the descriptor of `group`.
    pub fn descriptor_block(&self, group: GroupNo) -> BlockNo {
        let per_block = self.descriptors_per_block();
        let position = group.0 / per_block;
        if self.is_meta_group(position) {
            self.header(GroupNo(position * per_block))
                .descriptors
                .first()
        } else {
            self.header(GroupNo(0)).descriptors.first() + position.into()
        }
    }

    /// The byte at which the descriptor of `group` starts, if `block` holds it.
    pub fn descriptor_offset_in(&self, block: BlockNo, group: GroupNo) -> u64 {
        let within = group.0 % self.descriptors_per_block() * self.descriptor_size;
        self.offset(block).saturating_add(within.into())
    }

    /// The byte at which the primary descriptor of `group` starts.
    pub fn descriptor_offset(&self, group: GroupNo) -> u64 {
        self.descriptor_offset_in(self.descriptor_block(group), group)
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
        let tables = self
            .tables(group)
            .map(|(_, blocks)| blocks.clip(self.all_blocks()));
        std::iter::once(header).chain(tables)
    }

    /// The metadata of all `groups`, in whole clusters.
    pub fn all_metadata(&self, groups: &[Group]) -> RunSet<BlockNo> {
        let runs = groups.iter().flat_map(|group| self.metadata(group));
        runs.map(|blocks| self.whole_clusters(blocks)).collect()
    }

    /// The blocks in which `groups` place more than one structure.
    pub fn overlapping_metadata(&self, groups: &[Group]) -> RunSet<BlockNo> {
        contested(groups.iter().flat_map(|group| self.metadata(group)))
    }

    /// The largest size of a file with these flags. Its blocks must be both mappable and countable.
    pub fn largest_file(&self, flags: InodeFlags) -> u64 {
        let countable = if self.has(Features::HUGE_FILE) {
            MOST_WITH_HUGE_FILE
        } else {
            MOST_SECTORS / self.sectors_per_block()
        };
        if flags.contains(InodeFlags::EXTENTS) {
            return self.bytes_in(countable.min(LOGICAL_BLOCKS - 1));
        }
        let mappable = self.mappable_blocks();
        if mappable + self.indirect_blocks_for(mappable) <= countable {
            return self.bytes_in(mappable);
        }
        self.bytes_in(countable - self.indirect_blocks_for(countable))
    }

    /// The map of a file of so many blocks, which reach past its single indirect block.
    fn indirect_blocks_for(&self, blocks: u64) -> u64 {
        let per_block = self.pointers_per_block();
        let per_double = per_block * per_block;
        let past_single = blocks - EXT4_NDIR_BLOCKS.to_u64() - per_block;
        let singles = 1 + past_single.div_ceil(per_block);
        let doubles = past_single.div_ceil(per_double);
        let triples = u64::from(past_single > per_double);
        singles + doubles + triples
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::InodeNo;
    use crate::layout::Family;
    use crate::rows::Superblock;

    fn largest(block_size: u32, features: Features, flags: InodeFlags) -> u64 {
        let superblock = Superblock {
            block_size,
            first_inode: InodeNo(11),
            ..Superblock::default()
        };
        Layout {
            features,
            ..Layout::unchecked(&superblock, Family::Ext)
        }
        .largest_file(flags)
    }

    /// These are the sizes past which `truncate` fails on a mounted file system.
    #[test]
    fn the_limits_are_those_of_linux() {
        assert_eq!(
            largest(1024, Features::empty(), InodeFlags::empty()),
            17_247_252_480
        );
        assert_eq!(
            largest(4096, Features::empty(), InodeFlags::empty()),
            2_196_873_666_560
        );
        assert_eq!(
            largest(4096, Features::HUGE_FILE, InodeFlags::empty()),
            4_402_345_721_856
        );
        assert_eq!(
            largest(4096, Features::empty(), InodeFlags::EXTENTS),
            (1 << 41) - 4096
        );
        assert_eq!(
            largest(4096, Features::HUGE_FILE, InodeFlags::EXTENTS),
            (1 << 44) - 4096
        );
    }
}
