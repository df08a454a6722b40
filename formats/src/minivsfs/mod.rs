//! The on-disk format of MiniVSFS.

mod raw;
mod superblock;

pub use raw::*;
pub use superblock::{decode, recognises};
