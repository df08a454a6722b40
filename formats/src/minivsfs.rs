//! The on-disk format of MiniVSFS.

use std::mem::offset_of;

use zerocopy::IntoBytes;
use zerocopy::little_endian::{U16, U32, U64};

use crate::rows::MiniLayout;
use crate::{Convert, InodeNo, load, on_disk, until_nul};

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

/// The fields from here to `flags` have 8 bytes, and all others 4.
const WIDE_FIELDS: std::ops::Range<usize> =
    offset_of!(RawSuperblock, total_blocks)..offset_of!(RawSuperblock, flags);

/// Tells MiniVSFS by its magic number, or else by the fields after it that never vary.
pub fn recognises(head: &[u8]) -> bool {
    let has_fixed_fields =
        |raw: RawSuperblock| is_little_endian(&raw) && has_bitmaps_in_place(&raw);
    head.starts_with(&MAGIC.to_le_bytes())
        || head.starts_with(&MAGIC.to_be_bytes())
        || has_fixed_fields(load(head))
        || has_fixed_fields(without_padding(head))
}

fn is_little_endian(raw: &RawSuperblock) -> bool {
    raw.version == VERSION || u64::from(raw.block_size.get()) == BLOCK_BYTES
}

fn has_bitmaps_in_place(raw: &RawSuperblock) -> bool {
    raw.inode_bitmap_start == INODE_BITMAP_START && raw.data_bitmap_start == DATA_BITMAP_START
}

/// Undoes the two mistakes that hide every other.
pub fn decode(head: &[u8]) -> (RawSuperblock, MiniLayout) {
    // A magic number that was copied as text is reversed too, but nothing after it is.
    if head.starts_with(&MAGIC.to_be_bytes()) && !is_little_endian(&load(head)) {
        return (from_big_endian(head), MiniLayout::BigEndian);
    }
    let unpadded = without_padding(head);
    if has_bitmaps_in_place(&unpadded) {
        return (unpadded, MiniLayout::Unpacked);
    }
    (load(head), MiniLayout::Packed)
}

fn from_big_endian(head: &[u8]) -> RawSuperblock {
    let mut bytes: [u8; size_of::<RawSuperblock>()] = load(head);
    let mut reverse_each = |fields: std::ops::Range<usize>, width| {
        bytes[fields].chunks_mut(width).for_each(<[u8]>::reverse)
    };
    reverse_each(0..WIDE_FIELDS.start, size_of::<u32>());
    reverse_each(WIDE_FIELDS, size_of::<u64>());
    reverse_each(
        WIDE_FIELDS.end..size_of::<RawSuperblock>(),
        size_of::<u32>(),
    );
    load(&bytes)
}

/// A compiler aligns the first wide field.
fn without_padding(head: &[u8]) -> RawSuperblock {
    const PADDED_START: usize = WIDE_FIELDS.start.next_multiple_of(size_of::<u64>());
    let mut bytes: [u8; size_of::<RawSuperblock>() + PADDED_START - WIDE_FIELDS.start] = load(head);
    bytes.copy_within(PADDED_START.., WIDE_FIELDS.start);
    load(&bytes)
}
