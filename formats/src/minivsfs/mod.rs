//! The on-disk format of MiniVSFS.
//!
//! This module serves fsaudit's own crates, and may change in any release.

mod raw;
mod superblock;

pub use raw::*;
pub use superblock::{decode, recognises};
