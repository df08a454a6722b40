//! The jobs that only ext2s has.
//!
//! A file is named by its inode number or its path. An entry is named by its path, or as
//! `INODE/NAME`.

mod convert;
mod copies;
mod find;
mod share;

pub use convert::{convert, recount};
pub use copies::{Duplicate, dup, remove};
pub use share::{Merged, share};
