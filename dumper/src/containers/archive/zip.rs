//! Zip archives.

use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use flate2::CrcReader;
use flate2::read::DeflateDecoder;
use fsaudit_formats::{Budget, Convert, Device, DeviceReader, Limit, ReadError, low32};
use zip::result::ZipError;
use zip::{CompressionMethod, SUPPORTED_COMPRESSION_METHODS, ZipArchive};

use super::entry::{EXECUTABLE, Member, MemberKind, Storage};
use crate::Result;
use crate::containers::damaged;

const FORMAT: &str = "zip";
/// How much of even the smallest archive may be read to list the members, and of a larger one as
/// much as it has. The crate keeps about six times that in memory.
const DIRECTORY_LIMIT: u64 = 8 << 20;

pub struct Archive {
    zip: ZipArchive<BufReader<LimitedReader>>,
}

impl Archive {
    pub fn open(device: Arc<dyn Device>, budget: &Budget) -> Result<Self> {
        // The crate reserves memory by what the archive claims, up to a multiple of its size.
        budget.may_hold(device.size())?;
        let bytes_left = Arc::new(AtomicU64::new(DIRECTORY_LIMIT.max(device.size())));
        let reader = LimitedReader {
            reader: DeviceReader::new(device),
            bytes_left: Arc::clone(&bytes_left),
        };
        let opened = ZipArchive::new(BufReader::new(reader));
        let is_spent = bytes_left.swap(u64::MAX, Ordering::Relaxed) == 0;
        let mut zip = match opened {
            Err(_) if is_spent => {
                let cause = "it is cut off, or has no usable list of its members";
                return Err(damaged(FORMAT, cause).into());
            }
            opened => opened.map_err(explain)?,
        };
        // The one would hide a member, and the other multiplies the work.
        if zip.has_duplicate_names() || zip.has_overlapping_entries().map_err(explain)? {
            return Err(damaged(FORMAT, "two members have the same name or the same bytes").into());
        }
        Ok(Self { zip })
    }

    pub fn members(&self) -> Result<Vec<Member>> {
        let member = |index| {
            let entry = self.zip.by_index_data(index).map_err(explain)?;
            let storage = Storage::InZip { index };
            let kind = if entry.is_dir() {
                MemberKind::Directory
            } else if entry.is_symlink() {
                MemberKind::Symlink(storage)
            } else {
                MemberKind::File(storage)
            };
            Ok(Member {
                name: entry.name_raw().to_vec(),
                kind,
                size: entry.size(),
                is_executable: entry.unix_mode().is_some_and(|mode| mode & EXECUTABLE != 0),
            })
        };
        (0..self.zip.len()).map(member).collect()
    }

    pub fn reader(&mut self, index: usize) -> Result<Box<dyn Read + '_>> {
        let entry = self.zip.by_index_data(index).map_err(explain)?;
        // The crate calls some of the methods that it lacks a fault of the stream.
        if !SUPPORTED_COMPRESSION_METHODS.contains(&entry.compression()) && !entry.encrypted() {
            let what = "a zip member that is packed by a rare method";
            return Err(ReadError::Opaque(what));
        }
        if entry.compression() != CompressionMethod::Deflated || entry.encrypted() {
            let member = self.zip.by_index(index).map_err(explain)?;
            return Ok(Box::new(Explaining(member)));
        }
        let (crc, size) = (entry.crc32(), entry.size());
        let packed = self.zip.by_index_raw(index).map_err(explain)?;
        let stream = CrcReader::new(DeflateDecoder::new(packed));
        Ok(Box::new(Explaining(Inflating { stream, crc, size })))
    }
}

/// A deflated member. The crate stops at the stated size, which macOS stores modulo 2^32.
struct Inflating<R> {
    stream: CrcReader<DeflateDecoder<R>>,
    crc: u32,
    size: u64,
}

impl<R: Read> Read for Inflating<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.stream.read(buffer)?;
        let found = self.stream.crc();
        let is_whole = found.sum() == self.crc && found.amount() == low32(self.size);
        if length == 0 && !buffer.is_empty() && !is_whole {
            return Err(io::Error::other("a member has a wrong checksum or size"));
        }
        Ok(length)
    }
}

fn explain(error: ZipError) -> ReadError {
    match error {
        ZipError::Io(error) => explain_read(error).into(),
        ZipError::UnsupportedArchive(ZipError::PASSWORD_REQUIRED) => {
            ReadError::Opaque("an encrypted member of a zip archive")
        }
        ZipError::UnsupportedArchive(_) => ReadError::Opaque("a zip archive of a rare kind"),
        other => damaged(FORMAT, other).into(),
    }
}

fn explain_read(error: io::Error) -> io::Error {
    if error.raw_os_error().is_some() || Limit::behind(&error).is_some() {
        return error;
    }
    damaged(FORMAT, error)
}

/// Names the format in a member's errors, such as that of its checksum.
struct Explaining<R>(R);

impl<R: Read> Read for Explaining<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(explain_read)
    }
}

/// A reader that fails once it has given so many bytes.
struct LimitedReader {
    reader: DeviceReader<Arc<dyn Device>>,
    bytes_left: Arc<AtomicU64>,
}

impl Read for LimitedReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let left = self.bytes_left.load(Ordering::Relaxed);
        if left == 0 {
            return Err(io::ErrorKind::QuotaExceeded.into());
        }
        let length = self.reader.read(buffer)?;
        self.bytes_left
            .store(left.saturating_sub(length.to_u64()), Ordering::Relaxed);
        Ok(length)
    }
}

impl Seek for LimitedReader {
    fn seek(&mut self, target: SeekFrom) -> io::Result<u64> {
        self.reader.seek(target)
    }
}
