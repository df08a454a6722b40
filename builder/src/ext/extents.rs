//! Writes extent trees.

use fsaudit_base::convert::Convert;
use fsaudit_formats::ext::extent::{self, EXT_INIT_MAX_LEN, ROOT_CAPACITY, RawExtent};
use fsaudit_formats::ext::inode::RawInode;
use fsaudit_formats::{DataRuns, InodeNo};
use zerocopy::IntoBytes;

use super::editor::Editor;
use crate::error::{Result, Unstorable};

impl Editor {
    /// Returns how many blocks the tree took.
    pub(super) fn write_extents(
        &mut self,
        number: InodeNo,
        raw: &mut RawInode,
        runs: &DataRuns,
    ) -> Result<u64> {
        self.write_extent_tree(number, raw, &extents_of(runs))
    }

    /// Likewise.
    pub(crate) fn write_extent_tree(
        &mut self,
        number: InodeNo,
        raw: &mut RawInode,
        extents: &[RawExtent],
    ) -> Result<u64> {
        if self.is_shallow && extents.len() > ROOT_CAPACITY.into() {
            return Err(Unstorable::Extents(extents.len()).into());
        }
        let seed = self.disk.seed(number, raw);
        let block_size = self.layout().block_len();
        extent::write_tree(raw.i_block.as_mut_bytes(), extents, block_size, |node| {
            let block = self.new_block()?;
            self.disk
                .update_extent_block(seed, block, |bytes| bytes.copy_from_slice(&node))?;
            Ok(block)
        })
    }
}

fn extents_of(runs: &DataRuns) -> Vec<RawExtent> {
    let mut extents = Vec::new();
    for (start, blocks) in runs.runs() {
        for piece in blocks.pieces(EXT_INIT_MAX_LEN.into()) {
            let logical = start.0 + (piece.start() - blocks.start());
            extents.push(RawExtent::new(
                logical.to_u32(),
                piece.first(),
                piece.len().to_u16(),
            ));
        }
    }
    extents
}
