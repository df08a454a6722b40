//! Reads any virtual disk by its map.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use fsaudit_formats::{ByteNo, Convert, Device, ReadError, Run};

use super::file::DiskFile;
use crate::Result;
use crate::containers::Unread;

/// The most that a compressed cluster may unpack to.
pub(super) const LARGEST_PACKED_CLUSTER: u64 = 2 << 20;
/// How many entries are looked at, beyond those that the file has bytes for.
const SPARE_ENTRIES: u64 = 8 << 20;
/// Without its table, nothing says where an extent ends. This is the usual size of a cluster.
const STEP_PAST_LOST_TABLE: u64 = 64 << 10;
/// A guess, for limits that follow what an image stores.
const USUAL_COMPRESSION: u64 = 4;

/// A stretch of the disk that lies in one place.
pub(super) struct Extent {
    pub start: u64,
    pub length: u64,
    pub place: Backing,
}

#[derive(Clone, Copy)]
pub(super) enum Backing {
    Zeros,
    /// The offset of the bytes in the file.
    Stored(u64),
    /// Compressed, in `length` bytes. The file may end up to `slack` bytes before their end.
    Packed {
        at: u64,
        length: u64,
        slack: u64,
    },
}

impl Extent {
    /// Of a disk that is cut into units of `length`, the one that holds `offset`.
    pub fn unit(offset: u64, length: u64, place: Backing) -> Self {
        Self {
            start: offset - offset % length,
            length,
            place,
        }
    }

    fn end(&self) -> u64 {
        self.start.saturating_add(self.length)
    }
}

/// What a format has to know.
pub(super) trait Map: Sized + Send + Sync + 'static {
    fn read_header(file: &DiskFile) -> Result<Self>;

    /// The size of the disk.
    fn size(&self) -> u64;

    /// The extent that holds the byte at `offset`.
    fn locate(&self, file: &DiskFile, offset: u64) -> io::Result<Extent>;

    /// Unpacks what [`Backing::Packed`] points to, to at most `length` bytes.
    fn unpack(&self, _packed: &[u8], _length: u64) -> io::Result<Vec<u8>> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

struct VirtualDisk<M> {
    file: DiskFile,
    map: M,
}

pub(super) fn open<M: Map>(file: DiskFile) -> Result<Arc<dyn Device>> {
    let map = M::read_header(&file)?;
    let disk = VirtualDisk { file, map };
    let missing = disk.find_missing()?;
    if missing.is_empty() {
        return Ok(Arc::new(disk));
    }
    let missing = missing.into_iter().map(|it| it.start()..it.end());
    Ok(Arc::new(Unread::new(disk, missing)))
}

impl<M: Map> VirtualDisk<M> {
    /// An audit reads no file content, so it would not notice that the file has lost some.
    /// Any loss is an error, unless the file accepts that.
    fn find_missing(&self) -> Result<Vec<Run<ByteNo>>> {
        let mut missing = Vec::new();
        // An entry of 16 bytes maps at most 32 extents.
        let stored = self.file.device.stored_bytes();
        let mut steps_left = stored.saturating_mul(2).saturating_add(SPARE_ENTRIES);
        let mut offset = 0;
        while offset < self.size() {
            let cause = "its tables map far more than the file can hold";
            self.file.fail_if(steps_left == 0, cause)?;
            steps_left -= 1;
            let start = offset;
            offset = start.saturating_add(STEP_PAST_LOST_TABLE).min(self.size());
            let outcome = self.map.locate(&self.file, start).and_then(|extent| {
                offset = extent.end().min(self.size());
                match extent.place {
                    Backing::Zeros => Ok(()),
                    Backing::Stored(at) => self.file.require(at, offset - extent.start),
                    Backing::Packed { at, length, slack } => self.file.require(at, length - slack),
                }
            });
            match outcome.map_err(ReadError::from) {
                Ok(()) => {}
                Err(ReadError::DamagedWrapper(_)) if self.file.accepts_cut => {
                    Run::between(start, offset).append_to(&mut missing)
                }
                Err(error) => return Err(error),
            }
        }
        Ok(missing)
    }

    /// `buffer` is for bytes of the extent, from `skip` on.
    fn read_extent(&self, extent: &Extent, skip: u64, buffer: &mut [u8]) -> io::Result<()> {
        match extent.place {
            Backing::Zeros => buffer.fill(0),
            Backing::Stored(at) => self.file.device.read_at(at.saturating_add(skip), buffer)?,
            Backing::Packed { at, length, .. } => {
                let unpack = || {
                    let packed = self.file.device.read_up_to(at, length.to_usize())?;
                    self.map
                        .unpack(&packed, extent.length)
                        .map_err(|error| self.file.damaged(error))
                };
                let cluster = extent.start / extent.length;
                if self.file.clusters.read(cluster, unpack, skip, buffer)? < buffer.len() {
                    return Err(self.file.damaged("a compressed cluster is too short"));
                }
            }
        }
        Ok(())
    }
}

impl<M: Map> Device for VirtualDisk<M> {
    fn size(&self) -> u64 {
        self.map.size()
    }

    fn stored_bytes(&self) -> u64 {
        let stored = self.file.device.stored_bytes();
        self.size().min(stored.saturating_mul(USUAL_COMPRESSION))
    }

    fn is_hole(&self, bytes: Range<u64>) -> bool {
        let mut offset = bytes.start;
        while offset < bytes.end.min(self.size()) {
            match self.map.locate(&self.file, offset) {
                Ok(extent) if matches!(extent.place, Backing::Zeros) => offset = extent.end(),
                _ => return false,
            }
        }
        bytes.end <= self.size()
    }

    fn read_at(&self, mut offset: u64, mut buffer: &mut [u8]) -> io::Result<()> {
        let end = offset.checked_add(buffer.len().to_u64());
        if end.is_none_or(|end| end > self.size()) {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        while !buffer.is_empty() {
            let extent = self.map.locate(&self.file, offset)?;
            let length = buffer.len().min((extent.end() - offset).to_usize());
            let (part, rest) = buffer.split_at_mut(length);
            self.read_extent(&extent, offset - extent.start, part)?;
            offset += length.to_u64();
            buffer = rest;
        }
        Ok(())
    }
}
