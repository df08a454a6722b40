//! Makes a [`Layout`] from superblock rows, or says why their sizes are impossible.

use super::{Family, Layout};
use crate::BlockNo;
use crate::rows::{Dialect, ExtSuperblock, Features, Part, ReadError, Superblock, Volume};

/// Enough for 512 TiB of 4 KiB blocks.
const GROUP_LIMIT: u64 = 1 << 22;

macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        if !$condition {
            return Err(format!($($message)+));
        }
    };
}

impl Layout {
    /// The layout that `volume` describes; none if it says that no superblock is usable.
    pub fn of(volume: &Volume) -> Result<Option<Self>, ReadError> {
        let incomplete = |what: String| Err(ReadError::Incomplete(what));
        let excused = |part| volume.unreadable.iter().any(|row| row.part == part);
        let Some(superblock) = &volume.superblock else {
            return match excused(Part::Superblock) {
                true => Ok(None),
                false => incomplete("the dump has no SUPERBLOCK row; dump the image again".into()),
            };
        };
        let layout = match (&volume.mini, &volume.ext, volume.dialect()) {
            (Some(mini), ..) => Self::sized(
                superblock,
                Family::Mini {
                    data_region: mini.data_region,
                },
            )
            .counted(),
            (_, Some(ext), _) => Self::ext(superblock, ext),
            (.., Dialect::Classic) => Self::sized(superblock, Family::Classic).counted(),
            _ => return incomplete("the dump has no EXT row; dump the image again".into()),
        };
        let layout = layout.map_err(|why| {
            ReadError::Incomplete(format!(
                "the SUPERBLOCK row is impossible: {why}; audit the image itself"
            ))
        })?;

        let listed = &volume.groups[..volume.groups.len().min(layout.group_count as usize)];
        let in_order = listed
            .iter()
            .zip(0..)
            .take_while(|(group, index)| group.index.0 == *index)
            .count();
        match listed.get(in_order) {
            Some(group) if (group.index.0 as usize) < in_order => incomplete(format!(
                "two GROUP rows for group {} differ; are two dumps in one file?",
                group.index
            )),
            None if in_order == layout.group_count as usize || excused(Part::Descriptor) => {
                Ok(Some(layout))
            }
            _ => incomplete(format!(
                "the SUPERBLOCK row implies {} groups, but group {in_order} has no GROUP row; dump the image again",
                layout.group_count
            )),
        }
    }

    fn sized(superblock: &Superblock, family: Family) -> Self {
        Self {
            family,
            features: Features::empty(),
            blocks: superblock.blocks,
            inodes: superblock.inodes,
            block_size: superblock.block_size,
            inode_size: superblock.inode_size,
            blocks_per_group: superblock.blocks_per_group,
            inodes_per_group: superblock.inodes_per_group,
            blocks_per_cluster: 1,
            descriptor_size: 32,
            first_inode: superblock.first_inode,
            first_data_block: BlockNo((superblock.block_size == 1024).into()),
            group_count: 0,
            reserved_gdt_blocks: 0,
            first_meta_bg: 0,
            backup_groups: Default::default(),
        }
    }

    /// Checks what every family needs, and counts the groups.
    fn counted(mut self) -> Result<Self, String> {
        let Self {
            blocks,
            block_size,
            inode_size,
            blocks_per_group,
            inodes_per_group,
            ..
        } = self;
        require!(
            block_size.is_power_of_two() && (1024..=65536).contains(&block_size),
            "the block size is {block_size}, not a power of two from 1024 to 65536"
        );
        require!(
            inode_size.is_power_of_two() && (128..=block_size).contains(&inode_size),
            "the inode size is {inode_size}, not a power of two from 128 to the block size"
        );
        let bits = u64::from(block_size) * 8;
        // A MiniVSFS bitmap starts at the data region, and may take several blocks.
        let bounded = !matches!(self.family, Family::Mini { .. });
        let most_blocks = if bounded {
            bits * u64::from(self.blocks_per_cluster)
        } else {
            u64::MAX
        };
        require!(
            (1..=most_blocks).contains(&blocks_per_group.into()),
            "a group has {blocks_per_group} blocks, but a bitmap covers 1 to {most_blocks}"
        );
        require!(
            inodes_per_group > 0 && (!bounded || u64::from(inodes_per_group) <= bits),
            "a group has {inodes_per_group} inodes, but a bitmap covers 1 to {bits}"
        );
        require!(
            self.first_data_block.0 < blocks,
            "the block count is {blocks}"
        );
        let groups = (blocks - self.first_data_block.0).div_ceil(blocks_per_group.into());
        require!(
            groups <= GROUP_LIMIT,
            "{blocks} blocks make {groups} groups, and the limit is {GROUP_LIMIT}"
        );
        self.group_count = groups as u32;
        Ok(self)
    }

    /// The layout of an ext2, ext3 or ext4 file system, or the reason why there can be none.
    pub fn ext(superblock: &Superblock, ext: &ExtSuperblock) -> Result<Self, String> {
        let ExtSuperblock {
            blocks_per_cluster,
            descriptor_size,
            first_data_block,
            ..
        } = *ext;
        require!(
            blocks_per_cluster.is_power_of_two()
                && superblock
                    .blocks_per_group
                    .is_multiple_of(blocks_per_cluster),
            "a cluster of {blocks_per_cluster} blocks does not divide a group"
        );
        let smallest = if ext.has(Features::BIT64) { 64 } else { 32 };
        require!(
            descriptor_size.is_power_of_two() && (smallest..=1024).contains(&descriptor_size),
            "the descriptor size is {descriptor_size}, not a power of two from {smallest} to 1024"
        );
        let expected = BlockNo((superblock.block_size == 1024 && blocks_per_cluster == 1).into());
        require!(
            first_data_block == expected,
            "the first data block is {first_data_block}, not {expected}"
        );
        let layout = Self {
            features: ext.features,
            blocks_per_cluster,
            descriptor_size,
            first_data_block,
            reserved_gdt_blocks: ext.reserved_gdt_blocks.into(),
            first_meta_bg: ext.first_meta_bg,
            backup_groups: [ext.first_backup, ext.second_backup],
            ..Self::sized(superblock, Family::Ext)
        }
        .counted()?;

        let Self {
            inodes,
            inodes_per_group,
            group_count,
            first_inode,
            reserved_gdt_blocks,
            ..
        } = layout;
        require!(
            layout.blocks_per_group >= 8,
            "a group has only {} blocks",
            layout.blocks_per_group
        );
        require!(
            u64::from(group_count) * u64::from(inodes_per_group) == inodes.into(),
            "the inode count is {inodes}, but there are {group_count} groups of {inodes_per_group}"
        );
        require!(
            inodes_per_group >= layout.inodes_per_block(),
            "a group's inodes do not fill one block"
        );
        require!(
            (11..=inodes).contains(&first_inode.0),
            "the first ordinary inode is {first_inode}"
        );
        require!(
            reserved_gdt_blocks <= layout.pointers_per_block(),
            "{reserved_gdt_blocks} blocks are reserved for descriptors, more than the resize inode can hold"
        );
        require!(
            !layout.has(Features::META_BG) || layout.first_meta_bg <= layout.descriptor_blocks(),
            "the first meta group is {}, past the last",
            layout.first_meta_bg
        );
        Ok(layout)
    }
}
