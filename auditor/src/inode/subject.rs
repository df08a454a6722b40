//! The inode that is being checked.

use fsaudit_formats::ext::xattr;
use fsaudit_formats::rows::{Inode, InodeRows};
use fsaudit_formats::{InodeNo, Layout};

use crate::Context;

/// An inode that has a row, with its other rows and its file system.
#[derive(Clone, Copy)]
pub(super) struct Subject<'a> {
    pub context: &'a Context<'a>,
    pub rows: &'a InodeRows,
    pub inode: &'a Inode,
}

impl<'a> Subject<'a> {
    #[inline]
    pub fn number(self) -> InodeNo {
        self.rows.number
    }

    #[inline]
    pub fn layout(self) -> &'a Layout {
        &self.context.layout
    }

    #[inline]
    pub fn is_root(self) -> bool {
        self.number() == self.context.root
    }

    #[inline]
    pub fn is_orphan(self) -> bool {
        self.context.is_orphan(self.number())
    }

    /// A removed file keeps its blocks until it is closed. Its deletion may be half done, and
    /// nothing else about it counts any more.
    #[inline]
    pub fn awaits_deletion(self) -> bool {
        self.inode.links == 0 && self.is_orphan()
    }

    /// How many bytes the inode holds as inline data, unless it lacks the attribute for them.
    pub fn inline_size(self) -> Option<u64> {
        let rows = self.rows;
        let mut attributes = rows.xattrs.iter();
        let data =
            attributes.find(|row| xattr::is_inline_data(row.prefix, rows.bytes(row.name)))?;
        Some(Inode::POINTER_BYTES + u64::from(data.value_size))
    }
}
