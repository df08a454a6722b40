//! The calls to the operating system, beyond what `std` offers everywhere.

use std::collections::BTreeMap;
use std::fs::{DirBuilder, File, Metadata, Permissions};
use std::ops::Range;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::Path;
use std::{fs, io};

use fsaudit_formats::host::{FileId, LAST_NANOSECOND, file_time, name_bytes, name_from_bytes};
use fsaudit_formats::rows::Mode;
use fsaudit_formats::{DeviceNumber, FileTime, low16};
use rustix::fs::{AtFlags, CWD, SeekFrom, Timespec, Timestamps, seek, utimensat};
use rustix::io::Errno;

use crate::{Node, Owner};

/// The unit of `st_blocks`.
const STAT_BLOCK: u64 = 512;

/// A file as far as `stat` describes it. Its body is right only for a special file.
pub(crate) fn node_of(metadata: &Metadata) -> Node {
    #[allow(
        clippy::as_conversions,
        reason = "it undoes how `std` widens the host's `dev_t`"
    )]
    let device = metadata.rdev() as rustix::fs::Dev;
    let (major, minor) = (rustix::fs::major(device), rustix::fs::minor(device));
    let (mode, uid, gid) = (Mode(low16(metadata.mode())), metadata.uid(), metadata.gid());
    let modified = file_time(metadata.mtime(), metadata.mtime_nsec());
    Node {
        owner: Owner { uid, gid },
        accessed: file_time(metadata.atime(), metadata.atime_nsec()),
        changed: Some(file_time(metadata.ctime(), metadata.ctime_nsec())),
        ..Node::special(mode, modified, DeviceNumber { major, minor })
    }
}

/// The identity of a file that has several names and is no directory.
pub(crate) fn link_id(metadata: &Metadata) -> Option<FileId> {
    (metadata.nlink() > 1 && !metadata.is_dir()).then(|| FileId::of(metadata))
}

/// Like [`data_ranges`], but opens the file only if it takes so little room that it may have holes.
pub(crate) fn stored_ranges(path: &Path, metadata: &Metadata) -> io::Result<Vec<Range<u64>>> {
    let size = metadata.len();
    match metadata.blocks() * STAT_BLOCK < size {
        true => data_ranges(&File::open(path)?, size),
        false => Ok(Vec::from_iter((size > 0).then_some(0..size))),
    }
}

/// The parts of a file that are not holes. Where the host cannot tell, that is all of it.
pub fn data_ranges(file: &File, size: u64) -> io::Result<Vec<Range<u64>>> {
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
        // An attribute may have been removed since it was listed.
        if let Some(value) = xattr::get(path, &name)? {
            attributes.insert(name_bytes(&name).to_vec(), value);
        }
    }
    Ok(attributes)
}

/// The number that the host's `/etc/passwd` or `/etc/group` gives a name.
pub(crate) fn id_of(name: &str, database: &str) -> Option<u32> {
    let text = fs::read_to_string(Path::new("/etc").join(database)).ok()?;
    id_in(&text, name)
}

/// The number of a name in the text of a `passwd` or `group` file.
pub(crate) fn id_in(text: &str, name: &str) -> Option<u32> {
    let line = text
        .lines()
        .find(|line| line.split(':').next() == Some(name))?;
    line.split(':').nth(2)?.parse().ok()
}

/// Makes a directory that only its owner can enter until it gets its mode.
pub(crate) fn create_private_directory(path: &Path) -> io::Result<()> {
    DirBuilder::new().mode(0o700).create(path)
}

/// Fails if anything has that name, even a symbolic link.
pub(crate) fn create_private_file(path: &Path) -> io::Result<File> {
    File::options()
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(path)
}

pub(crate) fn create_symlink(path: &Path, target: &[u8]) -> io::Result<()> {
    std::os::unix::fs::symlink(name_from_bytes(target.to_vec()), path)
}

#[cfg(target_os = "linux")]
pub(crate) fn create_special(path: &Path, mode: Mode, device: DeviceNumber) -> io::Result<()> {
    use rustix::fs::{FileType, makedev, mknodat};
    let kind = FileType::from_raw_mode(mode.0.into());
    let number = makedev(device.major, device.minor);
    Ok(mknodat(CWD, path, kind, rustix::fs::Mode::empty(), number)?)
}

/// Device numbers of Linux mean nothing on another system.
#[cfg(not(target_os = "linux"))]
pub(crate) fn create_special(_: &Path, _: Mode, _: DeviceNumber) -> io::Result<()> {
    Err(io::ErrorKind::PermissionDenied.into())
}

/// A symbolic link is not followed.
pub(crate) fn set_owner(path: &Path, owner: Owner) -> io::Result<()> {
    std::os::unix::fs::lchown(path, Some(owner.uid), Some(owner.gid))
}

/// `path` must be no symbolic link.
pub(crate) fn set_permissions(path: &Path, permissions: u16) -> io::Result<()> {
    fs::set_permissions(path, Permissions::from_mode(permissions.into()))
}

/// A symbolic link is not followed.
pub(crate) fn set_attribute(path: &Path, name: &[u8], value: &[u8]) -> io::Result<()> {
    xattr::set(path, name_from_bytes(name.to_vec()), value)
}

/// A symbolic link is not followed.
pub(crate) fn set_times(path: &Path, accessed: FileTime, modified: FileTime) -> io::Result<()> {
    let spec = |time: FileTime| Timespec {
        tv_sec: time.seconds.0,
        tv_nsec: i64::from(time.nanoseconds).min(LAST_NANOSECOND),
    };
    let times = Timestamps {
        last_access: spec(accessed),
        last_modification: spec(modified),
    };
    Ok(utimensat(CWD, path, &times, AtFlags::SYMLINK_NOFOLLOW)?)
}
