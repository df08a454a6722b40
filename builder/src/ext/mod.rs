//! Builds and edits ext2, ext3, ext4 and ext2s. A new image is an empty one that is then edited.

mod attributes;
mod counters;
mod directory;
mod draft;
mod editor;
mod format;
mod geometry;
mod index;
mod link;
mod mapping;
mod plant;
mod pool;
mod prune;
mod structures;

pub(crate) use editor::Editor;
pub(crate) use format::build;
pub use structures::Structures;
