//! The counters of ext2s. They are never adjusted, only counted afresh from the planned image.

use fsaudit_auditor::{References, allocation};
use fsaudit_formats::ext::refmap;
use fsaudit_formats::rows::Mode;
use fsaudit_formats::{BlockNo, Convert, GroupNo, Layout, Run, RunSet};
use fsaudit_tree::Node;
use zerocopy::IntoBytes;
use zerocopy::little_endian::U32;

use super::editor::Editor;
use crate::error::{Result, Uneditable, Unstorable};
use crate::plan::image_of;

impl Editor {
    /// Makes the file system ext2s. Returns the file that must then be put in its root, and the
    /// blocks that it must get.
    pub fn place_counters(&mut self) -> Result<(Node, Vec<Run<BlockNo>>)> {
        let layout = self.layout().clone();
        let mut runs = Vec::new();
        for index in layout.groups() {
            let blocks = match self
                .blocks
                .take_together(refmap::BLOCKS, layout.group_blocks(index))
            {
                Ok(in_own_group) => in_own_group,
                Err(_) => self
                    .blocks
                    .take_together(refmap::BLOCKS, layout.all_blocks())?,
            };
            self.disk.groups[index.position()].refmap = blocks.first();
            self.disk
                .update_descriptor(index, |raw| raw.bg_refmap.set(blocks.start().to_u32()))?;
            self.data.blank.push(blocks);
            runs.push(blocks);
        }
        self.disk
            .superblock
            .s_minor_rev_level
            .set(refmap::MINOR_REVISION);
        Ok((
            Node::file(
                Mode(refmap::FILE_MODE).permissions(),
                self.clock.now,
                Vec::new(),
            ),
            runs,
        ))
    }

    /// Writes the counters that differ, and frees the blocks that nothing refers to any more.
    pub fn recount(&mut self) -> Result<()> {
        let layout = self.layout().clone();
        let implied = allocation(&image_of(&self.disk.overlay)?)?.ok_or(Uneditable::NotExt)?;
        let in_use = RunSet::from(layout.all_blocks()).minus(&self.blocks.free());
        for blocks in in_use.minus(&implied.blocks).runs() {
            self.free(blocks);
        }
        for index in layout.groups() {
            let counters = counters_of(&layout, index, &implied.references)?;
            let places = refmap::blocks(&self.disk.groups[index.position()]);
            for (place, bytes) in places
                .iter()
                .zip(counters.as_bytes().chunks(layout.block_len()))
            {
                if self.disk.overlay.read(place)? != bytes {
                    self.disk.overlay.put(place, bytes);
                }
            }
        }
        Ok(())
    }
}

fn counters_of(layout: &Layout, group: GroupNo, references: &[References]) -> Result<Vec<U32>> {
    let blocks = layout.group_blocks(group);
    let mut counters = vec![U32::ZERO; blocks.len().to_usize()];
    let first = references.partition_point(|run| run.blocks.end() <= blocks.start());
    for run in references[first..]
        .iter()
        .take_while(|run| run.blocks.start() < blocks.end())
    {
        let own = run.blocks.clip(blocks);
        let count =
            u32::try_from(run.count).map_err(|_| Unstorable::CounterOverflow(own.first()))?;
        let start = (own.start() - blocks.start()).to_usize();
        counters[start..][..own.len().to_usize()].fill(count.into());
    }
    // Those that stand for no block are 1, like the padding of a bitmap.
    let all = refmap::BLOCKS * layout.pointers_per_block();
    counters.resize(all.to_usize(), U32::new(1));
    Ok(counters)
}
