//! A directory as its rows give it, from an image or a dump.

use fsaudit_formats::ext::dirent::is_dot;
use fsaudit_formats::rows::{FileKind, InodeRows, Part, RowSource, Unreadable, each_inode};
use fsaudit_formats::{Cause, InodeNo, Run};

use super::map_doubts::{self, Bounds};
use crate::Result;

/// A directory, with its entries in the order in which they are stored.
pub struct Directory<'a> {
    pub(super) rows: &'a InodeRows,
    pub(super) bounds: &'a Bounds<'a>,
}

/// A name in a [`Directory`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Link<'a> {
    /// The name.
    pub name: &'a [u8],
    /// The inode that the entry names; 0 for a number that no inode can have.
    pub inode: InodeNo,
}

impl Link<'_> {
    /// Whether the name is `.` or `..`.
    pub fn is_dot(&self) -> bool {
        is_dot(self.name)
    }
}

/// Visits every directory that is in use, in the order of their inodes. Unlike a
/// [`Walk`](super::Walk), this works on a dump, and finds those that the root does not lead to.
pub fn each_directory(source: &dyn RowSource, mut visit: impl FnMut(&Directory<'_>)) -> Result<()> {
    let volume = source.volume();
    let layout = source.layout()?;
    let metadata = layout.all_metadata(&volume.groups);
    let bounds = &Bounds::new(volume, layout, &metadata);
    each_inode(source, |rows| {
        if rows.kind() == Some(FileKind::Directory) {
            visit(&Directory { rows, bounds });
        }
    })
}

impl<'a> Directory<'a> {
    /// The directory's inode.
    pub fn inode(&self) -> InodeNo {
        self.rows.number
    }

    /// The directory's entries, with `.` and `..`.
    pub fn links(&self) -> impl Iterator<Item = Link<'a>> + use<'a> {
        let rows = self.rows;
        rows.entries.iter().map(|entry| Link {
            name: rows.bytes(entry.name),
            inode: entry.target.inode().unwrap_or_default(),
        })
    }

    /// Why entries may be missing or wrong.
    pub fn doubt(&self) -> Option<Cause> {
        let rows = self.rows;
        let layout = self.bounds.layout;
        let inode = rows.inode.as_ref()?;
        // Even a directory whose size says otherwise has one block.
        let blocks = Run::between(0, layout.blocks_for(inode.size).max(1));
        let map_doubts = map_doubts::find(rows, inode, self.bounds);
        if let Some((&cause, _)) = map_doubts.iter().find(|(_, it)| it.overlaps(blocks)) {
            return Some(cause);
        }
        let unreadable = rows.unreadable.iter().find(|it| it.part == Part::Directory);
        if unreadable.is_some_and(|row| row.cause == Unreadable::PAST_THE_END) {
            return Some(Cause::PastTheEnd);
        }
        if unreadable.is_some() || rows.entries.is_empty() {
            return Some(Cause::MalformedRecords);
        }
        let has_wrong_checksum = rows.checksums.iter().any(|row| row.part == Part::Directory);
        has_wrong_checksum.then_some(Cause::WrongChecksum)
    }
}
