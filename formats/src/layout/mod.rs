//! Where a file system's groups and their fixed parts lie.

mod checks;
mod file_size;
mod geometry;
mod metadata;

pub use checks::{ImpossibleSize, IncompleteRows};
pub use geometry::*;
pub use metadata::GroupHeader;
