//! Blocks in memory that stand in for those of the image.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::io;
use std::ops::Range;

use fsaudit_base::convert::Convert;
use fsaudit_base::overlap;
use fsaudit_formats::{BlockNo, Device};

use super::Stop;
use crate::ext::disk::Disk;

pub(in crate::ext) struct Overlay {
    block_size: u64,
    blocks: BTreeMap<BlockNo, Vec<u8>>,
}

impl Overlay {
    pub(super) fn new(disk: &Disk<'_>) -> Self {
        Self {
            block_size: disk.layout.block_bytes(),
            blocks: BTreeMap::new(),
        }
    }

    pub fn blocks(&self) -> impl Iterator<Item = BlockNo> {
        self.blocks.keys().copied()
    }

    pub(super) fn block(&mut self, disk: &Disk<'_>, block: BlockNo) -> Result<&mut [u8], Stop> {
        disk.device
            .budget()
            .may_hold(self.blocks.len().to_u64() * self.block_size)?;
        Ok(match self.blocks.entry(block) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(vacant) => vacant.insert(disk.block(block)?.ok_or(Stop::Unreplayable)?),
        })
    }

    /// A structure that lies within one block.
    pub(super) fn bytes(
        &mut self,
        disk: &Disk<'_>,
        offset: u64,
        length: usize,
    ) -> Result<&mut [u8], Stop> {
        let within = (offset % self.block_size).to_usize();
        let block = self.block(disk, BlockNo(offset / self.block_size))?;
        Ok(&mut block[within..][..length])
    }

    fn within(&self, bytes: Range<u64>) -> impl Iterator<Item = (&BlockNo, &Vec<u8>)> {
        let first = BlockNo(bytes.start / self.block_size);
        self.blocks
            .range(first..BlockNo(bytes.end.div_ceil(self.block_size)))
    }
}

pub(in crate::ext) struct Overlaid<'a> {
    pub device: Box<dyn Device + 'a>,
    pub overlay: Overlay,
}

impl Device for Overlaid<'_> {
    fn size(&self) -> u64 {
        self.device.size()
    }

    fn is_hole(&self, bytes: Range<u64>) -> bool {
        self.device.is_hole(bytes.clone()) && self.overlay.within(bytes).next().is_none()
    }

    fn stored_bytes(&self) -> u64 {
        self.device.stored_bytes()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.device.read_at(offset, buffer)?;
        let block_size = self.overlay.block_size;
        for (block, bytes) in self.overlay.within(offset..offset + buffer.len().to_u64()) {
            let start = block.0 * block_size;
            let (part, skipped) = overlap(buffer, offset, start..start + block_size);
            part.copy_from_slice(&bytes[skipped.to_usize()..][..part.len()]);
        }
        Ok(())
    }
}
