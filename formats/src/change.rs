//! Where a change gets its blocks from, and why it cannot be made.

use std::io;

use crate::{BlockNo, LogicalBlock, Run};

pub(crate) type Result<T> = std::result::Result<T, ChangeError>;

#[derive(Debug, thiserror::Error)]
pub enum ChangeError {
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

pub trait FreeBlocks {
    /// Takes at least one and at most `most` consecutive blocks, which start a cluster.
    fn take_blocks(&mut self, most: u64) -> Option<Run<BlockNo>>;

    fn give_back(&mut self, blocks: Run<BlockNo>);

    fn take_block(&mut self) -> Result<BlockNo> {
        self.take_blocks(1)
            .map(Run::first)
            .ok_or(ChangeError::NoSpace)
    }
}
