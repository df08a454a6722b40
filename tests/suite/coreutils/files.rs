//! All that `stat`, `getfattr` and `lsattr` show of the files under a mount's `w`.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;

use rustix::io::Errno;

const CAPABILITY: &str = "security.capability";
/// The flags that say how a file is stored: with a hash tree, with extents, or inline.
const STORAGE_FLAGS: u32 = 0x1008_1000;

#[derive(PartialEq)]
struct File {
    description: String,
    /// The inode's number and when it was made, since numbers are used again.
    identity: (u64, Option<std::time::SystemTime>),
    mode: u32,
    capability: Option<Vec<u8>>,
    is_directory: bool,
    is_loop: bool,
}

/// By their paths from the root.
#[derive(PartialEq)]
pub struct Files(BTreeMap<String, File>);

/// Times from `start` on are all the same.
fn describe(path: &Path, stat: &fs::Metadata, start: i64) -> String {
    let times = [stat.atime(), stat.mtime(), stat.ctime()];
    let times = times.map(|time| (time < start).then_some(time));
    let names = xattr::list(path).unwrap();
    let with_sum = |name| {
        let value = xattr::get(path, &name).unwrap().unwrap();
        (
            name,
            format!(
                "{:x?} {}",
                &value[..value.len().min(60)],
                crc32fast::hash(&value)
            ),
        )
    };
    let attributes: BTreeMap<_, _> = names.map(with_sum).collect();
    let content = stat
        .is_file()
        .then(|| crc32fast::hash(&fs::read(path).unwrap()));
    let flags = (stat.is_file() || stat.is_dir()).then(|| {
        let flags = rustix::fs::ioctl_getflags(fs::File::open(path).unwrap());
        flags.unwrap().bits() & !STORAGE_FLAGS
    });
    format!(
        "{:o} {}:{}, {} links, size {:?}, device {:x}, times {times:?}, flags {flags:x?}, \
         content {content:?}, target {:?}, {attributes:?}",
        stat.mode(),
        stat.uid(),
        stat.gid(),
        stat.nlink(),
        (!stat.is_dir()).then_some(stat.len()),
        stat.rdev(),
        fs::read_link(path).ok(),
    )
}

/// Whether the link at `path` leads round in a circle, if `root` is the root.
fn is_loop(root: &Path, path: &str) -> bool {
    use rustix::fs::{Mode, OFlags, ResolveFlags, openat2};
    let root = fs::File::open(root).unwrap();
    openat2(
        root,
        path,
        OFlags::PATH,
        Mode::empty(),
        ResolveFlags::IN_ROOT,
    )
    .err()
        == Some(Errno::LOOP)
}

impl Files {
    pub fn read(root: &Path, start: i64) -> Self {
        let mut files = BTreeMap::new();
        let mut first_names = HashMap::new();
        for entry in walkdir::WalkDir::new(root.join("w")).sort_by_file_name() {
            let path = entry.unwrap().into_path();
            let name = path.strip_prefix(root).unwrap().to_str().unwrap();
            // This looks the name up, as a program would, through any hash tree.
            let stat = fs::symlink_metadata(&path).unwrap();
            let first = first_names.entry(stat.ino()).or_insert(name.to_owned());
            let file = File {
                description: format!("{name} (as {first}): {}", describe(&path, &stat, start)),
                identity: (stat.ino(), stat.created().ok()),
                mode: stat.mode(),
                capability: xattr::get(&path, CAPABILITY).unwrap(),
                is_directory: stat.is_dir(),
                is_loop: stat.is_symlink() && is_loop(root, name),
            };
            files.insert(name.to_owned(), file);
        }
        Self(files)
    }

    pub fn descriptions(&self) -> BTreeSet<String> {
        self.0.values().map(|it| it.description.clone()).collect()
    }

    /// Each path, and whether it is a directory.
    pub fn paths(&self) -> impl Iterator<Item = (&str, bool)> {
        self.0.iter().map(|(path, it)| (&path[..], it.is_directory))
    }

    pub fn loops(&self) -> usize {
        self.0.values().filter(|file| file.is_loop).count()
    }

    /// Gives those of these files that are still under `root` their modes and capabilities again.
    pub fn restore_privileges(&self, root: &Path) {
        for (name, file) in &self.0 {
            let path = root.join(name);
            let is_same = |it: &fs::Metadata| {
                (it.ino(), it.created().ok()) == file.identity && (it.mode() ^ file.mode) >> 12 == 0
            };
            let Some(stat) = fs::symlink_metadata(&path).ok().filter(is_same) else {
                continue;
            };
            if stat.mode() != file.mode {
                fs::set_permissions(&path, Permissions::from_mode(file.mode)).unwrap();
            }
            if let Some(value) = &file.capability
                && xattr::get(&path, CAPABILITY).unwrap().is_none()
            {
                xattr::set(&path, CAPABILITY, value).unwrap();
            }
        }
    }
}
