//! The one way to change an image: lock, recover, audit, plan, pass both gates, write.

mod add;
mod amend;
mod inherit;
mod names;
mod remove;
mod rename;
mod session;
mod transaction;

pub use add::{AddOptions, Added};
pub(crate) use names::Dentry;
pub use names::Links;
pub use remove::Removed;
pub use rename::Copies;
pub use session::Edit;

#[cfg(test)]
mod tests;
