//! The file that holds a virtual disk, with caches for its tables and its compressed clusters.

use std::io;
use std::sync::{Arc, Mutex, PoisonError};

use fsaudit_formats::{Convert, Device, Escaped, ReadError};
use zerocopy::{FromBytes, IntoBytes};

use crate::containers::damaged;

const PAGE: u64 = 4096;
const CACHED_PAGES: usize = 64;
const CACHED_CLUSTERS: usize = 8;

/// Keeps what was made last for each of a few classes of keys. Threads that want different classes
/// do not wait for each other.
pub(super) struct Cache {
    slots: Vec<Mutex<Option<Cached>>>,
}

/// A key and its value.
type Cached = (u64, Vec<u8>);

impl Cache {
    fn new(slots: usize) -> Self {
        let slots = (0..slots).map(|_| Mutex::default()).collect();
        Self { slots }
    }

    /// Fills `buffer` from `skip` bytes into the value of `key`, as far as that reaches. Returns
    /// how many bytes it filled.
    pub fn read(
        &self,
        key: u64,
        make: impl FnOnce() -> io::Result<Vec<u8>>,
        skip: u64,
        buffer: &mut [u8],
    ) -> io::Result<usize> {
        let slot = &self.slots[(key % self.slots.len().to_u64()).to_usize()];
        let mut slot = slot.lock().unwrap_or_else(PoisonError::into_inner);
        let (_, bytes) = match &mut *slot {
            Some(cached) if cached.0 == key => cached,
            stale => stale.insert((key, make()?)),
        };
        let mut rest = bytes.get(skip.to_usize()..).unwrap_or_default();
        io::Read::read(&mut rest, buffer)
    }
}

pub(super) struct DiskFile {
    format: &'static str,
    pub device: Arc<dyn Device>,
    pages: Cache,
    /// The clusters that have been unpacked.
    pub clusters: Cache,
    /// Whether the disk is read though the file has lost some of it.
    pub accepts_cut: bool,
}

impl DiskFile {
    /// A small input may be an archive of many disks, and must get by with little memory.
    pub fn new(format: &'static str, device: Arc<dyn Device>, is_small_input: bool) -> Self {
        let clusters = Cache::new(if is_small_input { 1 } else { CACHED_CLUSTERS });
        Self {
            format,
            device,
            pages: Cache::new(CACHED_PAGES),
            clusters,
            accepts_cut: false,
        }
    }

    pub fn size(&self) -> u64 {
        self.device.size()
    }

    pub fn damaged(&self, cause: impl ToString) -> io::Error {
        damaged(self.format, cause)
    }

    /// Fails as damaged, with `cause`, if `is_damaged`.
    pub fn fail_if(&self, is_damaged: bool, cause: impl ToString) -> io::Result<()> {
        match is_damaged {
            true => Err(self.damaged(cause)),
            false => Ok(()),
        }
    }

    pub fn unsupported(&self, obstacle: impl ToString) -> ReadError {
        let (format, obstacle) = (self.format, obstacle.to_string());
        ReadError::UnsupportedWrapper { format, obstacle }
    }

    /// The refusal of a disk that holds only its changes against another.
    pub fn needs_parent(&self, kind: &str, name: &[u8]) -> ReadError {
        self.unsupported(format_args!("a {kind}, '{}'", Escaped(name)))
    }

    /// Fails unless the file has these bytes.
    pub fn require(&self, offset: u64, length: u64) -> io::Result<()> {
        match offset.checked_add(length) {
            Some(end) if end <= self.size() => Ok(()),
            _ => Err(self.damaged("it is cut off, or a table points past the end of the file")),
        }
    }

    /// The caller bounds `length`.
    pub fn bytes(&self, offset: u64, length: usize) -> io::Result<Vec<u8>> {
        self.require(offset, length.to_u64())?;
        self.device.read_up_to(offset, length)
    }

    /// A header, or anything else that is small.
    pub fn load<T: FromBytes + IntoBytes>(&self, mut offset: u64) -> io::Result<T> {
        self.require(offset, size_of::<T>().to_u64())?;
        let mut value = T::new_zeroed();
        let mut rest = value.as_mut_bytes();
        while !rest.is_empty() {
            let page = offset / PAGE;
            let read_page = || self.device.read_up_to(page * PAGE, PAGE.to_usize());
            let length = self.pages.read(page, read_page, offset % PAGE, rest)?;
            rest = &mut rest[length..];
            offset += length.to_u64();
        }
        Ok(value)
    }

    /// An entry of the table at `table`.
    pub fn entry<T: FromBytes + IntoBytes>(&self, table: u64, index: u64) -> io::Result<T> {
        self.load(table.saturating_add(index.saturating_mul(size_of::<T>().to_u64())))
    }
}
