//! Group descriptors.

use zerocopy::little_endian::{U16, U32};

use super::checksum::Seed;
use super::superblock::RawSuperblock;
use crate::layout::Layout;
use crate::raw::{on_disk, update};
use crate::rows::{Features, Group, GroupFlags};
use crate::{BlockNo, GroupNo};

const CHECKSUM_AT: usize = std::mem::offset_of!(RawDescriptor, bg_checksum);

on_disk! {
    /// Without `64bit` only the first half exists, and the second loads as zeros.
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

fn join(low: U16, high: U16) -> u32 {
    u32::from(high.get()) << 16 | u32::from(low.get())
}

fn split(value: u32) -> (U16, U16) {
    (U16::new(value as u16), U16::new((value >> 16) as u16))
}

impl RawDescriptor {
    /// The block bitmap, inode bitmap and inode table.
    pub fn places(&self) -> [BlockNo; 3] {
        [
            (self.bg_block_bitmap_lo, self.bg_block_bitmap_hi),
            (self.bg_inode_bitmap_lo, self.bg_inode_bitmap_hi),
            (self.bg_inode_table_lo, self.bg_inode_table_hi),
        ]
        .map(|(low, high)| BlockNo(u64::from(high.get()) << 32 | u64::from(low.get())))
    }

    /// The row, but for what only the bitmaps can tell.
    pub fn row(&self, index: GroupNo, layout: &Layout, is_ext2s: bool) -> Group {
        let [block_bitmap, inode_bitmap, inode_table] = self.places();
        let per_group = u64::from(layout.blocks_per_group);
        Group {
            index,
            blocks: (layout.blocks - u64::from(index.0) * per_group).min(per_group) as u32,
            inodes: layout.inodes_per_group,
            free_blocks: join(self.bg_free_blocks_count_lo, self.bg_free_blocks_count_hi),
            free_inodes: join(self.bg_free_inodes_count_lo, self.bg_free_inodes_count_hi),
            block_bitmap,
            inode_bitmap,
            inode_table,
            directories: join(self.bg_used_dirs_count_lo, self.bg_used_dirs_count_hi),
            flags: GroupFlags::from_bits_retain(self.bg_flags.get()),
            unused_inodes: join(self.bg_itable_unused_lo, self.bg_itable_unused_hi),
            refmap: BlockNo(if is_ext2s {
                self.bg_refmap.get().into()
            } else {
                0
            }),
            odd_block_padding: 0,
            odd_inode_padding: 0,
        }
    }

    /// Takes over everything that `group` says.
    pub fn set(&mut self, group: &Group) {
        let halves = |block: BlockNo| (U32::new(block.0 as u32), U32::new((block.0 >> 32) as u32));
        (self.bg_block_bitmap_lo, self.bg_block_bitmap_hi) = halves(group.block_bitmap);
        (self.bg_inode_bitmap_lo, self.bg_inode_bitmap_hi) = halves(group.inode_bitmap);
        (self.bg_inode_table_lo, self.bg_inode_table_hi) = halves(group.inode_table);
        (self.bg_free_blocks_count_lo, self.bg_free_blocks_count_hi) = split(group.free_blocks);
        (self.bg_free_inodes_count_lo, self.bg_free_inodes_count_hi) = split(group.free_inodes);
        (self.bg_used_dirs_count_lo, self.bg_used_dirs_count_hi) = split(group.directories);
        (self.bg_itable_unused_lo, self.bg_itable_unused_hi) = split(group.unused_inodes);
        self.bg_flags.set(group.flags.bits());
        if group.refmap.0 != 0 {
            self.bg_refmap.set(group.refmap.0 as u32);
        }
    }

    pub fn bitmap_checksum(&self, which: Bitmap) -> u32 {
        match which {
            Bitmap::Blocks => join(self.bg_block_bitmap_csum_lo, self.bg_block_bitmap_csum_hi),
            Bitmap::Inodes => join(self.bg_inode_bitmap_csum_lo, self.bg_inode_bitmap_csum_hi),
        }
    }

    pub fn set_bitmap_checksum(&mut self, which: Bitmap, checksum: u32) {
        match which {
            Bitmap::Blocks => {
                (self.bg_block_bitmap_csum_lo, self.bg_block_bitmap_csum_hi) = split(checksum)
            }
            Bitmap::Inodes => {
                (self.bg_inode_bitmap_csum_lo, self.bg_inode_bitmap_csum_hi) = split(checksum)
            }
        }
    }
}

/// One of a group's two bitmaps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bitmap {
    Blocks,
    Inodes,
}

impl Bitmap {
    pub fn block(self, group: &Group) -> BlockNo {
        if self == Self::Blocks {
            group.block_bitmap
        } else {
            group.inode_bitmap
        }
    }

    /// The flag that says that it has never been written.
    pub fn uninit(self) -> GroupFlags {
        if self == Self::Blocks {
            GroupFlags::BLOCK_UNINIT
        } else {
            GroupFlags::INODE_UNINIT
        }
    }

    /// As much of the checksum as a descriptor has room for.
    pub fn checksum(self, seed: Seed, layout: &Layout, bitmap: &[u8]) -> u32 {
        let bits = match self {
            Self::Blocks => layout.blocks_per_group / layout.blocks_per_cluster,
            Self::Inodes => layout.inodes_per_group,
        };
        seed.of(&bitmap[..bits as usize / 8])
            & if layout.descriptor_size > 32 {
                !0
            } else {
                0xffff
            }
    }
}

/// The checksum of a whole descriptor, if the features call for one.
pub fn checksum(superblock: &RawSuperblock, group: GroupNo, descriptor: &[u8]) -> Option<u16> {
    static CRC16: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS);
    let group = group.0.to_le_bytes();
    if let Some(seed) = superblock.checksums() {
        return Some(seed.then(&group).of_all_but(descriptor, CHECKSUM_AT, 2) as u16);
    }
    superblock
        .features()
        .contains(Features::UNINIT_BG)
        .then(|| {
            let mut digest = CRC16.digest();
            for part in [
                &superblock.s_uuid,
                &group[..],
                &descriptor[..CHECKSUM_AT],
                &descriptor[CHECKSUM_AT + 2..],
            ] {
                digest.update(part);
            }
            digest.finalize()
        })
}

pub fn seal(superblock: &RawSuperblock, group: GroupNo, descriptor: &mut [u8]) {
    if let Some(checksum) = checksum(superblock, group, descriptor) {
        update(descriptor, |raw: &mut RawDescriptor| {
            raw.bg_checksum.set(checksum)
        });
    }
}
