//! Where a file's data lies, whichever kind of map its inode has.

pub(crate) mod indirect;
mod map;
mod write;

pub use map::{FileMap, Mapping};
