//! The one way to change an image: lock, recover, audit, plan, pass both gates, write.

mod add;
mod names;
mod original;
mod remove;
mod session;
mod transaction;

pub use add::{AddOptions, Added, add};
pub(crate) use names::Dentry;
pub(crate) use original::Original;
pub use remove::{Removed, remove};
pub use session::Edit;
pub use transaction::recover;
