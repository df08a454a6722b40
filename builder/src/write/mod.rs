//! The only code that writes to images: new ones appear by rename, and edits go through a recovery
//! log.

mod copy;
mod format;
mod fresh;
mod in_place;
mod lock;
mod log;
mod pieces;
mod undo;

pub(crate) use copy::Base;
pub(crate) use format::format;
pub(crate) use fresh::replace;
pub(crate) use lock::{LockedImage, require_writable};
pub(crate) use log::FileChange;
pub(crate) use pieces::holds_data;
