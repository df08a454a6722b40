//! Writes block maps and extent trees.

use fsaudit_formats::ext::extent::{
    self, ENTRY_SIZE, EXT_INIT_MAX_LEN, ROOT_CAPACITY, RawExtent, RawHeader, RawIndex,
};
use fsaudit_formats::ext::inode::RawInode;
use fsaudit_formats::raw::{load, store};
use fsaudit_formats::rows::{Features, InodeFlags, Level};
use fsaudit_formats::{BlockNo, DataRuns, InodeNo, LogicalBlock, Run};
use zerocopy::IntoBytes;
use zerocopy::little_endian::U32;

use super::Editor;
use crate::error::Result;

impl Editor {
    /// Allocates blocks for `logical`, and appends them to `runs`.
    pub(super) fn allocate(
        &mut self,
        logical: Run<LogicalBlock>,
        runs: &mut DataRuns,
    ) -> Result<()> {
        let mut next = logical.first();
        while next.0 < logical.end() {
            let blocks = self.blocks.take(logical.end() - next.0)?;
            runs.push(next, blocks);
            next = next + blocks.len();
        }
        Ok(())
    }

    /// Counts `blocks` more among an inode's sectors, or fewer if it is negative.
    pub(super) fn charge(&self, raw: &mut RawInode, blocks: i64) -> Result<()> {
        let layout = self.layout();
        let sectors = raw
            .sectors(layout)
            .saturating_add_signed(blocks * i64::from(layout.block_size / 512));
        if sectors
            >> if layout.has(Features::HUGE_FILE) {
                48
            } else {
                32
            }
            != 0
        {
            refuse!("it is too large for this file system's sector count; use ext4");
        }
        raw.set_sectors(sectors);
        Ok(())
    }

    /// The largest size that a file mapped like `raw` can have.
    pub(super) fn size_limit(&self, raw: &RawInode) -> u64 {
        let blocks = if raw.flags().contains(InodeFlags::EXTENTS) {
            u32::MAX.into()
        } else {
            self.layout().mappable_blocks().min(u32::MAX.into())
        };
        blocks * self.layout().block_bytes()
    }

    /// Gives an inode that has no blocks the data in `runs`.
    pub(super) fn map(
        &mut self,
        number: InodeNo,
        raw: &mut RawInode,
        runs: &DataRuns,
    ) -> Result<()> {
        let mut pointer_blocks = 0;
        if raw.flags().contains(InodeFlags::EXTENTS) {
            pointer_blocks = self.write_extents(number, raw, runs)?;
        } else {
            for (logical, block) in runs.blocks() {
                pointer_blocks += self.set_pointer(raw, logical, |_| Ok(block))?.1;
            }
        }
        self.charge(raw, (runs.count() + pointer_blocks) as i64)
    }

    /// Points `logical` at the block that `data` gives, after making the indirect blocks on the way.
    /// Returns that block, and how many were made.
    pub(super) fn set_pointer(
        &mut self,
        raw: &mut RawInode,
        logical: LogicalBlock,
        data: impl FnOnce(&mut Self) -> Result<BlockNo>,
    ) -> Result<(BlockNo, u64)> {
        let per_block = self.layout().pointers_per_block();
        let slot = (12..15)
            .rfind(|&slot| Level::of_slot(slot, per_block).1 <= logical)
            .unwrap_or(logical.0 as usize);
        let (mut level, start) = Level::of_slot(slot, per_block);
        let (mut holder, mut made): (Option<(BlockNo, usize)>, _) = (None, 0);
        let mut set = |editor: &mut Self,
                       holder: Option<(BlockNo, usize)>,
                       target: Option<BlockNo>|
         -> Result<BlockNo> {
            let word = match holder {
                None => raw.i_block[slot].as_mut_bytes(),
                Some((block, index)) => &mut editor.disk.plan.block(block)?[index * 4..][..4],
            };
            if let Some(target) = target {
                let Ok(pointer) = u32::try_from(target.0) else {
                    refuse!("a block map cannot reach block {target}; use extents")
                };
                store(word, &U32::new(pointer));
            }
            Ok(BlockNo(load::<U32>(word).get().into()))
        };
        while level != Level::Data {
            let mut block = set(self, holder, None)?;
            if block.0 == 0 {
                block = self
                    .new_block()
                    .and_then(|block| set(self, holder, Some(block)))?;
                made += 1;
            }
            level = level.below();
            holder = Some((
                block,
                ((logical.0 - start.0) / level.span(per_block) % per_block) as usize,
            ));
        }
        let block = data(self)?;
        Ok((set(self, holder, Some(block))?, made))
    }

    /// Builds a tree from its leaves up, and returns how many blocks it took.
    pub(super) fn write_extents(
        &mut self,
        number: InodeNo,
        raw: &mut RawInode,
        runs: &DataRuns,
    ) -> Result<u64> {
        let mut entries: Vec<[u8; ENTRY_SIZE]> = Vec::new();
        for (start, blocks) in runs.runs() {
            for done in (0..blocks.len()).step_by(EXT_INIT_MAX_LEN.into()) {
                let length = (blocks.len() - done).min(EXT_INIT_MAX_LEN.into()) as u16;
                entries.push(zerocopy::transmute!(RawExtent::new(
                    (start.0 + done) as u32,
                    blocks.first() + done,
                    length
                )));
            }
        }
        if self.is_shallow && entries.len() > ROOT_CAPACITY.into() {
            refuse!(
                "it needs {} extents, and COS reads only the {ROOT_CAPACITY} in an inode; split it, or use ext4",
                entries.len()
            );
        }
        let write_node = |node: &mut [u8], entries: &[[u8; ENTRY_SIZE]], depth| {
            node.fill(0);
            store(
                node,
                &RawHeader::new(entries.len(), extent::room(node.len()), depth),
            );
            store(&mut node[ENTRY_SIZE..], entries);
        };
        let (mut depth, mut made) = (0, 0);
        while entries.len() > ROOT_CAPACITY.into() {
            for children in std::mem::take(&mut entries)
                .chunks(extent::room(self.layout().block_size as usize).into())
            {
                let block = self.new_block()?;
                self.disk
                    .update_extent_block(self.disk.seed(number, raw), block, |node| {
                        write_node(node, children, depth)
                    })?;
                // Extents and index entries both start with their logical block.
                entries.push(zerocopy::transmute!(RawIndex::new(
                    load(&children[0]),
                    block
                )));
                made += 1;
            }
            depth += 1;
        }
        write_node(raw.i_block.as_mut_bytes(), &entries, depth);
        Ok(made)
    }
}
