//! Group descriptors: `struct ext4_group_desc` in Linux's `fs/ext4/ext4.h`.

use zerocopy::little_endian::{U16, U32};

use super::{RawSuperblock, Seed};
use crate::rows::{Features, Group, GroupFlags};
use crate::{
    BlockNo, Convert, EXT4_MIN_DESC_SIZE, GroupNo, Layout, high16, high32, join32, join64, low16,
    low32, on_disk, update,
};

const CHECKSUM_AT: usize = std::mem::offset_of!(RawDescriptor, bg_checksum);

on_disk! {
    /// Without `64bit` only the first half exists, and the second loads as zeros.
    /// `bg_refmap` is what ext2s makes of `bg_exclude_bitmap_lo`.
    pub struct RawDescriptor[64] {
        bg_block_bitmap_lo: U32,
        bg_inode_bitmap_lo: U32,
        bg_inode_table_lo: U32,
        bg_free_blocks_count_lo: U16,
        bg_free_inodes_count_lo: U16,
        bg_used_dirs_count_lo: U16,
        bg_flags: U16,
        bg_refmap: U32,
        bg_block_bitmap_csum_lo: U16,
        bg_inode_bitmap_csum_lo: U16,
        bg_itable_unused_lo: U16,
        bg_checksum: U16,
        bg_block_bitmap_hi: U32,
        bg_inode_bitmap_hi: U32,
        bg_inode_table_hi: U32,
        bg_free_blocks_count_hi: U16,
        bg_free_inodes_count_hi: U16,
        bg_used_dirs_count_hi: U16,
        bg_itable_unused_hi: U16,
        bg_exclude_bitmap_hi: U32,
        bg_block_bitmap_csum_hi: U16,
        bg_inode_bitmap_csum_hi: U16,
        bg_reserved: U32,
    }
}

fn split_count(value: u32) -> (U16, U16) {
    (low16(value).into(), high16(value).into())
}

fn split_block(block: BlockNo) -> (U32, U32) {
    (low32(block.0).into(), high32(block.0).into())
}

impl RawDescriptor {
    /// The block bitmap, inode bitmap and inode table.
    pub fn places(&self) -> [BlockNo; 3] {
        [
            BlockNo(join64(self.bg_block_bitmap_lo, self.bg_block_bitmap_hi)),
            BlockNo(join64(self.bg_inode_bitmap_lo, self.bg_inode_bitmap_hi)),
            BlockNo(join64(self.bg_inode_table_lo, self.bg_inode_table_hi)),
        ]
    }

    /// The row, but for what only the bitmaps can tell.
    pub fn row(&self, index: GroupNo, layout: &Layout, is_ext2s: bool) -> Group {
        let [block_bitmap, inode_bitmap, inode_table] = self.places();
        let per_group = u64::from(layout.blocks_per_group);
        // As the classic dialect has it, the first data block is not subtracted.
        let remaining = layout.blocks - u64::from(index.0) * per_group;
        let refmap = if is_ext2s { self.bg_refmap.get() } else { 0 };
        Group {
            index,
            blocks: remaining.min(per_group).to_u32(),
            inodes: layout.inodes_per_group,
            free_blocks: join32(self.bg_free_blocks_count_lo, self.bg_free_blocks_count_hi),
            free_inodes: join32(self.bg_free_inodes_count_lo, self.bg_free_inodes_count_hi),
            block_bitmap,
            inode_bitmap,
            inode_table,
            directories: join32(self.bg_used_dirs_count_lo, self.bg_used_dirs_count_hi),
            flags: GroupFlags::from_bits_retain(self.bg_flags.get()),
            unused_inodes: join32(self.bg_itable_unused_lo, self.bg_itable_unused_hi),
            refmap: BlockNo(refmap.into()),
            odd_block_padding: 0,
            odd_inode_padding: 0,
        }
    }

