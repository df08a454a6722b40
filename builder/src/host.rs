//! This crate's calls to the operating system, beyond what `std` offers everywhere.

use std::fs::File;
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{fs, io};

use fsaudit_formats::host::{
    folder_of, is_block_device, is_same_file, name_from_bytes, open_for_writing,
};
use fsaudit_formats::{ByteNo, Run};
use rustix::fs::{Access, FallocateFlags, FlockOperation, OFlags, fallocate, fcntl_lock};
use rustix::io::Errno;

/// Whether `path` is a name for something that this process has open.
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

/// Whether a file can be made beside `path`.
pub(crate) fn may_create_beside(path: &Path) -> bool {
    rustix::fs::access(folder_of(path), Access::WRITE_OK).is_ok()
}

/// Linux keeps a block device that is opened exclusively from being mounted, and the other way
/// round. The error is then `ResourceBusy`.
pub(crate) fn open_unless_mounted(path: &Path) -> io::Result<File> {
    let mut flags = OFlags::empty();
    flags.set(OFlags::EXCL, is_block_device(path));
    open_for_writing(path, flags)
}

/// Takes the kind of lock that QEMU and other monitors of virtual machines take and honour, unless
/// another program holds one. The lock lasts until this process closes any descriptor of the file.
pub(crate) fn lock_bytes(file: &File) -> bool {
    let locked = fcntl_lock(file, FlockOperation::NonBlockingLockExclusive);
    !matches!(locked, Err(Errno::AGAIN | Errno::ACCESS))
}

pub(crate) fn unlock_bytes(file: &File) -> io::Result<()> {
    Ok(fcntl_lock(file, FlockOperation::Unlock)?)
}

/// Has the host set aside room for `bytes`, and leaves their content as it is.
pub(crate) fn allocate(file: &File, bytes: Run<ByteNo>) -> io::Result<()> {
    let flags = FallocateFlags::empty();
    Ok(fallocate(file, flags, bytes.start(), bytes.len())?)
}

/// Makes `bytes` a hole of a file, or discards them on a device.
pub(crate) fn punch_hole(file: &File, bytes: Run<ByteNo>) -> io::Result<()> {
    let flags = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
    Ok(fallocate(file, flags, bytes.start(), bytes.len())?)
}

/// Gives `file` to the user who owns `model`.
pub(crate) fn copy_owner(model: &File, file: &File) -> io::Result<()> {
    fchown(file, Some(model.metadata()?.uid()), None)
}
