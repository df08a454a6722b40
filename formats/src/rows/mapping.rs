//! Rows that say which blocks a file holds.

use super::Hex;
use crate::{BlockNo, Convert, LogicalBlock, Pointer, Run};

/// How many of an inode's pointers name data blocks. Linux has these in `fs/ext4/ext4.h`.
pub const EXT4_NDIR_BLOCKS: usize = 12;
/// The slot of the pointer to the single indirect block.
pub const EXT4_IND_BLOCK: usize = EXT4_NDIR_BLOCKS;
/// The slot of the pointer to the double indirect block.
pub const EXT4_DIND_BLOCK: usize = EXT4_IND_BLOCK + 1;
/// The slot of the pointer to the triple indirect block.
pub const EXT4_TIND_BLOCK: usize = EXT4_DIND_BLOCK + 1;
/// How many pointers an inode has.
pub const EXT4_N_BLOCKS: usize = EXT4_TIND_BLOCK + 1;

keywords! {
    /// How many layers of pointers lie between a block and data.
    pub enum Level {
        /// A data block.
        Data = "0",
        /// A block of pointers to data.
        Single = "1",
        /// A block of pointers to single indirect blocks.
        Double = "2",
        /// A block of pointers to double indirect blocks.
        Triple = "3",
    }
}

impl Level {
    /// The level of what a block of this level points to.
    #[inline]
    pub fn below(self) -> Self {
        match self {
            Self::Triple => Self::Double,
            Self::Double => Self::Single,
            Self::Single | Self::Data => Self::Data,
        }
    }

    /// How many logical blocks a block of this level stands for.
    #[inline]
    pub fn span(self, pointers_per_block: u64) -> u64 {
        match self {
            Self::Data => 1,
            Self::Single => pointers_per_block,
            Self::Double => pointers_per_block.pow(2),
            Self::Triple => pointers_per_block.pow(3),
        }
    }

    /// The level and first logical block of each of an inode's 15 pointers.
    #[inline]
    pub fn of_slot(slot: usize, pointers_per_block: u64) -> (Self, LogicalBlock) {
        let single = LogicalBlock(EXT4_NDIR_BLOCKS.to_u64());
        let double = single + Self::Single.span(pointers_per_block);
        match slot {
            ..EXT4_NDIR_BLOCKS => (Self::Data, LogicalBlock(slot.to_u64())),
            EXT4_IND_BLOCK => (Self::Single, single),
            EXT4_DIND_BLOCK => (Self::Double, double),
            _ => (Self::Triple, double + Self::Double.span(pointers_per_block)),
        }
    }
}

row! {
    /// Pointers in an indirect block. Outside ext2s, a block that one inode reaches twice is read once.
    pub struct Indirect: "INDIRECT", owned = true {
        /// The level of the block being read: 1 holds pointers to data.
        level: Level,
        /// The first logical block that the pointer covers.
        logical: LogicalBlock,
        /// The block being read.
        holder: Pointer,
        /// The block pointed to.
        target: Pointer,
        @full
        /// How many following slots point to the following blocks. Only level 1 has such runs.
        following: u16,
    }
}

impl Indirect {
    /// How many pointers the row stands for.
    #[inline]
    pub fn count(&self) -> u64 {
        1 + u64::from(self.following)
    }
}

/// A node's place in a depth-first walk of its extent tree. The root, in the inode, is 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId(pub u32);

impl NodeId {
    /// The node in the inode.
    pub const ROOT: Self = Self(0);
}

row! {
    /// A node of an extent tree and the index entry that leads to it.
    /// A root that is a well-formed leaf with room for four extents has no row.
    pub struct ExtentNode: "EXTENT_NODE", owned = true {
        /// The node's place in a depth-first walk. The root is 0.
        node: NodeId,
        /// The node that points to it.
        parent: NodeId,
        /// The first logical block, according to the parent.
        key: LogicalBlock,
        /// The node's block, or 0 for the root.
        block: BlockNo,
        /// 1 if the block was read. A block outside the file system, or reached twice, is not.
        read: bool,
        /// 0xf30a in a node. The entries of a malformed node are not followed.
        magic: Hex,
        /// Entries in use.
        entries: u16,
        /// Entries that it claims room for.
        capacity: u16,
        /// Layers of nodes below it.
        depth: u16,
    }
}

row! {
    /// An extent.
    pub struct Extent: "EXTENT", owned = true {
        /// The extent's first logical block.
        logical: LogicalBlock,
        /// The extent's first block.
        block: BlockNo,
        /// How many blocks.
        count: u16,
        /// 1 if the blocks are allocated but read as zeros.
        unwritten: bool,
        /// The leaf that holds it.
        node: NodeId,
        /// The extent's position in that leaf.
        slot: u16,
    }
}

row! {
    /// On the Hurd, the block that names the program behind an inode.
    pub struct Translator: "TRANSLATOR", owned = true {
        /// That block.
        block: BlockNo,
    }
}

/// Blocks that an inode holds, however they are mapped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mapped {
    /// What the blocks hold. Nodes of an extent tree count as [`Level::Single`].
    pub level: Level,
    /// The first logical block that they stand for.
    pub logical: LogicalBlock,
    /// The first block.
    pub first: Pointer,
    /// How many.
    pub count: u64,
    /// Whether they read as zeros.
    pub unwritten: bool,
}

impl Mapped {
    /// Blocks that are not marked as unwritten.
    #[inline]
    pub fn written(level: Level, logical: LogicalBlock, first: Pointer, count: u64) -> Self {
        Self {
            level,
            logical,
            first,
            count,
            unwritten: false,
        }
    }
    /// The blocks, unless the pointer is negative.
    #[inline]
    pub fn blocks(&self) -> Option<Run<BlockNo>> {
        u64::try_from(self.first.0)
            .ok()
            .map(|first| Run::new(BlockNo(first), self.count))
    }

    /// The logical blocks, if these are data.
    #[inline]
    pub fn data(&self) -> Option<Run<LogicalBlock>> {
        (self.level == Level::Data).then(|| Run::new(self.logical, self.count))
    }
}
