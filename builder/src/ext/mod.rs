//! Builds and edits ext2, ext3, ext4 and ext2s. A new image is an empty one that is then edited.

mod allocator;
mod attributes;
mod counters;
mod create;
mod directory;
mod editor;
mod finish;
mod format;
mod geometry;
mod identity;
mod mapping;
mod parameters;
mod quota;
mod resize;
mod sizing;
mod unlink;

pub(crate) use allocator::Allocator;
pub(crate) use attributes::warn_of_foreign_attributes;
pub(crate) use create::Numbered;
pub(crate) use directory::EMPTY_DIRECTORY_LINKS;
pub(crate) use editor::{Editor, FreeSpace, Placed};
pub(crate) use format::{EXT3_JNL_BACKUP_BLOCKS, LOST_AND_FOUND, LOST_AND_FOUND_PERMISSIONS};
pub(crate) use sizing::build;
