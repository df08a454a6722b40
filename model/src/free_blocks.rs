//! Where a change gets its blocks from.

use fsaudit_formats::{BlockNo, Run};

use crate::error::{Error, Result};

pub trait FreeBlocks {
    /// Takes at least one and at most `most` consecutive blocks, which start a cluster.
    fn take_blocks(&mut self, most: u64) -> Option<Run<BlockNo>>;

    fn give_back(&mut self, blocks: Run<BlockNo>);

    fn take_block(&mut self) -> Result<BlockNo> {
        self.take_blocks(1).map(Run::first).ok_or(Error::NoSpace)
    }
}
