//! Multiple mount protection: `struct mmp_struct` in Linux's `fs/ext4/ext4.h`.

use std::mem::offset_of;

use zerocopy::IntoBytes;
use zerocopy::little_endian::U32;

use super::checksum::Seed;
use crate::raw::on_disk;

pub const EXT4_MMP_MAGIC: u32 = 0x004d_4d50;
/// The value of `mmp_seq` while no machine uses the file system.
pub const EXT4_MMP_SEQ_CLEAN: u32 = 0xff4d_4d50;

on_disk! {
    pub struct RawMmp[1024] {
        mmp_magic: U32,
        mmp_seq: U32,
        mmp_details: [u8; 1012],
        mmp_checksum: U32,
    }
}

impl RawMmp {
    pub fn computed_checksum(&self, seed: Seed) -> u32 {
        seed.of(&self.as_bytes()[..offset_of!(Self, mmp_checksum)])
    }
}
