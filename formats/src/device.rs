//! Bytes that many threads can read at any position.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use crate::{ByteNo, Convert, Run, SectorSize, host};

/// An image or a dump. Reads are positioned rather than mapped, so an I/O error is only an error.
pub trait Device: Send + Sync {
    /// The length in bytes.
    fn size(&self) -> u64;

    /// Fills `buffer` from `offset`. Reading past the end is an error.
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()>;

    /// Roughly how many bytes are really stored, which is less than the size if there are holes.
    fn stored_bytes(&self) -> u64 {
        self.size()
    }

    /// Whether `bytes` are known to be zeros without reading them, as in a hole.
    fn is_hole(&self, _bytes: Range<u64>) -> bool {
        false
    }

    /// The bytes that read as zeros only because their wrapper leaves them out, in ascending order.
    fn omitted_bytes(&self) -> Vec<Range<u64>> {
        Vec::new()
    }

    /// The size of the device's sectors, if it is a block device, or lies on one.
    fn sector_size(&self) -> Option<SectorSize> {
        None
    }

    /// Reads up to `len` bytes from `offset`, stopping at the end.
    fn read_up_to(&self, offset: u64, len: usize) -> io::Result<Vec<u8>> {
        let left = self.size().saturating_sub(offset);
        let mut bytes = vec![0; len.min(left.to_usize())];
        if !bytes.is_empty() {
            self.read_at(offset, &mut bytes)?;
        }
        Ok(bytes)
    }
}

/// The parts of `bytes` that may hold anything but zeros, in ascending order. A large hole is
/// passed in a few steps.
pub fn stored_runs(device: &dyn Device, bytes: Run<ByteNo>) -> Vec<Run<ByteNo>> {
    const SMALLEST_HOLE: u64 = 1 << 20;
    let mut runs = Vec::new();
    let mut pending = vec![bytes];
    while let Some(run) = pending.pop() {
        if run.is_empty() || device.is_hole(run.start()..run.end()) {
            continue;
        }
        if run.len() <= SMALLEST_HOLE {
            run.append_to(&mut runs);
        } else {
            let middle = run.start() + (run.len() / 2).next_multiple_of(SMALLEST_HOLE);
            pending.push(Run::between(middle, run.end()));
            pending.push(Run::between(run.start(), middle));
        }
    }
    runs
}

/// A regular file or a block device.
#[derive(Debug)]
pub struct FileDevice {
    file: File,
    size: u64,
}

impl FileDevice {
    /// Opens `path` for reading.
    pub fn open(path: &Path) -> io::Result<Self> {
        Self::new(File::open(path)?)
    }

    /// Wraps a file that is already open.
    pub fn new(mut file: File) -> io::Result<Self> {
        // A block device's metadata says that it is empty.
        let size = file.seek(SeekFrom::End(0))?;
        Ok(Self { file, size })
    }
}

impl Device for FileDevice {
    fn size(&self) -> u64 {
        self.size
    }

    fn is_hole(&self, bytes: Range<u64>) -> bool {
        host::is_hole(&self.file, bytes)
    }

    fn sector_size(&self) -> Option<SectorSize> {
        host::sector_size(&self.file)
    }

    fn stored_bytes(&self) -> u64 {
        host::allocated_bytes(&self.file).map_or(self.size, |bytes| bytes.min(self.size))
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        host::read_exactly(&self.file, offset, buffer)
    }
}

impl Device for Vec<u8> {
    fn size(&self) -> u64 {
        self.len().to_u64()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let mut rest = self
            .get(offset.to_usize()..)
            .ok_or(io::ErrorKind::UnexpectedEof)?;
        rest.read_exact(buffer)
    }
}

macro_rules! forward {
    ($($pointer:ty),*) => {$(
        impl<D: Device + ?Sized> Device for $pointer {
            fn size(&self) -> u64 {
                (**self).size()
            }

            fn stored_bytes(&self) -> u64 {
                (**self).stored_bytes()
            }

            fn is_hole(&self, bytes: Range<u64>) -> bool {
                (**self).is_hole(bytes)
            }

            fn omitted_bytes(&self) -> Vec<Range<u64>> {
                (**self).omitted_bytes()
            }

            fn sector_size(&self) -> Option<SectorSize> {
                (**self).sector_size()
            }

            fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
                (**self).read_at(offset, buffer)
            }
        }
    )*};
}

forward!(&D, Box<D>, Arc<D>);

/// Reads a device as a stream.
pub struct DeviceReader<D> {
    device: D,
    position: u64,
}

impl<D: Device> DeviceReader<D> {
    /// Starts at byte 0.
    pub fn new(device: D) -> Self {
        Self {
            device,
            position: 0,
        }
    }
}

impl<D: Device> Read for DeviceReader<D> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let left = self.device.size().saturating_sub(self.position);
        let length = buffer.len().min(left.to_usize());
        if length > 0 {
            self.device.read_at(self.position, &mut buffer[..length])?;
        }
        self.position += length.to_u64();
        Ok(length)
    }
}

impl<D: Device> Seek for DeviceReader<D> {
    fn seek(&mut self, target: SeekFrom) -> io::Result<u64> {
        let position = match target {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(distance) => self.device.size().checked_add_signed(distance),
            SeekFrom::Current(distance) => self.position.checked_add_signed(distance),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

/// A device with another size. Whatever is added reads as zeros.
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
