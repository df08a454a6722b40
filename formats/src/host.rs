//! The calls to the operating system, beyond what `std` offers everywhere.

use std::ffi::{OsStr, OsString};
use std::fs::{File, Metadata};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::{FileExt, FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::{fs, io};

use rustix::fs::{AtFlags, CWD, OFlags, SeekFrom, linkat, seek};
use rustix::io::Errno;

use crate::{Convert, FileTime, SectorSize, Timestamp};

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
            format!("{}: {error}", crate::Escaped::path(path)),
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

pub fn is_block_device(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|metadata| metadata.file_type().is_block_device())
}

/// Whether `path` can be opened and read a second time, as a pipe cannot.
pub fn is_seekable(path: &Path) -> bool {
    path.is_file() || is_block_device(path)
}

/// NFS gives an exclusive lock only on a file that is open for writing.
pub fn open_to_lock(path: &Path) -> io::Result<File> {
    open_for_writing(path, OFlags::empty()).or_else(|_| File::open(path))
}

pub fn open_for_writing(path: &Path, flags: OFlags) -> io::Result<File> {
    File::options()
        .read(true)
        .write(true)
        .custom_flags(flags.bits().cast_signed())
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

pub fn folder_of(path: &Path) -> &Path {
    match path.parent() {
        Some(folder) if !folder.as_os_str().is_empty() => folder,
        _ => Path::new("."),
    }
}

/// Makes it durable that `path` has been made, renamed or removed.
pub fn sync_folder_of(path: &Path) -> io::Result<()> {
    File::open(folder_of(path))?.sync_all()
}

/// Fails if anything has the name `path`. Unless the file `is_public`, only its owner may open it.
pub(crate) fn create_new(path: &Path, is_public: bool) -> io::Result<File> {
    let mode = if is_public { 0o666 } else { 0o600 };
    File::options()
        .read(true)
        .write(true)
        .create_new(true)
        .mode(mode)
        .open(path)
}

/// `-` stands for standard input.
pub(crate) fn file_or_stdin(path: &Path) -> &Path {
    if path == Path::new("-") {
        Path::new("/dev/stdin")
    } else {
        path
    }
}

/// The absolute name that `path` leads to, which need not exist. Its folder must.
pub(crate) fn behind_links(path: &Path) -> io::Result<PathBuf> {
    let folder = folder_of(path);
    match fs::canonicalize(path) {
        // A name with a last slash could only be a folder's.
        Err(error)
            if error.kind() == io::ErrorKind::NotFound && !name_bytes(path).ends_with(b"/") =>
        {
            match fs::read_link(path) {
                Ok(target) => behind_links(&folder.join(target)),
                Err(_) => Ok(fs::canonicalize(folder)?.join(path.file_name().ok_or(error)?)),
            }
        }
        resolved => resolved,
    }
}

/// The folder that describes a block device. A partition's lies in that of its disk.
fn sysfs_folder(device: &Path) -> Option<PathBuf> {
    let number = fs::metadata(device)
        .ok()
        .filter(|_| is_block_device(device))?
        .rdev();
    let (major, minor) = (rustix::fs::major(number), rustix::fs::minor(number));
    let link = PathBuf::from(format!("/sys/dev/block/{major}:{minor}"));
    Some(fs::canonicalize(&link).unwrap_or(link))
}

/// Whether to write to one path would change what the other leads to.
pub(crate) fn share_bytes(one: &Path, other: &Path) -> bool {
    if let (Some(one), Some(other)) = (sysfs_folder(one), sysfs_folder(other)) {
        return one.starts_with(&other) || other.starts_with(&one);
    }
    let is_same_name = |name| behind_links(other).is_ok_and(|other| other == name);
    is_same_file(one, other) || behind_links(one).is_ok_and(is_same_name)
}

/// A number for a file, or for the medium in a block device until that is taken out. It changes
/// with each boot.
pub fn attachment(path: &Path) -> io::Result<u32> {
    let text = |path: &Path| fs::read_to_string(path).unwrap_or_default();
    let boot = text(Path::new("/proc/sys/kernel/random/boot_id"));
    let medium = match sysfs_folder(path) {
        Some(folder) => {
            let sequence = ["diskseq", "../diskseq"].map(|name| text(&folder.join(name)));
            format!("{folder:?} {sequence:?}")
        }
        None => format!("{:?}", FileId::of(&fs::metadata(path)?)),
    };
    Ok(crc32fast::hash((boot + &medium).as_bytes()))
}

/// Where root keeps what must outlast a boot.
pub const SYSTEM_STATE: &str = "/var/lib/fsaudit";

/// Where this user keeps what must outlast a boot.
pub fn state_folder() -> PathBuf {
    let named = std::env::var_os("XDG_STATE_HOME").map(PathBuf::from);
    let home = std::env::home_dir().filter(|_| !rustix::process::geteuid().is_root());
    let usual = home.map(|home| home.join(".local/state"));
    let own = named.filter(|folder| folder.is_absolute()).or(usual);
    own.map_or(SYSTEM_STATE.into(), |folder| folder.join("fsaudit"))
}

/// When anything about a file last changed, in seconds and nanoseconds.
pub fn changed_at(path: &Path) -> io::Result<(i64, i64)> {
    fs::metadata(path).map(|metadata| (metadata.ctime(), metadata.ctime_nsec()))
}

/// Whether a process that has started this one holds the exclusive lock of `file`. flock(1) and
/// systemd-repart lock a disk on behalf of the program that they run, and wait for it to end.
pub fn is_locked_by_caller(file: &File) -> bool {
    let inode = format!(":{} ", file.metadata().map_or(0, |it| it.ino()));
    let is_lock = |line: &str| {
        ["lock:", "FLOCK", "WRITE", &inode]
            .iter()
            .all(|it| line.contains(it))
    };
    let has_lock = |info: fs::DirEntry| {
        fs::read_to_string(info.path()).is_ok_and(|it| it.lines().any(is_lock))
    };
    let parent = |process: &PathBuf| {
        let status = fs::read_to_string(process.join("status")).ok()?;
        let number = status.lines().find_map(|line| line.strip_prefix("PPid:"))?;
        Some(process.with_file_name(number.trim()))
    };
    let callers = std::iter::successors(parent(&"/proc/self".into()), parent);
    let descriptors = callers
        .flat_map(|it| fs::read_dir(it.join("fdinfo")))
        .flatten();
    descriptors.flatten().any(has_lock)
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
