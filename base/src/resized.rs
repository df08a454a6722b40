//! An image with another length.

use std::io;
use std::ops::Range;

use crate::Device;
use crate::convert::Convert;

/// Whatever is added reads as zeros.
pub struct Resized<D> {
    pub device: D,
    pub size: u64,
}

impl<D: Device> Device for Resized<D> {
    fn size(&self) -> u64 {
        self.size
    }

    fn stored_bytes(&self) -> u64 {
        self.device.stored_bytes().min(self.size)
    }

    fn omitted_bytes(&self) -> Vec<Range<u64>> {
        self.device.omitted_bytes()
    }

    fn is_hole(&self, bytes: Range<u64>) -> bool {
        let end = bytes.end.min(self.device.size());
        bytes.start >= end || self.device.is_hole(bytes.start..end)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let present = self
            .device
            .size()
            .saturating_sub(offset)
            .to_usize()
            .min(buffer.len());
        let (old, added) = buffer.split_at_mut(present);
        added.fill(0);
        if old.is_empty() {
            Ok(())
        } else {
            self.device.read_at(offset, old)
        }
    }
}
