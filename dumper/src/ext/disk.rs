//! A device together with the superblock that says how to read it.

use std::io;

use fsaudit_formats::ext::checksum::Seed;
use fsaudit_formats::ext::superblock::RawSuperblock;
use fsaudit_formats::layout::Layout;
use fsaudit_formats::rows::{ExtSuperblock, FileSystem};
use fsaudit_formats::{BlockNo, Device, aligned};

pub(crate) struct Disk<'a> {
    pub device: Box<dyn Device + 'a>,
    pub raw: RawSuperblock,
    pub ext: ExtSuperblock,
    pub layout: Layout,
    pub checksums: Option<Seed>,
    pub is_ext2s: bool,
    /// How many whole blocks the image has.
    pub present_blocks: u64,
}

impl<'a> Disk<'a> {
    pub fn new(
        device: Box<dyn Device + 'a>,
        raw: RawSuperblock,
        ext: ExtSuperblock,
        layout: Layout,
    ) -> Self {
        let (checksums, is_ext2s) = (raw.checksums(), raw.file_system() == FileSystem::Ext2s);
        let present_blocks = device.size() / layout.block_bytes();
        Self {
            device,
            raw,
            ext,
            layout,
            checksums,
            is_ext2s,
            present_blocks,
        }
    }

    pub fn block_size(&self) -> usize {
        self.layout.block_size as usize
    }

    /// Whether a pointer to `block` may be followed.
    pub fn is_valid(&self, block: BlockNo) -> bool {
        block.0 != 0 && self.layout.all_blocks().contains(block)
    }

    /// Reads up to `count` blocks into `buffer`, and returns as many as the image has.
    pub fn read<'b>(
        &self,
        first: BlockNo,
        count: u64,
        buffer: &'b mut Vec<u8>,
    ) -> io::Result<&'b mut [u8]> {
        let length =
            count.min(self.present_blocks.saturating_sub(first.0)) as usize * self.block_size();
        let bytes = aligned(buffer, length);
        if length > 0 {
            self.device.read_at(self.layout.offset(first), bytes)?;
        }
        Ok(bytes)
    }

    /// One block, unless the image ends before it.
    pub fn block(&self, block: BlockNo) -> io::Result<Option<Vec<u8>>> {
        (block.0 < self.present_blocks)
            .then(|| {
                self.device
                    .read_up_to(self.layout.offset(block), self.block_size())
            })
            .transpose()
    }
}
