//! Directories: linear, hashed or inline.

mod draft;
mod edit;
mod entries;
mod htree;
mod inline;
mod leaf;
mod rewrite;

pub use draft::Draft;
pub use edit::Directory;
pub use entries::Entries;
pub use inline::remove_data_attribute;
pub use leaf::{Entry, room};
pub use rewrite::rewrite_records;
