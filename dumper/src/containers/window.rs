//! A part of a disk as a device of its own.

use std::io;
use std::ops::Range;

use fsaudit_formats::{Device, SectorSize, require_within};

/// A stretch of a device, such as a partition.
#[derive(Debug)]
pub struct Window<D> {
    device: D,
    start: u64,
    size: u64,
}

impl<D: Device> Window<D> {
    /// Up to `size` bytes from `start`.
    pub fn new(device: D, start: u64, size: u64) -> Self {
        Self {
            size: size.min(device.size().saturating_sub(start)),
            start,
            device,
        }
    }
}

impl<D: Device> Device for Window<D> {
    fn size(&self) -> u64 {
        self.size
    }

    fn is_hole(&self, bytes: Range<u64>) -> bool {
        bytes.end <= self.size
            && self
                .device
                .is_hole(self.start + bytes.start..self.start + bytes.end)
    }

    fn stored_bytes(&self) -> u64 {
        self.size.min(self.device.stored_bytes())
    }

    fn omitted_bytes(&self) -> Vec<Range<u64>> {
        let within = |offset: u64| offset.saturating_sub(self.start).min(self.size);
        let omitted = self.device.omitted_bytes().into_iter();
        let moved = omitted.map(|bytes| within(bytes.start)..within(bytes.end));
        moved.filter(|bytes| !bytes.is_empty()).collect()
    }

    fn sector_size(&self) -> Option<SectorSize> {
        self.device.sector_size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        require_within(self.size, offset, buffer)?;
        self.device.read_at(self.start + offset, buffer)
    }
}
