//! Zip archives.

use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use fsaudit_base::DeviceReader;
use fsaudit_base::budget::Budget;
use fsaudit_base::convert::Convert;
use fsaudit_formats::{Device, Limit};
use zip::result::ZipError;
use zip::{SUPPORTED_COMPRESSION_METHODS, ZipArchive};

use super::streams::buffer;
use crate::error::{Error, damaged};
use crate::signature;

const FORMAT: &str = "zip";
/// How much is read to list the members. The crate keeps about six times that in memory.
const DIRECTORY_LIMIT: u64 = 8 << 20;

pub struct Archive {
    zip: ZipArchive<BufReader<LimitedReader>>,
}

pub struct Member {
    index: usize,
    pub name: Vec<u8>,
    pub size: u64,
}

impl Archive {
    pub fn open(device: Arc<dyn Device>, budget: &Budget) -> Result<Self, Error> {
        // The crate reserves memory by what the archive claims, up to a multiple of its size.
        budget.may_hold(device.size())?;
        let bytes_left = Arc::new(AtomicU64::new(DIRECTORY_LIMIT));
        let reader = LimitedReader {
            reader: DeviceReader::new(device),
            bytes_left: Arc::clone(&bytes_left),
        };
        let opened = ZipArchive::new(BufReader::new(reader));
        let is_spent = bytes_left.swap(u64::MAX, Ordering::Relaxed) == 0;
        let mut zip = match opened {
            Err(_) if is_spent => {
                let cause = "it is cut off, or its list of members passes the limit of 8 MiB";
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

    /// The regular files.
    pub fn members(&self) -> Result<Vec<Member>, Error> {
        let mut members = Vec::new();
        for index in 0..self.zip.len() {
            let entry = self.zip.by_index_data(index).map_err(explain)?;
            if entry.is_file() {
                members.push(Member {
                    index,
                    name: entry.name_raw().to_vec(),
                    size: entry.size(),
                });
            }
        }
        Ok(members)
    }

    /// Enough of its start to tell what it is.
    pub fn head(&mut self, member: &Member) -> Result<Vec<u8>, Error> {
        let mut head = Vec::new();
        self.reader(member)?
            .take(signature::HEAD_BYTES.to_u64())
            .read_to_end(&mut head)?;
        Ok(head)
    }

    pub fn unpack(
        &mut self,
        member: &Member,
        limit: u64,
        budget: &Budget,
    ) -> Result<Box<dyn Device>, Error> {
        buffer(self.reader(member)?, limit, budget)
    }

    fn reader(&mut self, member: &Member) -> Result<impl Read, Error> {
        let entry = self.zip.by_index_data(member.index).map_err(explain)?;
        // The crate calls some of the methods that it lacks a fault of the stream.
        if !SUPPORTED_COMPRESSION_METHODS.contains(&entry.compression()) && !entry.encrypted() {
            return Err(Error::Opaque(
                "a zip member that is packed by a rare method",
            ));
        }
        Ok(Explaining(
            self.zip.by_index(member.index).map_err(explain)?,
        ))
    }
}

fn explain(error: ZipError) -> Error {
    match error {
        ZipError::Io(error) => explain_read(error).into(),
        ZipError::UnsupportedArchive(ZipError::PASSWORD_REQUIRED) => {
            Error::Opaque("an encrypted member of a zip archive")
        }
        ZipError::UnsupportedArchive(_) => Error::Opaque("a zip archive of a rare kind"),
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

/// Fails once it has given so many bytes.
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
