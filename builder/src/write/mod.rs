//! The only code that writes to images: new ones appear by rename, and edits go through a recovery log.

mod fresh;
mod in_place;
mod log;

pub(crate) use fresh::{create, create_copy, folder_of, format_in_place};
pub(crate) use in_place::Target;
pub use log::{is_recovery_log, with_pending_log};
