//! What one row of the table says.

use fsaudit_dumper::files::Metadata;
use fsaudit_formats::ext::xattr;
use fsaudit_formats::rows::{Dialect, FileKind, InodeRows, Mode, Volume, Xattr};
use fsaudit_formats::{FileTime, InodeNo, as_typed};

/// The times of access, modification, change and creation.
pub type Times = [Option<FileTime>; 4];

pub fn times_of(file: &Metadata) -> Times {
    let [atime, mtime, ctime] = [file.atime(), file.mtime(), file.ctime()].map(Some);
    [atime, mtime, ctime, file.crtime()]
}

/// One name of a file, with the file's fields. A field that is not known is absent.
#[derive(Clone, Copy, Default)]
pub struct FileRow<'a> {
    pub path: &'a [u8],
    pub inode: InodeNo,
    pub mode: Option<Mode>,
    pub uid: Option<u32>,
    pub gid: Option<u32>,
    pub links: Option<u32>,
    pub size: Option<u64>,
    pub times: Times,
    pub target: Option<&'a [u8]>,
    pub sha256: Option<&'a str>,
    pub is_deleted: bool,
    /// What the columns of `--long` are worked out from.
    pub origin: Option<(&'a InodeRows, &'a Volume)>,
}

impl<'a> FileRow<'a> {
    pub fn bare(inode: InodeNo) -> Self {
        Self {
            inode,
            ..Self::default()
        }
    }

    pub fn of(rows: &'a InodeRows, volume: &'a Volume) -> Self {
        let Some(inode) = &rows.inode else {
            let deleted = rows.deleted.as_ref();
            return Self {
                mode: deleted.map(|row| row.mode),
                size: deleted.map(|row| row.size),
                ..Self::bare(rows.number)
            };
        };
        let [atime, mtime, ctime] = [inode.atime, inode.mtime, inode.ctime].map(Some);
        let crtime = Some(inode.crtime).filter(|time| time.0 != 0);
        Self {
            mode: Some(inode.mode),
            uid: Some(inode.uid),
            gid: Some(inode.gid),
            links: Some(inode.links),
            size: Some(inode.size),
            times: match volume.dialect() {
                Dialect::Full => [atime, mtime, ctime, crtime].map(|time| time.map(FileTime::from)),
                Dialect::Classic => Default::default(),
            },
            target: rows.symlink.as_ref().map(|link| rows.bytes(link.target)),
            origin: Some((rows, volume)),
            ..Self::bare(rows.number)
        }
    }

    pub fn kind(&self) -> FileKind {
        self.mode.map_or(FileKind::Unknown, Mode::kind)
    }

    pub fn allocated(&self) -> Option<u64> {
        self.origin
            .map(|(rows, volume)| rows.allocated_bytes(volume))
    }

    pub fn flags(&self) -> Vec<String> {
        let inode = self.origin.and_then(|(rows, _)| rows.inode.as_ref());
        inode.map(|inode| inode.flags.words()).unwrap_or_default()
    }

    /// The names of the file's attributes, without those that Linux keeps for itself.
    pub fn attributes(&self) -> Vec<String> {
        let Some((rows, _)) = self.origin else {
            return Vec::new();
        };
        let full_name = |row: &Xattr| {
            let name = rows.bytes(row.name);
            let is_shown = !xattr::is_internal(row.prefix, name);
            is_shown.then(|| as_typed(&xattr::full_name(row.prefix, name)).into_owned())
        };
        let mut names: Vec<_> = rows.xattrs.iter().filter_map(full_name).collect();
        names.sort();
        names
    }
}
