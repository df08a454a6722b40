//! The one way to change an image: lock, recover, audit, plan, pass both gates, write.

mod add;
mod amend;
mod inherit;
mod remove;
mod rename;
mod session;
mod transaction;

pub use add::{AddOptions, Added};
pub use remove::Removed;
pub use rename::Copies;
pub(crate) use session::Dentry;
pub use session::{Edit, Links};

#[cfg(test)]
pub(crate) mod tests;
