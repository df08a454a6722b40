//! Builds and edits ext2, ext3, ext4 and ext2s. A new image is an empty one that is then edited.

mod allocator;
mod attributes;
mod block_map;
mod counters;
mod create;
mod directory;
mod draft;
mod editor;
mod extents;
mod finish;
mod format;
mod geometry;
mod htree;
mod link;
mod mapping;
mod parameters;
mod structures;
mod unlink;

pub(crate) use editor::Editor;
pub(crate) use format::build;
pub use structures::Structures;
