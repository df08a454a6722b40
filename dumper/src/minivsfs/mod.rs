//! MiniVSFS, in the same rows as a file system of one group.

mod inodes;
mod open;
mod superblock;

pub(crate) use inodes::MiniInodes;
pub(crate) use open::open;
