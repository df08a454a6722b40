//! This crate's calls to the operating system, beyond what `std` offers everywhere.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File, Metadata};
use std::io;
use std::ops::Range;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;

use rustix::fs::{SeekFrom, seek};
use rustix::io::Errno;

use crate::SectorSize;
use crate::convert::Convert;
use crate::{FileTime, Timestamp};

/// The unit of `st_blocks`.
const STAT_BLOCK: u64 = 512;

/// Fills `buffer` from a part of `file` that was there when its size was taken.
pub fn read_exactly(file: &File, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
    const SHRANK: &str =
        "the file shrank while it was being read; try again when nothing writes to it";
    match file.read_exact_at(buffer, offset) {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Err(io::Error::other(SHRANK)),
        result => result,
    }
}

pub fn write_exactly(file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
    file.write_all_at(bytes, offset)
}

/// Whether `error` is `EIO`, for which `std` has no kind.
pub fn is_medium_error(error: &io::Error) -> bool {
    Errno::from_io_error(error) == Some(Errno::IO)
}

/// Whether the host says that `file` stores nothing for `bytes`.
pub(crate) fn is_hole(file: &File, bytes: Range<u64>) -> bool {
    match seek(file, SeekFrom::Data(bytes.start)) {
        Ok(data) => data >= bytes.end,
        // No data follows; but neither does any if the file has shrunk.
        Err(Errno::NXIO) => file
            .metadata()
            .is_ok_and(|metadata| metadata.len() >= bytes.end),
        Err(_) => false,
    }
}

/// How much room `file` takes, if it is a regular one.
pub(crate) fn allocated_bytes(file: &File) -> Option<u64> {
    let metadata = file.metadata().ok()?;
    metadata.is_file().then(|| metadata.blocks() * STAT_BLOCK)
}

/// What the host says of the sectors of `file`, if that is a block device.
#[cfg(target_os = "linux")]
pub(crate) fn sector_size(file: &File) -> Option<SectorSize> {
    use std::os::unix::fs::FileTypeExt;
    if !file.metadata().ok()?.file_type().is_block_device() {
        return None;
    }
    SectorSize::new(rustix::fs::ioctl_blksszget(file).ok()?.into())
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn sector_size(_: &File) -> Option<SectorSize> {
    None
}

/// A name on the host as the bytes that it is.
pub fn name_bytes(name: &(impl AsRef<OsStr> + ?Sized)) -> &[u8] {
    name.as_ref().as_bytes()
}

pub fn name_from_bytes(bytes: Vec<u8>) -> OsString {
    OsString::from_vec(bytes)
}

/// Names the file that an error is about.
pub fn with_path<E: Into<io::Error>>(path: &Path) -> impl Fn(E) -> io::Error {
    move |error| {
        let error = error.into();
        io::Error::new(
            error.kind(),
            format!("{}: {error}", crate::name::Escaped::path(path)),
        )
    }
}

/// What tells a file from all others, whatever its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FileId {
    device: u64,
    inode: u64,
}

impl FileId {
    pub fn of(metadata: &Metadata) -> Self {
        Self {
            device: metadata.dev(),
            inode: metadata.ino(),
        }
    }
}

pub fn is_same_file(one: &Path, other: &Path) -> bool {
    match (fs::metadata(one), fs::metadata(other)) {
        (Ok(one), Ok(other)) => FileId::of(&one) == FileId::of(&other),
        _ => false,
    }
}

/// Whether `path` is a regular file with several hard links.
pub fn has_other_names(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|metadata| metadata.is_file() && metadata.nlink() > 1)
}

pub const LAST_NANOSECOND: i64 = 999_999_999;

pub fn file_time(seconds: i64, nanoseconds: i64) -> FileTime {
    FileTime {
        seconds: Timestamp(seconds),
        nanoseconds: nanoseconds
            .clamp(0, LAST_NANOSECOND)
            .cast_unsigned()
            .to_u32(),
    }
}
