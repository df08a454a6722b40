//! Turns one inode, and the blocks that it leads to, into rows.

mod attributes;
mod block_map;
mod directory;
mod extents;
mod gather;
mod htree;
mod inline;
mod read_ahead;
mod reader;

pub(super) use gather::gather;
pub(crate) use gather::{Scope, has_short_map};
pub(crate) use inline::inline_content;
pub(super) use read_ahead::ReadAhead;
pub(super) use reader::InodeReader;
