//! The structures of MiniVSFS.

use std::mem::offset_of;

use fsaudit_base::convert::Convert;
use zerocopy::IntoBytes;
use zerocopy::little_endian::{U16, U32, U64};

use crate::InodeNo;
use crate::name::until_nul;
use crate::raw::on_disk;

pub const MAGIC: u32 = 0x4d56_5346;
pub const VERSION: u32 = 1;
pub const BLOCK_SIZE: usize = 4096;
/// [`BLOCK_SIZE`], for arithmetic on offsets.
pub const BLOCK_BYTES: u64 = 4096;
pub const INODE_BYTES: u64 = 128;
pub const ENTRY_BYTES: u64 = 64;
pub const INODE_BITMAP_START: u64 = 1;
pub const DATA_BITMAP_START: u64 = 2;
pub const INODE_TABLE_START: u64 = 3;
pub const DIRECT_BLOCKS: usize = 12;
pub const ROOT: InodeNo = InodeNo(1);
pub const FILE_MODE: u16 = 0o100_000;
pub const DIRECTORY_MODE: u16 = 0o040_000;

on_disk! {
    pub struct RawSuperblock[116] {
        magic: U32,
        version: U32,
        block_size: U32,
        total_blocks: U64,
        inode_count: U64,
        inode_bitmap_start: U64,
        inode_bitmap_blocks: U64,
        data_bitmap_start: U64,
        data_bitmap_blocks: U64,
        inode_table_start: U64,
        inode_table_blocks: U64,
        data_region_start: U64,
        data_region_blocks: U64,
        root_inode: U64,
        mtime_epoch: U64,
        flags: U32,
        checksum: U32,
    }

    pub struct RawInode[128] {
        mode: U16,
        links: U16,
        uid: U32,
        gid: U32,
        size_bytes: U64,
        atime: U64,
        mtime: U64,
        ctime: U64,
        direct: [U32; DIRECT_BLOCKS],
        reserved: [U32; 3],
        proj_id: U32,
        uid16_gid16: U32,
        xattr_ptr: U64,
        inode_crc: U64,
    }

    pub struct RawEntry[64] {
        inode_no: U32,
        entry_type: u8,
        name: [u8; 58],
        checksum: u8,
    }
}

/// How many blocks a table of `inodes` takes.
pub fn table_blocks(inodes: u64) -> u64 {
    inodes.div_ceil(BLOCK_BYTES / INODE_BYTES)
}

/// How many blocks a root of `entries` takes.
pub fn root_blocks(entries: usize) -> u64 {
    entries.to_u64().div_ceil(BLOCK_BYTES / ENTRY_BYTES)
}

/// The checksum of the block that a superblock starts: of all but its last four bytes.
pub fn superblock_checksum(block: &[u8; BLOCK_SIZE]) -> u32 {
    let mut covered = *block;
    covered[offset_of!(RawSuperblock, checksum)..size_of::<RawSuperblock>()].fill(0);
    crc32fast::hash(&covered[..BLOCK_SIZE - size_of::<U32>()])
}

impl RawInode {
    pub fn computed_checksum(&self) -> u32 {
        crc32fast::hash(&self.as_bytes()[..offset_of!(Self, inode_crc)])
    }
}

impl RawEntry {
    pub fn computed_checksum(&self) -> u8 {
        let covered = &self.as_bytes()[..offset_of!(Self, checksum)];
        covered.iter().fold(0, |sum, byte| sum ^ byte)
    }

    pub fn name(&self) -> &[u8] {
        until_nul(&self.name)
    }
}
