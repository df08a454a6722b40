//! Bytes that many threads can read at any position.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;
use std::sync::Arc;

/// An image or a dump. Reads are positioned rather than mapped, so an I/O error is only an error.
pub trait Device: Send + Sync {
    /// The length in bytes.
    fn size(&self) -> u64;

    /// Fills `buffer` from `offset`. Reading past the end is an error.
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()>;

    /// Like [`Device::read_at`], for bytes that are passed on and never become rows.
    #[doc(hidden)]
    fn read_content(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.read_at(offset, buffer)
    }

    /// Fails if that much memory would be out of all proportion to the input, as it can be inside a wrapper.
    #[doc(hidden)]
    fn may_hold(&self, _bytes: u64) -> io::Result<()> {
        Ok(())
    }

    /// Roughly how many bytes are really stored, which is less than the size if there are holes.
    fn stored_bytes(&self) -> u64 {
        self.size()
    }

    /// Whether `bytes` are known to be zeros without reading them, as in a hole.
    fn is_hole(&self, _bytes: Range<u64>) -> bool {
        false
    }

    /// Reads up to `len` bytes from `offset`, stopping at the end.
    fn read_up_to(&self, offset: u64, len: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; self.size().saturating_sub(offset).min(len as u64) as usize];
        if !bytes.is_empty() {
            self.read_at(offset, &mut bytes)?;
        }
        Ok(bytes)
    }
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
        match rustix::fs::seek(&self.file, rustix::fs::SeekFrom::Data(bytes.start)) {
            Ok(data) => data >= bytes.end,
            // No data follows; but neither does any if the file has shrunk.
            Err(rustix::io::Errno::NXIO) => self
                .file
                .metadata()
                .is_ok_and(|metadata| metadata.len() >= bytes.end),
            Err(_) => false,
        }
    }

    fn stored_bytes(&self) -> u64 {
        let metadata = self
            .file
            .metadata()
            .ok()
            .filter(|metadata| metadata.is_file());
        metadata.map_or(self.size, |metadata| self.size.min(metadata.blocks() * 512))
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        read_exactly(&self.file, offset, buffer)
    }
}

/// Fills `buffer` from a part of `file` that was there when its size was taken.
pub fn read_exactly(file: &File, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
    file.read_exact_at(buffer, offset)
        .map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => io::Error::other(
                "the file shrank while it was being read; try again when nothing writes to it",
            ),
            _ => error,
        })
}

impl Device for Vec<u8> {
    fn size(&self) -> u64 {
        self.len() as u64
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let bytes = usize::try_from(offset)
            .ok()
            .and_then(|start| self.get(start..)?.get(..buffer.len()));
        buffer.copy_from_slice(bytes.ok_or(io::ErrorKind::UnexpectedEof)?);
        Ok(())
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

            fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
                (**self).read_at(offset, buffer)
            }

            fn read_content(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
                (**self).read_content(offset, buffer)
            }

            fn may_hold(&self, bytes: u64) -> io::Result<()> {
                (**self).may_hold(bytes)
            }
        }
    )*};
}

forward!(&D, Box<D>, Arc<D>);

/// The part of `buffer`, which stands for the bytes from `offset`, that lies within `patch`; and how far
/// into the patch that part starts.
pub fn overlap(buffer: &mut [u8], offset: u64, patch: Range<u64>) -> (&mut [u8], u64) {
    let end = offset + buffer.len() as u64;
    let (from, to) = (patch.start.clamp(offset, end), patch.end.clamp(offset, end));
    (
        &mut buffer[(from - offset) as usize..(to - offset) as usize],
        from.saturating_sub(patch.start),
    )
}

/// `length` bytes of `buffer`, which grows as needed, starting on a cache line. The kernel copies
/// faster to such an address than to what the allocator hands out.
pub fn aligned(buffer: &mut Vec<u8>, length: usize) -> &mut [u8] {
    const LINE: usize = 64;
    if buffer.len() < length + LINE {
        *buffer = vec![0; length + LINE];
    }
    let start = buffer.as_ptr().addr().wrapping_neg() % LINE;
    &mut buffer[start..][..length]
}

/// Whether every byte is zero.
#[inline]
pub fn is_zero(bytes: &[u8]) -> bool {
    bytes
        .chunks(128)
        .all(|chunk| chunk.iter().fold(0, |any, byte| any | byte) == 0)
}

/// Reads `device` from its start, in order.
pub fn stream(device: &dyn Device) -> impl Read + '_ {
    struct Stream<'a>(&'a dyn Device, u64);

    impl Read for Stream<'_> {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            let length = (self.0.size() - self.1).min(buffer.len() as u64);
            self.0.read_at(self.1, &mut buffer[..length as usize])?;
            self.1 += length;
            Ok(length as usize)
        }
    }
    Stream(device, 0)
}
