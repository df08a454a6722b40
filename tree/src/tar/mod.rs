//! Tar archives, read as GNU tar reads them and written in the pax format.
//!
//! The `tar` crate gives the fields of a header. It is not used for more, since it splits extended
//! records at line feeds, which their values may hold, and fills the holes of sparse files.

mod attributes;
mod member;
mod pax;
mod read;
mod sparse;
mod write;

pub use read::is_archive;

/// Everything in an archive is padded to this.
const RECORD: u64 = 512;
