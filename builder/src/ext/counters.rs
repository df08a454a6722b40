//! The counters of ext2s. They are never adjusted, only counted afresh from the planned image.

use fsaudit_auditor::reference_counts;
use fsaudit_formats::ext::refmap;
use fsaudit_formats::rows::Mode;
use fsaudit_formats::{BlockNo, Run, RunSet};
use zerocopy::IntoBytes;
use zerocopy::little_endian::U32;

use super::Editor;
use crate::error::Result;
use crate::source::{Body, Node};

impl Editor {
    /// Makes the file system ext2s, and returns the file that must then be put in its root.
    pub fn place_counters(&mut self) -> Result<Node> {
        let (layout, mut runs) = (self.layout().clone(), Vec::new());
        for index in layout.groups() {
            let at_home = self
                .blocks
                .take_together(refmap::BLOCKS, layout.group_blocks(index));
            let blocks = at_home.or_else(|_| {
                self.blocks
                    .take_together(refmap::BLOCKS, layout.all_blocks())
            })?;
            self.disk.groups[index.0 as usize].refmap = blocks.first();
            self.disk
                .update_descriptor(index, |raw| raw.bg_refmap.set(blocks.start() as u32))?;
            self.disk.plan.blank.push(blocks);
            runs.push(blocks);
        }
        self.disk
            .superblock
            .s_minor_rev_level
            .set(refmap::MINOR_REVISION);
        Ok(Node::new(
            Mode(refmap::FILE_MODE),
            self.clock.now,
            Body::Placed(runs),
        ))
    }

    /// Writes the counters that differ, and frees the blocks that nothing refers to any more.
    pub(super) fn recount(&mut self) -> Result<()> {
        let (layout, counts) = (
            self.layout().clone(),
            reference_counts(&self.disk.plan.image()?)?,
        );
        let referenced: RunSet<_> = counts.iter().map(|&(blocks, _)| blocks).collect();
        for blocks in RunSet::from(layout.all_blocks())
            .minus(&referenced)
            .minus(&self.blocks.free())
            .runs()
        {
            self.disk.plan.forget(blocks);
            self.blocks.give(blocks);
        }
        for index in layout.groups() {
            let span = layout.group_span(index);
            let mut counters =
                vec![U32::new(1); (refmap::BLOCKS * layout.pointers_per_block()) as usize];
            counters[..span.len() as usize].fill(U32::ZERO);
            let first = counts.partition_point(|(blocks, _)| blocks.end() <= span.start());
            for (blocks, count) in counts[first..]
                .iter()
                .map(|&(blocks, count)| (blocks.clip(span), count))
                .take_while(|(blocks, _)| !blocks.is_empty())
            {
                let Ok(counter) = u32::try_from(count) else {
                    refuse!(
                        "the counter of block {} would overflow; make a real copy instead",
                        blocks.first()
                    );
                };
                counters[(blocks.start() - span.start()) as usize..][..blocks.len() as usize]
                    .fill(counter.into());
            }
            let places: Run<BlockNo> = refmap::blocks(&self.disk.groups[index.0 as usize]);
            for (place, bytes) in places
                .iter()
                .zip(counters.as_bytes().chunks(layout.block_size as usize))
            {
                if self.disk.plan.read(place)? != bytes {
                    self.disk.plan.put(place, bytes);
                }
            }
        }
        Ok(())
    }
}
