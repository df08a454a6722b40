//! Rows about block groups and allocation.

use crate::{BlockNo, GroupNo, InodeNo};

bitflags::bitflags! {
    /// A group descriptor's flags: `EXT4_BG_*` in Linux's `fs/ext4/ext4.h`.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct GroupFlags: u16 {
        /// The inode bitmap and table have never been written.
        const INODE_UNINIT = 1;
        /// The block bitmap has never been written.
        const BLOCK_UNINIT = 2;
        /// The inode table has been filled with zeros.
        const ITABLE_ZEROED = 4;
    }
}

impl serde::Serialize for GroupFlags {
    fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_str(&super::Hex(self.bits().into()))
    }
}

row! {
    /// A block group.
    pub struct Group: "GROUP", owned = false, serde::Serialize {
        /// The group's index.
        index: GroupNo,
        /// The group's blocks. In the last group, the first data block is not subtracted.
        blocks: u32,
        /// The group's inodes.
        inodes: u32,
        /// The recorded count of free blocks (of clusters, with `bigalloc`).
        free_blocks: u32,
        /// The recorded count of free inodes.
        free_inodes: u32,
        /// The block of its block bitmap.
        block_bitmap: BlockNo,
        /// The block of its inode bitmap.
        inode_bitmap: BlockNo,
        /// The first block of its inode table.
        inode_table: BlockNo,
        @full
        /// The recorded count of directories.
        directories: u32,
        /// Bit 0: inodes are uninitialised. Bit 1: the block bitmap is. Bit 2: the table is zeroed.
        flags: GroupFlags,
        /// How many inodes at the end of the table have never been used.
        unused_inodes: u32,
        /// On ext2s, the first block of its counters; otherwise 0.
        refmap: BlockNo,
        /// How many bits past the group's last block differ from the padding value.
        odd_block_padding: u32,
        /// How many bits past the group's last inode differ from the padding value.
        odd_inode_padding: u32,
    }
}

row! {
    /// A primary descriptor that places metadata where none can be, or unlike its backup while it fails its checksum. The `GROUP` row comes from a backup.
    pub struct ReplacedGroup: "REPLACED", owned = false {
        /// The group.
        index: GroupNo,
        /// Where the primary puts the block bitmap.
        block_bitmap: BlockNo,
        /// Where it puts the inode bitmap.
        inode_bitmap: BlockNo,
        /// Where it puts the inode table.
        inode_table: BlockNo,
    }
}

row! {
    /// Blocks that the bitmaps call free. An uninitialised group is free apart from its metadata.
    pub(crate) struct FreeBlocks: "BFREE", owned = false {
        /// The first.
        first: BlockNo,
        @full
        /// How many.
        count: u64,
    }
}

row! {
    /// Inodes that the bitmaps call free.
    pub(crate) struct FreeInodes: "IFREE", owned = false {
        /// The first.
        first: InodeNo,
        @full
        /// How many.
        count: u64,
    }
}

row! {
    /// On ext2s, consecutive blocks with the same counter. Counters of 0 have no row.
    pub struct Refcount: "REFCOUNT", owned = false {
        /// The first block. The padding of the last group lies past the last block.
        first: BlockNo,
        /// How many.
        count: u64,
        /// The counter of each of those blocks.
        references: u32,
    }
}
