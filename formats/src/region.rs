//! What the regions of an input hold: its partitions and other volumes, or the whole of it.

use std::fmt;

use crate::rows::FileSystem;

/// What a region holds. Formats are named with their article, as in "a FAT file system".
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Content {
    /// A file system that fsaudit reads.
    FileSystem(FileSystem),
    /// A dump of one.
    Dump,
    /// Further regions, such as the partitions of a table.
    Container(&'static str),
    /// Something that holds no ext: another file system, swap space or a boot loader.
    Foreign(&'static str),
    /// Something that may hold ext, and that fsaudit cannot open.
    Opaque(&'static str),
    /// Nothing recognisable.
    Unrecognised,
    /// It could not be opened, for this reason.
    Unreadable(String),
}

impl fmt::Display for Content {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::FileSystem(file_system) => file_system.fmt(f),
            Self::Dump => f.write_str("a dump"),
            Self::Container(what) | Self::Foreign(what) | Self::Opaque(what) => f.write_str(what),
            Self::Unrecognised => f.write_str("nothing recognisable"),
            Self::Unreadable(why) => write!(f, "unreadable: {why}"),
        }
    }
}
