//! Makes a [`Layout`] from superblock rows, or says why their sizes are impossible.

use super::geometry::{
    EXT4_GOOD_OLD_FIRST_INO, EXT4_MAX_BLOCK_SIZE, EXT4_MAX_DESC_SIZE, EXT4_MIN_BLOCK_SIZE,
    EXT4_MIN_DESC_SIZE, EXT4_MIN_DESC_SIZE_64BIT, Family, Layout, superblock_block,
};
use crate::rows::{Dialect, ExtSuperblock, Features, Part, Superblock, Volume};
use crate::{BlockNo, Convert, InodeNo, ReadError};

/// Enough for 512 TiB of 4 KiB blocks.
const GROUP_LIMIT: u64 = 1 << 22;
const SMALLEST_INODE: u32 = 128;
/// A group has at least the blocks that one byte of a bitmap covers.
const SMALLEST_GROUP: u32 = 8;

/// A size that no file system can have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ImpossibleSize {
    #[error("the block size is {0}, not a power of two from 1024 to 65536")]
    BlockSize(u32),
    #[error("the inode size is {0}, not a power of two from 128 to the block size")]
    InodeSize(u32),
    #[error("a group has {blocks} blocks, but a bitmap covers 1 to {most}")]
    BlocksPerGroup { blocks: u32, most: u64 },
    #[error("a group has {inodes} inodes, but a bitmap covers 1 to {most}")]
    InodesPerGroup { inodes: u32, most: u64 },
    #[error("the block count is {0}")]
    BlockCount(u64),
    #[error("{blocks} blocks make {groups} groups, and the limit is {GROUP_LIMIT}")]
    GroupCount { blocks: u64, groups: u64 },
    #[error("a cluster of {0} blocks does not divide a group")]
    ClusterSize(u32),
    #[error("the descriptor size is {size}, not a power of two from {least} to 1024")]
    DescriptorSize { size: u32, least: u32 },
    #[error("the first data block is {found}, not {expected}")]
    FirstDataBlock { found: BlockNo, expected: BlockNo },
    #[error("a group has only {0} blocks")]
    TinyGroup(u32),
    #[error("the inode count is {inodes}, but there are {groups} groups of {per_group}")]
    InodeCount {
        inodes: u32,
        groups: u32,
        per_group: u32,
    },
    #[error("a group's inodes do not fill one block")]
    TinyInodeTable,
    #[error("the first ordinary inode is {0}")]
    FirstInode(InodeNo),
    #[error("{0} blocks are reserved for descriptors, more than the resize inode can hold")]
    ReservedGdt(u64),
    #[error("the first meta group is {0}, past the last")]
    FirstMetaGroup(u32),
}

fn incomplete(why: impl Into<String>) -> ReadError {
    ReadError::Incomplete(why.into())
}

fn require(holds: bool, otherwise: ImpossibleSize) -> Result<(), ImpossibleSize> {
    if holds { Ok(()) } else { Err(otherwise) }
}

fn is_power_of_two_between(value: u32, least: u32, most: u32) -> bool {
    value.is_power_of_two() && (least..=most).contains(&value)
}

fn is_unreadable(volume: &Volume, part: Part) -> bool {
    volume.unreadable.iter().any(|row| row.part == part)
}

impl Layout {
    /// The layout that `volume` describes; none if it says that no superblock is usable.
    pub fn of(volume: &Volume) -> Result<Option<Self>, ReadError> {
        let superblock = match &volume.superblock {
            Some(superblock) => superblock,
            None if is_unreadable(volume, Part::Superblock) => return Ok(None),
            None => {
                return Err(incomplete(
                    "the dump has no SUPERBLOCK row; dump the image again",
                ));
            }
        };
        let layout = if let Some(mini) = &volume.mini {
            let data_region = mini.data_region;
            Self::unchecked(superblock, Family::Mini { data_region }).with_groups()
        } else if let Some(ext) = &volume.ext {
            Self::ext(superblock, ext)
        } else if volume.dialect() == Dialect::Classic {
            Self::unchecked(superblock, Family::Classic).with_groups()
        } else {
            return Err(incomplete("the dump has no EXT row; dump the image again"));
        };
        let layout = layout.map_err(|why| {
            incomplete(format!(
                "the SUPERBLOCK row is impossible: {why}; audit the image itself"
            ))
        })?;
        layout.check_group_rows(volume)?;
        Ok(Some(layout))
    }

    /// The layout of an ext2, ext3 or ext4 file system, or the reason why there can be none.
    pub fn ext(superblock: &Superblock, ext: &ExtSuperblock) -> Result<Self, ImpossibleSize> {
        let layout = Self {
            features: ext.features,
            blocks_per_cluster: ext.blocks_per_cluster,
            descriptor_size: ext.descriptor_size,
            first_data_block: ext.first_data_block,
            reserved_gdt_blocks: ext.reserved_gdt_blocks.into(),
            first_meta_bg: ext.first_meta_bg,
            backup_groups: [ext.first_backup, ext.second_backup],
            ..Self::unchecked(superblock, Family::Ext)
        };
        layout.check_ext_units()?;
        let layout = layout.with_groups()?;
        layout.check_ext_counts()?;
        Ok(layout)
    }

