//! A part of a disk as a device of its own.

use std::io;
use std::ops::Range;

use fsaudit_formats::Device;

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

    /// Where those bytes lie on the whole device.
    fn locate(&self, offset: u64, buffer: &[u8]) -> io::Result<u64> {
        let fits = offset.saturating_add(buffer.len() as u64) <= self.size;
        if fits {
            Ok(self.start + offset)
        } else {
            Err(io::ErrorKind::UnexpectedEof.into())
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

    fn may_hold(&self, bytes: u64) -> io::Result<()> {
        self.device.may_hold(bytes)
    }

    fn stored_bytes(&self) -> u64 {
        self.size.min(self.device.stored_bytes())
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.device.read_at(self.locate(offset, buffer)?, buffer)
    }

    fn read_content(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.device
            .read_content(self.locate(offset, buffer)?, buffer)
    }
}
