//! The sizes of a file system, and the arithmetic that follows from them.

use crate::rows::{EXT4_TIND_BLOCK, EntryType, Features, FileKind, Level};
use crate::{BlockNo, Convert, GroupNo, InodeNo, Run};

// From Linux's `fs/ext4/ext4.h`.
pub const EXT4_MIN_BLOCK_SIZE: u32 = 1024;
pub const EXT4_MAX_BLOCK_SIZE: u32 = 65536;
pub const EXT4_MIN_DESC_SIZE: u32 = 32;
pub const EXT4_MIN_DESC_SIZE_64BIT: u32 = 64;
pub const EXT4_MAX_DESC_SIZE: u32 = EXT4_MIN_BLOCK_SIZE;
/// The lowest number that the first ordinary inode can have.
pub const EXT4_GOOD_OLD_FIRST_INO: InodeNo = InodeNo(11);
/// The unit of an inode's `i_blocks`.
pub const SECTOR_SIZE: u64 = 512;
/// The size of a pointer in an indirect block.
pub const POINTER_SIZE: u64 = 4;

/// The block that holds the primary superblock. Only in blocks of 1 KiB does the boot area before
/// it take a whole block.
pub fn superblock_block(block_size: u32) -> BlockNo {
    BlockNo((block_size == EXT4_MIN_BLOCK_SIZE).into())
}

/// The most blocks that mke2fs puts in a group: as many as one bitmap covers and the 16 bits of a
/// descriptor's counts can hold.
pub fn largest_group(block_size: u32) -> u32 {
    const EXT2_MAX_BLOCKS_PER_GROUP: u32 = (1 << 16) - 8;
    (block_size * 8).min(EXT2_MAX_BLOCKS_PER_GROUP)
}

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

/// Every size in here has been checked, so that none of this arithmetic can fail.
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
    pub(super) reserved_gdt_blocks: u64,
    pub(super) first_meta_bg: u32,
    pub(super) backup_groups: [GroupNo; 2],
}

impl Layout {
    /// Whether every one of `features` is on.
    #[inline]
    pub fn has(&self, features: Features) -> bool {
        self.features.contains(features)
    }

    /// Whether descriptors have checksums, without which their `UNINIT` flags mean nothing.
    pub fn has_group_checksums(&self) -> bool {
        self.has(Features::UNINIT_BG) || self.has(Features::METADATA_CSUM)
    }

    #[inline]
    pub fn is_mini(&self) -> bool {
        matches!(self.family, Family::Mini { .. })
    }

    /// The block size, for arithmetic on offsets.
    #[inline]
    pub fn block_bytes(&self) -> u64 {
        self.block_size.into()
    }

    /// The block size, as the length of a buffer.
    #[inline]
    pub fn block_len(&self) -> usize {
        self.block_size.to_usize()
    }

    /// The inode size, as the length of a buffer.
    #[inline]
    pub fn inode_len(&self) -> usize {
        self.inode_size.to_usize()
    }

    #[inline]
    pub fn sectors_per_block(&self) -> u64 {
        self.block_bytes() / SECTOR_SIZE
    }

    /// The byte at which `block` starts.
    #[inline]
    pub fn offset(&self, block: BlockNo) -> u64 {
        self.bytes_in(block.0)
    }

    /// How many bytes so many blocks hold.
    #[inline]
    pub fn bytes_in(&self, blocks: u64) -> u64 {
        blocks.saturating_mul(self.block_bytes())
    }

    /// How many blocks `bytes` take. The size is a power of two, which spares a division.
    #[inline]
    pub fn blocks_for(&self, bytes: u64) -> u64 {
        let whole = bytes >> self.block_size.trailing_zeros();
        let rest = bytes & (self.block_bytes() - 1);
        whole + u64::from(rest != 0)
    }

    #[inline]
    pub fn pointers_per_block(&self) -> u64 {
        self.block_bytes() / POINTER_SIZE
    }

    /// How many logical blocks direct and indirect pointers can reach.
    pub fn mappable_blocks(&self) -> u64 {
        let (level, start) = Level::of_slot(EXT4_TIND_BLOCK, self.pointers_per_block());
        start.0 + level.span(self.pointers_per_block())
    }

    /// The type byte of an entry for an inode of that kind.
    pub fn entry_type(&self, kind: FileKind) -> EntryType {
        if self.has(Features::FILETYPE) {
            kind.into()
        } else {
            EntryType::UNKNOWN
        }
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

    pub fn last_group(&self) -> GroupNo {
        GroupNo(self.group_count - 1)
    }

    /// The blocks that belong to a group.
    #[inline]
    pub fn all_blocks(&self) -> Run<BlockNo> {
        Run::between(self.first_data_block.0, self.blocks)
    }

    /// Whether `blocks` lie in the file system, and after block 0, which no pointer can name.
    #[inline]
    pub fn may_point_to(&self, blocks: Run<BlockNo>) -> bool {
        blocks.first() != BlockNo::NONE && self.all_blocks().covers(blocks)
    }

    pub fn all_inodes(&self) -> Run<InodeNo> {
        Run::new(InodeNo(1), self.inodes.into())
    }

    /// The blocks that a group's bitmap has room for, even past the end of the file system.
    pub fn group_span(&self, group: GroupNo) -> Run<BlockNo> {
        let per_group = u64::from(self.blocks_per_group);
        Run::new(
            self.first_data_block + u64::from(group.0) * per_group,
            per_group,
        )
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
        let position = block.0.saturating_sub(self.first_data_block.0);
        GroupNo((position / u64::from(self.blocks_per_group)).to_u32())
    }

    pub fn group_of_inode(&self, inode: InodeNo) -> GroupNo {
        GroupNo(inode.0.saturating_sub(1) / self.inodes_per_group)
    }

    /// The byte at which `inode` starts, if its group's table starts at `table`.
    pub fn inode_offset(&self, table: BlockNo, inode: InodeNo) -> u64 {
        let slot = inode.0.saturating_sub(1) % self.inodes_per_group;
        let within = u64::from(slot) * u64::from(self.inode_size);
        self.offset(table).saturating_add(within)
    }

    pub fn table_blocks(&self) -> u64 {
        self.blocks_for(u64::from(self.inodes_per_group) * u64::from(self.inode_size))
    }

    /// Widens `blocks` to whole units of allocation.
    #[inline]
    pub fn whole_clusters(&self, blocks: Run<BlockNo>) -> Run<BlockNo> {
        let mask = u64::from(self.blocks_per_cluster) - 1;
        Run::between(
            blocks.start() & !mask,
            blocks.end().saturating_add(mask) & !mask,
        )
    }

    /// How many blocks are allocated to hold `bytes`.
    pub fn allocation_for(&self, bytes: u64) -> u64 {
        self.whole_clusters(Run::between(0, self.blocks_for(bytes)))
            .len()
    }
}
