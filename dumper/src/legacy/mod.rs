//! What the first release offered, on top of what has replaced it.

mod by_rows;
pub(crate) mod wrappers;
