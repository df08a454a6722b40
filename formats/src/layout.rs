//! Where a file system's groups and their fixed parts lie. Every size in here has been checked.

use crate::rows::{Dialect, ExtSuperblock, Features, Group, Part, ReadError, Superblock, Volume};
use crate::{BlockNo, GroupNo, InodeNo, Run};

/// Enough for 512 TiB of 4 KiB blocks.
pub const GROUP_LIMIT: u64 = 1 << 22;

/// Which rules place the metadata.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    /// ext2 as a classic dump describes it: without features, so the metadata is inferred.
    Classic,
    Ext,
    Mini {
        data_region: BlockNo,
    },
}

#[derive(Clone, Debug)]
pub struct Layout {
    pub family: Family,
    pub features: Features,
    pub blocks: u64,
    pub inodes: u32,
    pub block_size: u32,
    pub inode_size: u32,
    pub blocks_per_group: u32,
    pub inodes_per_group: u32,
    pub blocks_per_cluster: u32,
    pub descriptor_size: u32,
    pub first_inode: InodeNo,
    pub first_data_block: BlockNo,
    pub group_count: u32,
    reserved_gdt_blocks: u64,
    first_meta_bg: u32,
    backup_groups: [GroupNo; 2],
}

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
            (Some(mini), ..) => {
                Self::sized(superblock, Family::Mini { data_region: mini.data_region }).counted()
            }
            (_, Some(ext), _) => Self::ext(superblock, ext),
            (.., Dialect::Classic) => Self::sized(superblock, Family::Classic).counted(),
            _ => return incomplete("the dump has no EXT row; dump the image again".into()),
        };
        let layout = layout
            .map_err(|why| ReadError::Incomplete(format!("the SUPERBLOCK row is impossible: {why}")))?;

        let listed = &volume.groups[..volume.groups.len().min(layout.group_count as usize)];
        let in_order = listed.iter().zip(0..).take_while(|(group, index)| group.index.0 == *index).count();
        match listed.get(in_order) {
            Some(group) if (group.index.0 as usize) < in_order => incomplete(format!(
                "two GROUP rows for group {} differ; are two dumps in one file?",
                group.index
            )),
            None if in_order == layout.group_count as usize || excused(Part::Descriptor) => Ok(Some(layout)),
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
        let Self { blocks, block_size, inode_size, blocks_per_group, inodes_per_group, .. } = self;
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
        let most_blocks = if bounded { bits * u64::from(self.blocks_per_cluster) } else { u64::MAX };
        require!(
            (1..=most_blocks).contains(&blocks_per_group.into()),
            "a group has {blocks_per_group} blocks, but a bitmap covers 1 to {most_blocks}"
        );
        require!(
            inodes_per_group > 0 && (!bounded || u64::from(inodes_per_group) <= bits),
            "a group has {inodes_per_group} inodes, but a bitmap covers 1 to {bits}"
        );
        require!(self.first_data_block.0 < blocks, "the block count is {blocks}");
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
        let ExtSuperblock { blocks_per_cluster, descriptor_size, first_data_block, .. } = *ext;
        require!(
            blocks_per_cluster.is_power_of_two()
                && superblock.blocks_per_group.is_multiple_of(blocks_per_cluster),
            "a cluster of {blocks_per_cluster} blocks does not divide a group"
        );
        let smallest = if ext.has(Features::BIT64) { 64 } else { 32 };
        require!(
            descriptor_size.is_power_of_two() && (smallest..=1024).contains(&descriptor_size),
            "the descriptor size is {descriptor_size}, not a power of two from {smallest} to 1024"
        );
        let expected = BlockNo((superblock.block_size == 1024 && blocks_per_cluster == 1).into());
        require!(first_data_block == expected, "the first data block is {first_data_block}, not {expected}");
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

        let Self { inodes, inodes_per_group, group_count, first_inode, reserved_gdt_blocks, .. } = layout;
        require!(layout.blocks_per_group >= 8, "a group has only {} blocks", layout.blocks_per_group);
        require!(
            u64::from(group_count) * u64::from(inodes_per_group) == inodes.into(),
            "the inode count is {inodes}, but there are {group_count} groups of {inodes_per_group}"
        );
        require!(inodes_per_group >= layout.inodes_per_block(), "a group's inodes do not fill one block");
        require!((11..=inodes).contains(&first_inode.0), "the first ordinary inode is {first_inode}");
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

    /// Whether any of `features` is on.
    #[inline]
    pub fn has(&self, features: Features) -> bool {
        self.features.intersects(features)
    }

    /// Whether descriptors have checksums, without which their `UNINIT` flags mean nothing.
    pub fn has_group_checksums(&self) -> bool {
        self.has(Features::UNINIT_BG | Features::METADATA_CSUM)
    }

    #[inline]
    pub fn block_bytes(&self) -> u64 {
        self.block_size.into()
    }

    /// The byte at which `block` starts.
    #[inline]
    pub fn offset(&self, block: BlockNo) -> u64 {
        block.0.saturating_mul(self.block_bytes())
    }

    /// How many blocks `bytes` take.
    #[inline]
    pub fn blocks_for(&self, bytes: u64) -> u64 {
        (bytes >> self.block_size.trailing_zeros()) + u64::from(bytes & (self.block_bytes() - 1) != 0)
    }

    #[inline]
    pub fn pointers_per_block(&self) -> u64 {
        self.block_bytes() / 4
    }

    pub fn inodes_per_block(&self) -> u32 {
        self.block_size / self.inode_size
    }

    pub fn descriptors_per_block(&self) -> u32 {
        self.block_size / self.descriptor_size
    }

    pub fn descriptor_blocks(&self) -> u32 {
        self.group_count.div_ceil(self.descriptors_per_block())
    }

    pub fn groups(&self) -> impl DoubleEndedIterator<Item = GroupNo> + use<> {
        (0..self.group_count).map(GroupNo)
    }

    /// The blocks that belong to a group.
    #[inline]
    pub fn all_blocks(&self) -> Run<BlockNo> {
        Run::between(self.first_data_block.0, self.blocks)
    }

    pub fn all_inodes(&self) -> Run<InodeNo> {
        Run::new(InodeNo(1), self.inodes.into())
    }

    /// The blocks that a group's bitmap has room for, even past the end of the file system.
    pub fn group_span(&self, group: GroupNo) -> Run<BlockNo> {
        let per_group = u64::from(self.blocks_per_group);
        Run::new(self.first_data_block + u64::from(group.0) * per_group, per_group)
    }

    pub fn group_blocks(&self, group: GroupNo) -> Run<BlockNo> {
        self.group_span(group).clip(self.all_blocks())
    }

    pub fn group_inodes(&self, group: GroupNo) -> Run<InodeNo> {
        let per_group = u64::from(self.inodes_per_group);
        let start = u64::from(group.0) * per_group + 1;
        Run::between(start, start + per_group)
    }

    pub fn group_of_block(&self, block: BlockNo) -> GroupNo {
        GroupNo((block.0.saturating_sub(self.first_data_block.0) / u64::from(self.blocks_per_group)) as u32)
    }

    pub fn group_of_inode(&self, inode: InodeNo) -> GroupNo {
        GroupNo(inode.0.saturating_sub(1) / self.inodes_per_group)
    }

    /// The byte at which `inode` starts, if its group's table starts at `table`.
    pub fn inode_offset(&self, table: BlockNo, inode: InodeNo) -> u64 {
        let index = inode.0.saturating_sub(1) % self.inodes_per_group;
        self.offset(table).saturating_add(u64::from(index) * u64::from(self.inode_size))
    }

    pub fn table_blocks(&self) -> u64 {
        self.blocks_for(u64::from(self.inodes_per_group) * u64::from(self.inode_size))
    }

    /// A group's block bitmap, inode bitmap and inode table.
    pub fn tables(&self, group: &Group) -> [(Part, Run<BlockNo>); 3] {
        [
            (Part::BlockBitmap, Run::one(group.block_bitmap)),
            (Part::InodeBitmap, Run::one(group.inode_bitmap)),
            (Part::InodeTable, Run::new(group.inode_table, self.table_blocks())),
        ]
    }

    /// Where a group's bitmaps and table may lie.
    pub fn table_bounds(&self, group: GroupNo) -> Run<BlockNo> {
        if self.has(Features::FLEX_BG) { self.all_blocks() } else { self.group_blocks(group) }
    }

    /// Whether `blocks`, a bitmap or table of `group`, lie where they may.
    pub fn is_placed(&self, group: GroupNo, blocks: Run<BlockNo>) -> bool {
        blocks.start() != 0 && self.table_bounds(group).covers(blocks)
    }

    /// Widens `blocks` to whole units of allocation.
    #[inline]
    pub fn whole_clusters(&self, blocks: Run<BlockNo>) -> Run<BlockNo> {
        let mask = u64::from(self.blocks_per_cluster) - 1;
        Run::between(blocks.start() & !mask, blocks.end().saturating_add(mask) & !mask)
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

        let (first_descriptor_block, descriptors, reserved) = match (self.has(Features::META_BG), superblock)
        {
            (true, _) if meta_group >= self.first_meta_bg => {
                (meta_group, (position <= 1 || position == per_block - 1).into(), 0)
            }
            (_, None) => (0, 0, 0),
            (true, Some(_)) => (0, self.first_meta_bg, 0),
            (false, Some(_)) => (0, self.descriptor_blocks(), self.reserved_gdt_blocks),
        };
        let descriptors = Run::new(after, descriptors.into());
        let reserved_gdt = Run::new(BlockNo(descriptors.end()), reserved);
        let blocks = Run::between(start.0, reserved_gdt.end()).clip(self.all_blocks());
        GroupHeader { superblock, descriptors, first_descriptor_block, reserved_gdt, blocks }
    }

    /// The block of the primary table that holds the descriptor of `group`.
    pub fn descriptor_block(&self, group: GroupNo) -> BlockNo {
        let index = group.0 / self.descriptors_per_block();
        match self.has(Features::META_BG) && index >= self.first_meta_bg {
            true => self.header(GroupNo(index * self.descriptors_per_block())).descriptors.first(),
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
                let first_table = group.block_bitmap.min(group.inode_bitmap).min(group.inode_table);
                Run::between(0, first_table.0).clip(self.group_blocks(group.index))
            }
        };
        let bounds = self.all_blocks();
        std::iter::once(header).chain(self.tables(group).map(|(_, blocks)| blocks.clip(bounds)))
    }
}
