//! The only code that writes to images: new ones appear by rename, and edits go through a recovery
//! log.

mod fresh;
mod in_place;
mod lock;
mod log;

pub(crate) use fresh::{Base, create, create_copy, format_in_place};
pub(crate) use lock::LockedImage;
