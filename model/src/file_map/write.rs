//! Writes a map into an inode, as an extent tree or as a block map.

use fsaudit_base::convert::Convert;
use fsaudit_formats::ext::extent;
use fsaudit_formats::ext::inode::RawInode;
use fsaudit_formats::rows::InodeFlags;
use fsaudit_formats::{BlockNo, InodeNo};
use zerocopy::IntoBytes;

use super::indirect::Branch;
use super::map::FileMap;
use crate::error::Result;
use crate::free_blocks::FreeBlocks;
use crate::structures::Structures;

impl FileMap {
    /// Gives `raw` a new map of the kind that its flags call for, and returns the blocks that the
    /// map itself takes. Those of an earlier map are the caller's to free.
    pub fn write(
        &self,
        disk: &mut Structures<'_>,
        inode: InodeNo,
        raw: &mut RawInode,
        free: &mut dyn FreeBlocks,
    ) -> Result<u64> {
        raw.i_block = Default::default();
        if raw.flags().contains(InodeFlags::EXTENTS) {
            let nodes = self.write_extent_tree(disk, inode, raw, free)?;
            return Ok(nodes.len().to_u64());
        }
        let mut indirect_blocks = 0;
        for (logical, block) in self.blocks() {
            let branch = Branch::to(logical, disk, raw, free)?;
            branch.point_to(block, disk, raw)?;
            indirect_blocks += branch.new_blocks;
        }
        Ok(indirect_blocks)
    }

    /// Returns the blocks of its nodes.
    pub(crate) fn write_extent_tree(
        &self,
        disk: &mut Structures<'_>,
        inode: InodeNo,
        raw: &mut RawInode,
        free: &mut dyn FreeBlocks,
    ) -> Result<Vec<BlockNo>> {
        let seed = disk.seed(inode, raw);
        let block_size = disk.layout.block_len();
        let mut nodes = Vec::new();
        let store = |node| -> Result<BlockNo> {
            let block = free.take_block()?;
            disk.overlay.put(block, node);
            disk.update_extent_block(seed, block, |_| {})?;
            nodes.push(block);
            Ok(block)
        };
        extent::write_tree(
            raw.i_block.as_mut_bytes(),
            &self.extents(),
            block_size,
            store,
        )?;
        Ok(nodes)
    }
}
