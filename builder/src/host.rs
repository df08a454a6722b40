//! This crate's calls to the operating system, beyond what `std` offers everywhere.

use std::collections::BTreeMap;
use std::fs::{self, File, Metadata};
use std::io;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::Path;

use fsaudit_formats::convert::low16;
use fsaudit_formats::host::name_bytes;
use fsaudit_formats::rows::Mode;
use fsaudit_formats::{DeviceNumber, FileTime};
use rustix::fs::{AtFlags, CWD, OFlags, SeekFrom, linkat, seek};
use rustix::io::Errno;

use crate::Owner;
use crate::clock::file_time;

/// The unit of `st_blocks`.
const STAT_BLOCK: u64 = 512;
const READ_AND_WRITE_BITS: u32 = 0o666;

/// What tells a file from all others, whatever its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct FileId {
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

pub(crate) fn is_same_file(one: &Path, other: &Path) -> bool {
    match (fs::metadata(one), fs::metadata(other)) {
        (Ok(one), Ok(other)) => FileId::of(&one) == FileId::of(&other),
        _ => false,
    }
}

/// What `stat` says beyond a file's length.
pub(crate) struct Stat {
    pub mode: Mode,
    pub owner: Owner,
    pub links: u64,
    pub modified: FileTime,
    pub accessed: FileTime,
    pub device: DeviceNumber,
    pub may_have_holes: bool,
}

impl Stat {
    pub fn of(metadata: &Metadata) -> Self {
        #[allow(
            clippy::as_conversions,
            reason = "it undoes how `std` widens the host's `dev_t`"
        )]
        let device = metadata.rdev() as rustix::fs::Dev;
        Self {
            mode: Mode(low16(metadata.mode())),
            owner: Owner {
                uid: metadata.uid(),
                gid: metadata.gid(),
            },
            links: metadata.nlink(),
            modified: file_time(metadata.mtime(), metadata.mtime_nsec()),
            accessed: file_time(metadata.atime(), metadata.atime_nsec()),
            device: DeviceNumber {
                major: rustix::fs::major(device),
                minor: rustix::fs::minor(device),
            },
            may_have_holes: metadata.blocks() * STAT_BLOCK < metadata.len(),
        }
    }
}

pub(crate) fn is_block_device(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|metadata| metadata.file_type().is_block_device())
}

/// The parts of a file that are not holes. Where the host cannot tell, that is all of it.
pub(crate) fn data_ranges(file: &File, size: u64) -> io::Result<Vec<Range<u64>>> {
    let mut ranges = Vec::new();
    let mut position = 0;
    loop {
        let start = match seek(file, SeekFrom::Data(position)) {
            Ok(start) if start < size => start,
            Ok(_) | Err(Errno::NXIO) => return Ok(ranges),
            Err(_) if position == 0 => return Ok(Vec::from_iter(Some(0..size))),
            Err(error) => return Err(error.into()),
        };
        position = seek(file, SeekFrom::Hole(start))?.clamp(start + 1, size);
        ranges.push(start..position);
    }
}

/// The names and values of a file's attributes. A symbolic link is not followed.
pub(crate) fn attributes(path: &Path) -> io::Result<BTreeMap<Vec<u8>, Vec<u8>>> {
    let mut attributes = BTreeMap::new();
    let names = match xattr::list(path) {
        Err(error) if Errno::from_io_error(&error) == Some(Errno::NOTSUP) => return Ok(attributes),
        names => names?,
    };
    for name in names {
        // It may have been removed since it was listed.
        if let Some(value) = xattr::get(path, &name)? {
            attributes.insert(name_bytes(&name).to_vec(), value);
        }
    }
    Ok(attributes)
}

fn open_for_writing(path: &Path, flags: OFlags) -> io::Result<File> {
    File::options()
        .read(true)
        .write(true)
        .custom_flags(flags.bits().cast_signed())
        .open(path)
}

/// Linux keeps a block device that is opened exclusively from being mounted, and the other way
/// round. The error is then `ResourceBusy`.
pub(crate) fn open_unless_mounted(path: &Path) -> io::Result<File> {
    let flags = if is_block_device(path) {
        OFlags::EXCL
    } else {
        OFlags::empty()
    };
    open_for_writing(path, flags)
}

/// Makes a file that no one may read who may not read `model`.
pub(crate) fn create_as_private_as(path: &Path, model: &File) -> io::Result<File> {
    let mode = model.metadata()?.mode() & READ_AND_WRITE_BITS;
    File::options()
        .write(true)
        .create_new(true)
        .mode(mode)
        .open(path)
}

fn path_of_descriptor(file: &File) -> String {
    format!("/proc/self/fd/{}", file.as_raw_fd())
}

/// A file that vanishes even if the process is killed, and can still be given a name. Only Linux
/// has them, and not on every file system.
pub(crate) fn create_nameless(folder: &Path) -> Option<File> {
    #[cfg(target_os = "linux")]
    let flags = OFlags::TMPFILE;
    // Without that flag, a folder cannot be opened for writing.
    #[cfg(not(target_os = "linux"))]
    let flags = OFlags::empty();
    let file = open_for_writing(folder, flags).ok()?;
    Path::new(&path_of_descriptor(&file))
        .exists()
        .then_some(file)
}

/// Gives a name to what [`create_nameless`] made.
pub(crate) fn give_name(file: &File, path: &Path) -> io::Result<()> {
    Ok(linkat(
        CWD,
        path_of_descriptor(file),
        CWD,
        path,
        AtFlags::SYMLINK_FOLLOW,
    )?)
}

pub(crate) fn folder_of(path: &Path) -> &Path {
    match path.parent() {
        Some(folder) if !folder.as_os_str().is_empty() => folder,
        _ => Path::new("."),
    }
}

/// Makes it durable that `path` has been made, renamed or removed.
pub(crate) fn sync_folder_of(path: &Path) -> io::Result<()> {
    File::open(folder_of(path))?.sync_all()
}
