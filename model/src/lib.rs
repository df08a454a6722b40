//! The model of ext that all reading and writing share. Each rule of a file's map, of a directory and
//! of a changed block is here once.
//!
//! This crate is internal, and may change in any release.

#![allow(missing_docs, reason = "the crate is internal")]

pub mod directory;
mod error;
mod file_map;
mod free_blocks;
mod overlay;
mod resolve;
mod structures;

pub use directory::Directory;
pub use error::Error;
pub use file_map::{FileMap, Mapping};
pub use free_blocks::FreeBlocks;
pub use overlay::{Held, Overlay};
pub use resolve::{Namespace, resolve};
pub use structures::Structures;
