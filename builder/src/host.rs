//! This crate's calls to the operating system, beyond what `std` offers everywhere.

use std::fs::{self, File, Metadata};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use fsaudit_base::host::{is_same_file, name_from_bytes};
use rustix::fs::{Access, AtFlags, CWD, OFlags, linkat};

const READ_AND_WRITE_BITS: u32 = 0o666;

pub(crate) fn is_block_device(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|metadata| metadata.file_type().is_block_device())
}

/// Whether it can be opened and read a second time, as a pipe cannot.
pub(crate) fn is_seekable(path: &Path) -> bool {
    path.is_file() || is_block_device(path)
}

/// Whether it is a name for something that this process has open.
pub(crate) fn names_descriptor(path: &Path) -> bool {
    let names = [
        "/dev/stdin",
        "/dev/stdout",
        "/dev/stderr",
        "/dev/fd",
        "/proc/self/fd",
    ];
    names.iter().any(|name| path.starts_with(name))
}

/// The loop device that Linux has attached to a file, if any.
pub(crate) fn loop_device_of(path: &Path) -> Option<PathBuf> {
    let mut has_unknown_file = false;
    for device in fs::read_dir("/sys/block").ok()?.flatten() {
        let Ok(name) = fs::read(device.path().join("loop/backing_file")) else {
            continue;
        };
        let name = name.strip_suffix(b"\n").unwrap_or_default();
        if is_same_file(Path::new(&name_from_bytes(name.to_vec())), path) {
            return Some(Path::new("/dev").join(device.file_name()));
        }
        has_unknown_file = true;
    }
    // That path is as another mount or container sees it, and may no longer lead to the file.
    (has_unknown_file && path.exists()).then(|| ask_losetup(path))?
}

/// losetup goes by device and inode. Linux tells those only through an `ioctl`, which no crate
/// offers without `unsafe`.
fn ask_losetup(path: &Path) -> Option<PathBuf> {
    let ask = |program| {
        let mut command = Command::new(program);
        command.args(["--list", "--noheadings", "--output", "NAME", "--associated"]);
        command.arg(path).stdin(Stdio::null()).output().ok()
    };
    let answer = ["/sbin/losetup", "losetup"].into_iter().find_map(ask)?;
    let names = String::from_utf8_lossy(&answer.stdout).into_owned();
    names.split_whitespace().next().map(PathBuf::from)
}

/// NFS gives an exclusive lock only on a file that is open for writing.
pub(crate) fn open_to_lock(path: &Path) -> io::Result<File> {
    open_for_writing(path, OFlags::empty()).or_else(|_| File::open(path))
}

/// Whether a file can be made beside `path`.
pub(crate) fn may_create_beside(path: &Path) -> bool {
    rustix::fs::access(folder_of(path), Access::WRITE_OK).is_ok()
}

/// Gives `file` the owner that `model` has.
pub(crate) fn copy_owner(model: &Metadata, file: &File) -> io::Result<()> {
    std::os::unix::fs::fchown(file, Some(model.uid()), Some(model.gid()))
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
