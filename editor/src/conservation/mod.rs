//! The second gate: nothing is lost, and nothing is invented.
//!
//! An empty file system passes the audit. So the files of a planned image are also held against
//! those that there were, and against what was asked for. They are read by the dumper, and never
//! from what the editor has kept.

mod change;
mod check;
mod fields;
mod intent;
mod proposal;
mod relocation;
mod user_files;

pub use change::{Change, stored};
pub use fields::{attributes, field_difference};
pub use intent::{Intent, Wanted};
pub use proposal::{Proposal, verify_build};
pub(crate) use relocation::verify_relocation;
pub use user_files::UserFiles;
