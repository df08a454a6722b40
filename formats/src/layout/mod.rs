//! Where a file system's groups and their fixed parts lie.

mod checks;
mod geometry;
mod metadata;

pub use checks::ImpossibleSize;
pub use geometry::*;
pub use metadata::GroupHeader;
