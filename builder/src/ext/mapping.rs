//! Gives an inode its blocks, in whichever kind of map it has.

use fsaudit_formats::ext::RawInode;
use fsaudit_formats::ext::extent::ROOT_CAPACITY;
use fsaudit_formats::rows::Features;
use fsaudit_formats::{Convert, FileMap, InodeNo, LogicalBlock, Run};

use super::editor::Editor;
use crate::error::{Result, Unstorable};

const MOST_SECTORS: u64 = (1 << 32) - 1;
const MOST_SECTORS_WITH_HUGE_FILE: u64 = (1 << 48) - 1;
/// Linux's `EXT_MAX_BLOCKS`.
const MOST_BLOCKS: u64 = 0xffff_ffff;

impl Editor {
    /// Allocates blocks for `logical`, and appends them to `runs`.
    pub fn allocate(&mut self, logical: Run<LogicalBlock>, runs: &mut FileMap) -> Result<()> {
        Ok(runs.allocate(logical, &mut self.blocks)?)
    }

    /// Counts `blocks` more among an inode's sectors, or fewer if it is negative.
    pub(super) fn add_sectors(&self, raw: &mut RawInode, blocks: i64) -> Result<()> {
        let layout = self.layout();
        let change = blocks * layout.sectors_per_block().to_i64();
        let sectors = raw.sectors(layout).saturating_add_signed(change);
        let limit = if layout.has(Features::HUGE_FILE) {
            MOST_SECTORS_WITH_HUGE_FILE
        } else {
            MOST_SECTORS
        };
        if sectors > limit {
            return Err(Unstorable::Sectors.into());
        }
        raw.set_sectors(sectors);
        Ok(())
    }

    /// The largest size that a file mapped like `raw` can have.
    pub(super) fn size_limit(&self, raw: &RawInode) -> u64 {
        let layout = self.layout();
        layout
            .largest_file(raw.flags())
            .min(layout.bytes_in(MOST_BLOCKS))
    }

    /// Gives an inode without blocks its content in the overlay, where the audit can read it.
    pub(super) fn write_bytes(
        &mut self,
        number: InodeNo,
        raw: &mut RawInode,
        bytes: &[u8],
    ) -> Result<()> {
        raw.set_size(bytes.len().to_u64());
        let block_len = self.layout().block_len();
        let mut runs = FileMap::default();
        let length = self.layout().blocks_for(raw.size());
        self.allocate(Run::between(0, length), &mut runs)?;
        for ((_, block), part) in runs.blocks().zip(bytes.chunks(block_len)) {
            let mut padded = part.to_vec();
            padded.resize(block_len, 0);
            self.disk.overlay.put(block, padded);
        }
        self.map(number, raw, &runs)
    }

    /// Gives an inode that has no blocks the data in `runs`.
    pub(super) fn map(
        &mut self,
        number: InodeNo,
        raw: &mut RawInode,
        runs: &FileMap,
    ) -> Result<()> {
        if self.is_shallow && runs.extents().len() > ROOT_CAPACITY.into() {
            return Err(Unstorable::Extents(runs.extents().len()).into());
        }
        let map_blocks = runs.write(&mut self.disk, number, raw, &mut self.blocks)?;
        self.add_sectors(raw, (runs.count() + map_blocks).to_i64())
    }
}