    pub(super) fn unchecked(superblock: &Superblock, family: Family) -> Self {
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
            descriptor_size: EXT4_MIN_DESC_SIZE,
            first_inode: superblock.first_inode,
            first_data_block: superblock_block(superblock.block_size),
            group_count: 0,
            reserved_gdt_blocks: 0,
            first_meta_bg: 0,
            backup_groups: Default::default(),
        }
    }

    /// Checks what every family needs, and counts the groups.
    fn with_groups(self) -> Result<Self, ImpossibleSize> {
        let Self {
            blocks,
            block_size,
            inode_size,
            ..
        } = self;
        require(
            is_power_of_two_between(block_size, EXT4_MIN_BLOCK_SIZE, EXT4_MAX_BLOCK_SIZE),
            ImpossibleSize::BlockSize(block_size),
        )?;
        require(
            is_power_of_two_between(inode_size, SMALLEST_INODE, block_size),
            ImpossibleSize::InodeSize(inode_size),
        )?;
        self.check_group_size()?;
        require(
            self.first_data_block.0 < blocks,
            ImpossibleSize::BlockCount(blocks),
        )?;
        let groups = self
            .all_blocks()
            .len()
            .div_ceil(self.blocks_per_group.into());
        require(
            groups <= GROUP_LIMIT,
            ImpossibleSize::GroupCount { blocks, groups },
        )?;
        Ok(Self {
            group_count: groups.to_u32(),
            ..self
        })
    }

    /// Each of a group's bitmaps is one block. Not so in MiniVSFS, whose bitmap starts at the data
    /// region.
    fn check_group_size(&self) -> Result<(), ImpossibleSize> {
        let bits = self.block_bytes() * 8;
        let blocks = self.blocks_per_group;
        let most = if self.is_mini() {
            u64::MAX
        } else {
            bits * u64::from(self.blocks_per_cluster)
        };
        require(
            (1..=most).contains(&blocks.into()),
            ImpossibleSize::BlocksPerGroup { blocks, most },
        )?;

        let inodes = self.inodes_per_group;
        let fits = self.is_mini() || u64::from(inodes) <= bits;
        require(
            inodes > 0 && fits,
            ImpossibleSize::InodesPerGroup { inodes, most: bits },
        )
    }

    fn check_ext_units(&self) -> Result<(), ImpossibleSize> {
        let cluster = self.blocks_per_cluster;
        require(
            cluster.is_power_of_two() && self.blocks_per_group.is_multiple_of(cluster),
            ImpossibleSize::ClusterSize(cluster),
        )?;

        let size = self.descriptor_size;
        let least = if self.has(Features::BIT64) {
            EXT4_MIN_DESC_SIZE_64BIT
        } else {
            EXT4_MIN_DESC_SIZE
        };
        require(
            is_power_of_two_between(size, least, EXT4_MAX_DESC_SIZE),
            ImpossibleSize::DescriptorSize { size, least },
        )?;

        let found = self.first_data_block;
        let expected = if cluster == 1 {
            superblock_block(self.block_size)
        } else {
            BlockNo(0)
        };
        require(
            found == expected,
            ImpossibleSize::FirstDataBlock { found, expected },
        )
    }

    fn check_ext_counts(&self) -> Result<(), ImpossibleSize> {
        let Self {
            inodes,
            group_count: groups,
            inodes_per_group: per_group,
            first_inode,
            ..
        } = *self;
        require(
            self.blocks_per_group >= SMALLEST_GROUP,
            ImpossibleSize::TinyGroup(self.blocks_per_group),
        )?;
        require(
            groups.checked_mul(per_group) == Some(inodes),
            ImpossibleSize::InodeCount {
                inodes,
                groups,
                per_group,
            },
        )?;
        require(
            per_group >= self.inodes_per_block(),
            ImpossibleSize::TinyInodeTable,
        )?;
        require(
            (EXT4_GOOD_OLD_FIRST_INO..=InodeNo(inodes)).contains(&first_inode),
            ImpossibleSize::FirstInode(first_inode),
        )?;
        require(
            self.reserved_gdt_blocks <= self.pointers_per_block(),
            ImpossibleSize::ReservedGdt(self.reserved_gdt_blocks),
        )?;
        require(
            !self.has(Features::META_BG) || self.first_meta_bg <= self.descriptor_blocks(),
            ImpossibleSize::FirstMetaGroup(self.first_meta_bg),
        )
    }

    /// Each group has one row, unless the volume says that the last descriptors are unreadable.
    fn check_group_rows(&self, volume: &Volume) -> Result<(), ReadError> {
        let groups = self.group_count;
        for expected in self.groups() {
            match volume.groups.get(expected.position()).map(|row| row.index) {
                Some(found) if found == expected => {}
                Some(found) if found < expected => {
                    return Err(incomplete(format!(
                        "two GROUP rows for group {found} differ; are two dumps in one file?"
                    )));
                }
                None if is_unreadable(volume, Part::Descriptor) => break,
                _ => {
                    return Err(incomplete(format!(
                        "the SUPERBLOCK row implies {groups} groups, but group {expected} has no GROUP row; \
                         dump the image again"
                    )));
                }
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What is wrong with a small ext2 after `change` has had its way with the rows.
    fn fault(change: impl FnOnce(&mut Superblock, &mut ExtSuperblock)) -> ImpossibleSize {
        let mut superblock = Superblock {
            blocks: 100,
            inodes: 16,
            block_size: 1024,
            inode_size: 128,
            blocks_per_group: 8192,
            inodes_per_group: 16,
            first_inode: InodeNo(11),
        };
        let mut ext = ExtSuperblock {
            first_data_block: BlockNo(1),
            blocks_per_cluster: 1,
            descriptor_size: 32,
            ..ExtSuperblock::default()
        };
        assert_eq!(Layout::ext(&superblock, &ext).unwrap().group_count, 1);
        change(&mut superblock, &mut ext);
        Layout::ext(&superblock, &ext).unwrap_err()
    }

    #[test]
    fn a_block_size_is_a_power_of_two() {
        let found = fault(|row, ext| {
            row.block_size = 3000;
            ext.first_data_block = BlockNo(0);
        });
        assert_eq!(found, ImpossibleSize::BlockSize(3000));
    }

    #[test]
    fn an_inode_fits_a_block() {
        assert_eq!(
            fault(|row, _| row.inode_size = 2048),
            ImpossibleSize::InodeSize(2048)
        );
    }

    #[test]
    fn a_group_has_blocks() {
        assert_eq!(
            fault(|row, _| row.blocks_per_group = 0),
            ImpossibleSize::BlocksPerGroup {
                blocks: 0,
                most: 8192
            }
        );
    }

    #[test]
    fn the_inodes_of_a_group_fit_one_bitmap() {
        assert_eq!(
            fault(|row, _| row.inodes_per_group = 8193),
            ImpossibleSize::InodesPerGroup {
                inodes: 8193,
                most: 8192
            }
        );
    }

    #[test]
    fn a_file_system_has_blocks() {
        assert_eq!(
            fault(|row, _| row.blocks = 1),
            ImpossibleSize::BlockCount(1)
        );
    }

    #[test]
    fn the_number_of_groups_is_limited() {
        assert_eq!(
            fault(|row, _| row.blocks = 1 << 40),
            ImpossibleSize::GroupCount {
                blocks: 1 << 40,
                groups: 1 << 27
            }
        );
    }

    #[test]
    fn a_cluster_divides_a_group() {
        assert_eq!(
            fault(|_, ext| ext.blocks_per_cluster = 3),
            ImpossibleSize::ClusterSize(3)
        );
    }

    #[test]
    fn with_64bit_a_descriptor_has_both_halves() {
        assert_eq!(
            fault(|_, ext| ext.features = Features::BIT64),
            ImpossibleSize::DescriptorSize {
                size: 32,
                least: 64
            }
        );
    }

    #[test]
    fn group_0_starts_at_the_superblock() {
        let expected = ImpossibleSize::FirstDataBlock {
            found: BlockNo(0),
            expected: BlockNo(1),
        };
        assert_eq!(fault(|_, ext| ext.first_data_block = BlockNo(0)), expected);
    }

    #[test]
    fn a_group_fills_a_byte_of_its_bitmap() {
        assert_eq!(
            fault(|row, _| row.blocks_per_group = 7),
            ImpossibleSize::TinyGroup(7)
        );
    }

    #[test]
    fn the_groups_add_up_to_the_inode_count() {
        assert_eq!(
            fault(|row, _| row.inodes = 17),
            ImpossibleSize::InodeCount {
                inodes: 17,
                groups: 1,
                per_group: 16
            }
        );
    }

    #[test]
    fn an_inode_table_fills_a_block() {
        let found = fault(|row, _| {
            row.inodes = 4;
            row.inodes_per_group = 4;
        });
        assert_eq!(found, ImpossibleSize::TinyInodeTable);
    }

    #[test]
    fn ten_inodes_are_reserved() {
        assert_eq!(
            fault(|row, _| row.first_inode = InodeNo(10)),
            ImpossibleSize::FirstInode(InodeNo(10))
        );
    }

    #[test]
    fn reserved_descriptor_blocks_fit_the_resize_inode() {
        assert_eq!(
            fault(|_, ext| ext.reserved_gdt_blocks = 257),
            ImpossibleSize::ReservedGdt(257)
        );
    }

    #[test]
    fn the_first_meta_group_exists() {
        let found = fault(|_, ext| {
            ext.features = Features::META_BG;
            ext.first_meta_bg = 2;
        });
        assert_eq!(found, ImpossibleSize::FirstMetaGroup(2));
    }
}
