//! Merges the reads of single blocks.
//!
//! Linux puts the directory blocks of neighbouring inodes side by side, and likewise their extent
//! nodes. A system call for each would take longer than to copy them.

use std::io;

use fsaudit_base::aligned;
use fsaudit_base::convert::Convert;
use fsaudit_formats::{BlockNo, Run};

use crate::ext::disk::Disk;

/// Directories, extent nodes and long links each have a stream of their own.
const STREAMS: usize = 4;
const LONGEST_READ: u64 = 64 << 10;

/// The blocks that were read last from some part of the disk.
#[derive(Default)]
struct Stream {
    blocks: Run<BlockNo>,
    buffer: Vec<u8>,
}

/// The streams, the most recently used first.
#[derive(Default)]
pub(in crate::ext) struct ReadAhead([Stream; STREAMS]);

impl ReadAhead {
    /// The bytes of `block`, or none if the image ends before it.
    pub fn block(&mut self, disk: &Disk<'_>, block: BlockNo) -> io::Result<&[u8]> {
        if block.0 >= disk.present_blocks {
            return Ok(&[]);
        }
        let reaches = |stream: &Stream| stream.blocks.contains(block) || stream.leads_to(block);
        let position = self.0.iter().position(reaches).unwrap_or(STREAMS - 1);
        self.0[..=position].rotate_right(1);
        let stream = &mut self.0[0];
        if !stream.blocks.contains(block) {
            stream.go_to(disk, block)?;
        }
        let length = disk.layout.block_len();
        let start = (block.0 - stream.blocks.start()).to_usize() * length;
        Ok(&aligned(&mut stream.buffer, start + length)[start..])
    }
}

impl Stream {
    /// Whether `block` would be in the next read, if that were as long as the last.
    fn leads_to(&self, block: BlockNo) -> bool {
        Run::new(BlockNo(self.blocks.end()), self.blocks.len()).contains(block)
    }

    /// Reads twice as much each time that the stream goes on, so little is read in vain.
    fn go_to(&mut self, disk: &Disk<'_>, block: BlockNo) -> io::Result<()> {
        let most = (LONGEST_READ / disk.layout.block_bytes()).max(1);
        let wanted = if self.leads_to(block) {
            2 * self.blocks.len()
        } else {
            1
        };
        let count = wanted.min(most).min(disk.present_blocks - block.0);
        self.blocks = Run::default();
        disk.read(block, count, &mut self.buffer)?;
        self.blocks = Run::new(block, count);
        Ok(())
    }
}
