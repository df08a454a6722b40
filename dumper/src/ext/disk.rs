//! A device together with the superblock that says how to read it.

use std::io;

use fsaudit_formats::ext::{Decoded, RawSuperblock, Seed};
use fsaudit_formats::rows::{ExtSuperblock, FileSystem};
use fsaudit_formats::{BlockNo, Convert, Device, Layout, Limit, Metered, Run, aligned};

pub(crate) struct Disk<'a> {
    pub device: Metered<'a>,
    pub raw: RawSuperblock,
    pub ext: ExtSuperblock,
    pub layout: Layout,
    /// The file system's seed, if metadata has checksums.
    pub checksums: Option<Seed>,
    pub is_ext2s: bool,
    /// How many whole blocks the image has.
    pub present_blocks: u64,
}

impl<'a> Disk<'a> {
    pub fn new(device: Metered<'a>, superblock: Decoded) -> Self {
        Self {
            checksums: superblock.raw.checksums(),
            is_ext2s: superblock.raw.file_system() == FileSystem::Ext2s,
            present_blocks: device.size() / superblock.layout.block_bytes(),
            device,
            raw: superblock.raw,
            ext: superblock.ext,
            layout: superblock.layout,
        }
    }

    /// The same file system on another device.
    pub fn seen_through<'b>(&self, device: Metered<'b>) -> Disk<'b> {
        Disk {
            device,
            raw: self.raw,
            ext: self.ext.clone(),
            layout: self.layout.clone(),
            checksums: self.checksums,
            is_ext2s: self.is_ext2s,
            present_blocks: self.present_blocks,
        }
    }

    /// Fails unless so many `bytes` may be kept in memory.
    pub fn may_hold(&self, bytes: u64) -> Result<(), Limit> {
        self.device.budget().may_hold(bytes)
    }

    /// Whether a pointer to `block` may be followed.
    pub fn is_valid(&self, block: BlockNo) -> bool {
        self.layout.may_point_to(Run::one(block))
    }

    /// Reads up to `count` blocks into `buffer`, and returns as many as the image has.
    pub fn read<'b>(
        &self,
        first: BlockNo,
        count: u64,
        buffer: &'b mut Vec<u8>,
    ) -> io::Result<&'b mut [u8]> {
        let present = count.min(self.present_blocks.saturating_sub(first.0));
        let bytes = aligned(buffer, self.layout.bytes_in(present).to_usize());
        if present > 0 {
            self.device.read_at(self.layout.offset(first), bytes)?;
        }
        Ok(bytes)
    }

    /// One block, unless the image ends before it.
    pub fn block(&self, block: BlockNo) -> io::Result<Option<Vec<u8>>> {
        if block.0 >= self.present_blocks {
            return Ok(None);
        }
        self.device
            .read_up_to(self.layout.offset(block), self.layout.block_len())
            .map(Some)
    }
}
