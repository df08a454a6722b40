//! Builds and edits ext2, ext3, ext4 and ext2s. A new image is an empty one that is then edited.

mod allocator;
mod amend;
mod attributes;
mod counters;
mod create;
mod directory;
mod editor;
mod finish;
mod format;
mod geometry;
mod new_uuid;
mod parameters;
mod quota;
mod resize;
mod sizing;
mod system_files;
mod trim;

pub use allocator::Allocator;
pub use amend::rewritable_rows;
pub use attributes::warn_of_foreign_attributes;
pub use create::{Numbered, flags_for, warn_of_late_times};
pub use directory::EMPTY_DIRECTORY_LINKS;
pub use editor::{Editor, FreeSpace};
pub use format::{EXT3_JNL_BACKUP_BLOCKS, LOST_AND_FOUND, LOST_AND_FOUND_PERMISSIONS};
pub use resize::{Blueprint, TargetSize};
pub use sizing::{build, preview};
pub use trim::warn_of_external_journal;
