//! The jobs that only ext2s has.
//!
//! A file is named by its inode number or its path. An entry is named by its path, or as
//! `INODE/NAME`.

mod convert;
mod copies;
mod find;
mod share;

pub use copies::Duplicate;
pub use share::Merged;
