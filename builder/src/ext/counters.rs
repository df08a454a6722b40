//! The counters of ext2s. They are never adjusted, only counted afresh from the planned image.

use fsaudit_auditor::{References, allocation};
use fsaudit_formats::ext::refmap;
use fsaudit_formats::rows::Mode;
use fsaudit_formats::{Convert, FileMap, GroupNo, Layout, RunSet};
use fsaudit_tree::Node;
use zerocopy::IntoBytes;
use zerocopy::little_endian::U32;

use super::editor::Editor;
use crate::error::{Result, Uneditable, Unstorable};
use crate::plan::image_of;

impl Editor {
    /// Makes the file system ext2s. Returns the file that must then be put in its root, and the
    /// blocks that it must get.
    pub fn place_counters(&mut self) -> Result<(Node, FileMap)> {
        let layout = self.layout().clone();
        let mut runs = Vec::new();
        for index in layout.groups() {
            let bounds = [layout.group_blocks(index), layout.all_blocks()];
            let blocks = self.blocks.take_within_first(refmap::BLOCKS, &bounds)?;
            self.disk.groups[index.position()].refmap = blocks.first();
            self.disk
                .update_descriptor(index, |raw| raw.bg_refmap.set(blocks.start().to_u32()))?;
            self.data.blank.push(blocks);
            runs.push(blocks);
        }
        self.disk.superblock.s_minor_rev_level = refmap::MINOR_REVISION.into();
        let permissions = Mode(refmap::FILE_MODE).permissions();
        let file = Node::file(permissions, self.clock.now, Vec::new());
        Ok((file, FileMap::unbroken(&runs)))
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
            let parts = counters.as_bytes().chunks(layout.block_len());
            for (place, bytes) in places.iter().zip(parts) {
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
    let from_first = references[first..].iter();
    for run in from_first.take_while(|run| run.blocks.start() < blocks.end()) {
        let own = run.blocks.clip(blocks);
        let count =
            u32::try_from(run.count).map_err(|_| Unstorable::CounterOverflow(own.first()))?;
        let start = (own.start() - blocks.start()).to_usize();
        counters[start..][..own.len().to_usize()].fill(count.into());
    }
    // Counters that stand for no block are 1, like the padding of a bitmap.
    let all = refmap::BLOCKS * layout.pointers_per_block();
    counters.resize(all.to_usize(), U32::new(1));
    Ok(counters)
}
