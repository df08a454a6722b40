//! Where a file system's groups and their fixed parts lie.
//!
//! This module serves fsaudit's own crates, and may change in any release.

mod checks;
mod geometry;
mod metadata;

pub use checks::ImpossibleSize;
pub use geometry::*;
pub use metadata::GroupHeader;
