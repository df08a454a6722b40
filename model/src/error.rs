//! Why a change cannot be made.

use std::io;

use fsaudit_formats::{BlockNo, LogicalBlock};

pub(crate) type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("there are not enough free blocks")]
    NoSpace,
    #[error("a block map cannot point to block {0}")]
    FarBlock(BlockNo),
    /// With `large_dir`, such a directory passes the audit.
    #[error("the directory has a hole at offset {0}")]
    DirectoryHole(LogicalBlock),
    #[error("the hash tree is full")]
    HtreeFull,
}
