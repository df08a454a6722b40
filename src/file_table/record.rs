//! What one row of the table says.

use fsaudit_formats::rows::{Dialect, FileKind, InodeRows, Mode};
use fsaudit_formats::{InodeNo, Timestamp};

/// What is not known is absent.
#[derive(Default)]
pub struct Record<'a> {
    pub path: &'a [u8],
    pub inode: InodeNo,
    pub mode: Option<Mode>,
    pub uid: Option<u32>,
    pub gid: Option<u32>,
    pub links: Option<u32>,
    pub size: Option<u64>,
    /// Of access, modification, change and creation.
    pub times: [Option<Timestamp>; 4],
    pub target: Option<&'a [u8]>,
    pub sha256: Option<&'a str>,
    pub is_deleted: bool,
}

impl<'a> Record<'a> {
    pub fn bare(inode: InodeNo) -> Self {
        Self {
            inode,
            ..Self::default()
        }
    }

    pub fn of(rows: &'a InodeRows, dialect: Dialect) -> Self {
        let Some(inode) = &rows.inode else {
            let deleted = rows.deleted.as_ref();
            return Self {
                mode: deleted.map(|row| row.mode),
                size: deleted.map(|row| row.size),
                ..Self::bare(rows.number)
            };
        };
        let created = Some(inode.crtime).filter(|time| time.0 != 0);
        Self {
            mode: Some(inode.mode),
            uid: Some(inode.uid),
            gid: Some(inode.gid),
            links: Some(inode.links),
            size: Some(inode.size),
            times: match dialect {
                Dialect::Full => [
                    Some(inode.atime),
                    Some(inode.mtime),
                    Some(inode.ctime),
                    created,
                ],
                Dialect::Classic => Default::default(),
            },
            target: rows.symlink.as_ref().map(|link| rows.bytes(link.target)),
            ..Self::bare(rows.number)
        }
    }

    pub fn kind(&self) -> FileKind {
        self.mode.map_or(FileKind::Unknown, Mode::kind)
    }

    pub fn octal_mode(&self) -> Option<String> {
        self.mode.map(|mode| format!("{:o}", mode.permissions()))
    }
}
