//! Writes extent trees.

use fsaudit_formats::convert::Convert;
use fsaudit_formats::ext::extent::{
    self, ENTRY_SIZE, EXT_INIT_MAX_LEN, ROOT_CAPACITY, RawExtent, RawHeader, RawIndex,
};
use fsaudit_formats::ext::inode::RawInode;
use fsaudit_formats::raw::{load, store};
use fsaudit_formats::{DataRuns, InodeNo};
use zerocopy::{IntoBytes, transmute};

use super::editor::Editor;
use crate::error::{Result, Unstorable};

/// An extent or an index entry. Both start with their logical block.
type NodeEntry = [u8; ENTRY_SIZE];

impl Editor {
    /// Builds a tree from its leaves up, and returns how many blocks it took.
    pub(super) fn write_extents(
        &mut self,
        number: InodeNo,
        raw: &mut RawInode,
        runs: &DataRuns,
    ) -> Result<u64> {
        let mut entries = extents_of(runs);
        if self.is_shallow && entries.len() > ROOT_CAPACITY.into() {
            return Err(Unstorable::Extents(entries.len()).into());
        }
        let seed = self.disk.seed(number, raw);
        let per_block = extent::room(self.layout().block_len()).into();
        let mut depth = 0;
        let mut tree_blocks = 0;
        while entries.len() > ROOT_CAPACITY.into() {
            let below = std::mem::take(&mut entries);
            for children in below.chunks(per_block) {
                let block = self.new_block()?;
                self.disk
                    .update_extent_block(seed, block, |node| write_node(node, children, depth))?;
                entries.push(transmute!(RawIndex::new(load(&children[0]), block)));
                tree_blocks += 1;
            }
            depth += 1;
        }
        write_node(raw.i_block.as_mut_bytes(), &entries, depth);
        Ok(tree_blocks)
    }
}

fn extents_of(runs: &DataRuns) -> Vec<NodeEntry> {
    let mut extents = Vec::new();
    for (start, blocks) in runs.runs() {
        for piece in blocks.pieces(EXT_INIT_MAX_LEN.into()) {
            let logical = start.0 + (piece.start() - blocks.start());
            let extent = RawExtent::new(logical.to_u32(), piece.first(), piece.len().to_u16());
            extents.push(transmute!(extent));
        }
    }
    extents
}

fn write_node(node: &mut [u8], entries: &[NodeEntry], depth: u16) {
    let header = RawHeader::new(entries.len(), extent::room(node.len()), depth);
    node.fill(0);
    store(node, &header);
    store(&mut node[size_of::<RawHeader>()..], entries);
}
