//! Rows that only MiniVSFS has.

use super::Hex;
use crate::{BlockNo, Timestamp};

keywords! {
    /// How a MiniVSFS superblock is laid out.
    pub enum MiniLayout {
        /// Little-endian and packed, as the format requires.
        Packed = "packed",
        /// Every number has its bytes reversed.
        BigEndian = "big-endian",
        /// A compiler has padded the fields to their alignment.
        Unpacked = "unpacked",
    }
}

row! {
    /// The rest of a MiniVSFS superblock. Only a packed one with a possible layout is followed by a group.
    pub struct MiniSuperblock: "MINIVSFS", owned = false {
        /// `packed`, `big-endian` or `unpacked`. The other cells are decoded accordingly.
        layout: MiniLayout,
        /// The version: 1.
        version: u32,
        /// Bytes in a block: 4096.
        block_size: u32,
        /// Blocks in the image.
        blocks: u64,
        /// Inodes in the table.
        inodes: u64,
        /// The first block of the inode bitmap.
        inode_bitmap: BlockNo,
        /// The length of the inode bitmap in blocks.
        inode_bitmap_blocks: u64,
        /// The first block of the data bitmap.
        data_bitmap: BlockNo,
        /// The length of the data bitmap in blocks.
        data_bitmap_blocks: u64,
        /// The first block of the inode table.
        inode_table: BlockNo,
        /// The length of the inode table in blocks.
        inode_table_blocks: u64,
        /// The first block of the data region.
        data_region: BlockNo,
        /// The length of the data region in blocks.
        data_region_blocks: u64,
        /// The root's inode: 1.
        root: u64,
        /// When it was built, in seconds since 1970.
        written: Timestamp,
        /// Flags: 0.
        flags: Hex,
    }
}

row! {
    /// The fields of a MiniVSFS inode that must be 0. An inode in which all are 0 has no row.
    pub struct MiniInode: "MINI_INODE", owned = true {
        /// The three reserved words, combined by OR.
        reserved: Hex,
        /// The 16-bit owner and group.
        uid16_gid16: Hex,
        /// The attribute pointer.
        xattr_pointer: u64,
    }
}

row! {
    /// A wrong magic number in a superblock that is otherwise that of MiniVSFS.
    pub struct MiniMagic: "MINI_MAGIC", owned = false {
        /// The first four bytes, read little-endian.
        magic: Hex,
    }
}