    /// Takes over everything that `group` says.
    pub fn set(&mut self, group: &Group) {
        (self.bg_block_bitmap_lo, self.bg_block_bitmap_hi) = split_block(group.block_bitmap);
        (self.bg_inode_bitmap_lo, self.bg_inode_bitmap_hi) = split_block(group.inode_bitmap);
        (self.bg_inode_table_lo, self.bg_inode_table_hi) = split_block(group.inode_table);
        (self.bg_free_blocks_count_lo, self.bg_free_blocks_count_hi) =
            split_count(group.free_blocks);
        (self.bg_free_inodes_count_lo, self.bg_free_inodes_count_hi) =
            split_count(group.free_inodes);
        (self.bg_used_dirs_count_lo, self.bg_used_dirs_count_hi) = split_count(group.directories);
        (self.bg_itable_unused_lo, self.bg_itable_unused_hi) = split_count(group.unused_inodes);
        self.bg_flags.set(group.flags.bits());
        if group.refmap != BlockNo::NONE {
            self.bg_refmap.set(group.refmap.0.to_u32());
        }
    }

    pub fn bitmap_checksum(&self, which: Bitmap) -> u32 {
        match which {
            Bitmap::Blocks => join32(self.bg_block_bitmap_csum_lo, self.bg_block_bitmap_csum_hi),
            Bitmap::Inodes => join32(self.bg_inode_bitmap_csum_lo, self.bg_inode_bitmap_csum_hi),
        }
    }

    pub fn set_bitmap_checksum(&mut self, which: Bitmap, checksum: u32) {
        match which {
            Bitmap::Blocks => {
                (self.bg_block_bitmap_csum_lo, self.bg_block_bitmap_csum_hi) = split_count(checksum)
            }
            Bitmap::Inodes => {
                (self.bg_inode_bitmap_csum_lo, self.bg_inode_bitmap_csum_hi) = split_count(checksum)
            }
        }
    }
}

/// One of a group's two bitmaps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Bitmap {
    Blocks,
    Inodes,
}

impl Bitmap {
    pub fn block(self, group: &Group) -> BlockNo {
        match self {
            Self::Blocks => group.block_bitmap,
            Self::Inodes => group.inode_bitmap,
        }
    }

    /// The flag that says that it has never been written.
    pub fn uninit(self) -> GroupFlags {
        match self {
            Self::Blocks => GroupFlags::BLOCK_UNINIT,
            Self::Inodes => GroupFlags::INODE_UNINIT,
        }
    }

    /// As much of the checksum as a descriptor has room for. It does not cover the padding.
    pub fn checksum(self, seed: Seed, layout: &Layout, bitmap: &[u8]) -> u32 {
        let bits = match self {
            Self::Blocks => layout.blocks_per_group / layout.blocks_per_cluster,
            Self::Inodes => layout.inodes_per_group,
        };
        let checksum = seed.of(&bitmap[..bits.to_usize() / 8]);
        let has_high_half = layout.descriptor_size > EXT4_MIN_DESC_SIZE;
        if has_high_half {
            checksum
        } else {
            low16(checksum).into()
        }
    }
}

/// The checksum of a whole descriptor, if the features call for one.
pub fn checksum(superblock: &RawSuperblock, group: GroupNo, descriptor: &[u8]) -> Option<u16> {
    static CRC16: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS);
    const WIDTH: usize = size_of::<U16>();

    let group = group.0.to_le_bytes();
    if let Some(seed) = superblock.checksums() {
        let checksum = seed.then(&group).of_all_but(descriptor, CHECKSUM_AT, WIDTH);
        return Some(low16(checksum));
    }
    if !superblock.features().contains(Features::UNINIT_BG) {
        return None;
    }
    // The older checksum skips its own field, where the newer takes it as zeros.
    let mut digest = CRC16.digest();
    digest.update(&superblock.s_uuid);
    digest.update(&group);
    digest.update(&descriptor[..CHECKSUM_AT]);
    digest.update(&descriptor[CHECKSUM_AT + WIDTH..]);
    Some(digest.finalize())
}

pub fn set_checksum(superblock: &RawSuperblock, group: GroupNo, descriptor: &mut [u8]) {
    if let Some(checksum) = checksum(superblock, group, descriptor) {
        update(descriptor, |raw: &mut RawDescriptor| {
            raw.bg_checksum.set(checksum)
        });
    }
}
