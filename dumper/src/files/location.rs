//! The ways to name a file in an image.

use std::fmt;

use fsaudit_formats::{Escaped, InodeNo};

/// A file in an image. Text, bytes, an inode number, a [`DirEntry`](super::DirEntry) and
/// [`Metadata`](super::Metadata) all convert to one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Location<'a> {
    /// A path from the root, with or without the first slash, or from an inode as in `<12>/name`.
    Path(&'a [u8]),
    /// An inode, which may be deleted or have no name.
    Inode(InodeNo),
    /// The last file of a free inode, as the journal or an old inode table has it.
    Remembered(InodeNo),
}

impl<'a> From<&'a [u8]> for Location<'a> {
    fn from(path: &'a [u8]) -> Self {
        Self::Path(path)
    }
}

impl<'a> From<&'a str> for Location<'a> {
    fn from(path: &'a str) -> Self {
        Self::Path(path.as_bytes())
    }
}

impl From<InodeNo> for Location<'_> {
    fn from(inode: InodeNo) -> Self {
        Self::Inode(inode)
    }
}

impl fmt::Display for Location<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Path(path) => Escaped(path).fmt(f),
            Self::Inode(inode) | Self::Remembered(inode) => write!(f, "inode {inode}"),
        }
    }
}

/// What stands for the path of an inode that has none.
pub fn stand_in(inode: InodeNo) -> Vec<u8> {
    format!("<{inode}>").into_bytes()
}

/// The inode that `name` [stands in](stand_in) for.
pub(super) fn parse_stand_in(name: &[u8]) -> Option<InodeNo> {
    let number = str::from_utf8(name.strip_prefix(b"<")?.strip_suffix(b">")?).ok()?;
    number.parse().ok().map(InodeNo)
}
