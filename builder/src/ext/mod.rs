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
mod identity;
mod inheritance;
mod mapping;
mod new_uuid;
mod parameters;
mod quota;
mod resize;
mod sizing;
mod system_files;
mod trim;
mod values;

pub use allocator::Allocator;
pub use amend::Holdings;
pub use attributes::warn_of_foreign_attributes;
pub use create::{Numbered, warn_of_late_times};
pub use directory::EMPTY_DIRECTORY_LINKS;
pub use editor::{Editor, FreeSpace, Placed};
pub use format::{EXT3_JNL_BACKUP_BLOCKS, LOST_AND_FOUND, LOST_AND_FOUND_PERMISSIONS};
pub use inheritance::flags_for;
pub use resize::{Blueprint, Target};
pub use sizing::{build, preview};
pub use trim::warn_of_external_journal;
pub use values::RowsWithValues;
