//! Trees from tar archives, and pax archives from trees.

mod attributes;
mod read;
mod write;

pub(crate) use read::Archive;
pub use read::is_archive;
pub(crate) use write::write;
