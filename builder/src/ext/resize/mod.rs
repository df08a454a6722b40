//! Gives a file system another size where it lies.
//!
//! A [`Blueprint`] says where everything is to go, and is cheap enough to be drawn for many sizes.
//! Only the one that is chosen becomes a plan. Growing and shrinking are the same work: whatever lies
//! past the end, or where descriptors and tables now belong, moves to free room.

mod blueprint;
mod geometry;
mod plan;
mod relocate;

use fsaudit_formats::rows::Features;

use crate::Original;
use crate::error::{Error, Need, Result, Shortage, Uneditable, refuse_if};
use blueprint::OldFileSystem;
use geometry::{fewest_blocks, resized};

pub use blueprint::Blueprint;

/// The size that a file system is to get, in bytes.
#[derive(Clone, Copy, Debug)]
pub enum TargetSize {
    Size(u64),
    /// The least at which Linux can write so much more.
    Minimum {
        extra_space: u64,
    },
}

impl<'a> Blueprint<'a> {
    pub fn new(original: &'a Original, target: TargetSize) -> Result<Self> {
        let source = OldFileSystem::of(original)?;
        let layout = &source.old.layout;
        let is_stable = layout.has(Features::STABLE_INODES);
        let mut blueprint = match target {
            TargetSize::Size(size) if !is_stable || size >= original.size() => {
                source.at_most(size)?
            }
            TargetSize::Minimum { extra_space } if !is_stable => {
                source.smallest(layout.blocks_for(extra_space))?
            }
            _ => return Err(Uneditable::StableInodes.into()),
        };
        // Whoever asks for the minimum cannot know whether that shrinks, and counts on a trim.
        let is_minimum = matches!(target, TargetSize::Minimum { .. });
        blueprint.trims = is_minimum || blueprint.size() < original.size();
        Ok(blueprint)
    }
}

impl<'a> OldFileSystem<'a> {
    /// The largest file system within `size`. As mke2fs and resize2fs do, it leaves out a last
    /// group that is too short for its metadata.
    fn at_most(&self, size: u64) -> Result<Blueprint<'a>> {
        let old = &self.old.layout;
        let mut blocks = size / old.block_bytes();
        if blocks >= self.fewest_for_inodes(0) {
            let layout = resized(&self.old, blocks)?.layout;
            if blocks < fewest_blocks(&layout) {
                let whole_groups = layout.group_span(layout.last_group()).start();
                let grows = blocks >= old.blocks;
                blocks = whole_groups.max(if grows { old.blocks } else { 0 });
            }
        }
        if blocks >= self.fewest_for_inodes(0) {
            match self.draw(blocks, 0) {
                Err(Error::NoSpace(..)) if blocks < old.blocks => {}
                outcome => return outcome,
            }
        }
        // Files are split in other places at another size, so a smaller one may yet do.
        let smallest = self.smallest(0)?;
        let bytes = smallest.size();
        let lack = Error::NoSpace(Shortage::Blocks, Some(Need::ImageSize { bytes }));
        refuse_if(bytes > size, lack).map(|()| smallest)
    }

    /// Each try adds the blocks that the last one lacked, so none passes the least that will do.
    fn smallest(&self, extra: u64) -> Result<Blueprint<'a>> {
        let old = &self.old.layout;
        let mut blocks = self.fewest_for_inodes(extra);
        let may_stay = blocks <= old.blocks;
        let mut unchanged = may_stay
            .then(|| self.draw(old.blocks, extra).ok())
            .flatten();
        loop {
            blocks = blocks.max(fewest_blocks(&resized(&self.old, blocks)?.layout));
            if let Some(blueprint) = unchanged.take_if(|_| blocks >= old.blocks) {
                return Ok(blueprint);
            }
            blocks += match self.draw(blocks, extra) {
                Err(Error::NoSpace(_, Some(Need::Count { needed, free }))) => needed - free,
                // No run of blocks is long enough for a table.
                Err(Error::NoSpace(_, None)) => old.table_blocks().div_ceil(16),
                outcome => return outcome,
            };
        }
    }

    /// The least count of blocks that makes enough groups for the inodes in use, and for the share
    /// of inodes that comes with `extra` blocks.
    fn fewest_for_inodes(&self, extra: u64) -> u64 {
        let old = &self.old.layout;
        let (blocks, inodes) = (old.blocks_per_group.into(), old.inodes_per_group.into());
        let share = extra.saturating_mul(inodes).div_ceil(blocks);
        let whole_groups = (self.inodes.count() + share).div_ceil(inodes) - 1;
        (whole_groups.saturating_mul(blocks)).saturating_add(old.first_data_block.0 + 1)
    }
}
