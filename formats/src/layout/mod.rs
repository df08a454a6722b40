//! Where a file system's groups and their fixed parts lie. Every size in here has been checked.

mod checks;
mod metadata;

pub use metadata::GroupHeader;

use crate::rows::{EntryType, Features, FileKind, Level};
use crate::{BlockNo, GroupNo, InodeNo, Run};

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

impl Layout {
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
        (bytes >> self.block_size.trailing_zeros())
            + u64::from(bytes & (self.block_bytes() - 1) != 0)
    }

    #[inline]
    pub fn pointers_per_block(&self) -> u64 {
        self.block_bytes() / 4
    }

    /// How many logical blocks direct and indirect pointers can reach.
    pub fn mappable_blocks(&self) -> u64 {
        let (level, start) = Level::of_slot(14, self.pointers_per_block());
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
        GroupNo(
            (block.0.saturating_sub(self.first_data_block.0) / u64::from(self.blocks_per_group))
                as u32,
        )
    }

    pub fn group_of_inode(&self, inode: InodeNo) -> GroupNo {
        GroupNo(inode.0.saturating_sub(1) / self.inodes_per_group)
    }

    /// The byte at which `inode` starts, if its group's table starts at `table`.
    pub fn inode_offset(&self, table: BlockNo, inode: InodeNo) -> u64 {
        let index = inode.0.saturating_sub(1) % self.inodes_per_group;
        self.offset(table)
            .saturating_add(u64::from(index) * u64::from(self.inode_size))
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
}
