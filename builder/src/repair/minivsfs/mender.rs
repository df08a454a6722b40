//! What a stage for MiniVSFS works with.

use std::fmt::Display;

use fsaudit_formats::minivsfs::{BLOCK_BYTES, RawInode};
use fsaudit_formats::{BlockNo, Convert, Family, InodeNo, Layout, Run, RunSet, load};

use crate::Clock;
use crate::error::{Result, Shortage};
use crate::ext::Allocator;
use crate::minivsfs::MiniEditor;
use crate::repair::state::{StagePlan, State};
use crate::repair::step::{Step, Steps};

/// The image before a stage, and the editor and steps that collect the stage's changes.
pub(super) struct Mender<'a> {
    pub state: &'a State,
    pub layout: &'a Layout,
    pub data_region: Run<BlockNo>,
    pub editor: MiniEditor,
    pub blocks: Allocator<BlockNo>,
    pub steps: Steps,
}

impl<'a> Mender<'a> {
    pub fn run(state: &'a State, work: fn(&mut Self) -> Result<()>) -> Result<StagePlan> {
        let layout = state.layout()?;
        let StagePlan { overlay, steps, .. } = state.draft(BLOCK_BYTES.to_u32());
        let superblock = load(&overlay.read(BlockNo(0))?);
        let first = match layout.family {
            Family::Mini { data_region } => data_region,
            _ => BlockNo::NONE,
        };
        let data_region = Run::between(first.0, layout.blocks);
        // The first block is the root's, whatever points to it now.
        let free =
            RunSet::from(Run::between(first.0 + 1, layout.blocks)).minus(&state.usage()?.blocks);
        let mut mender = Self {
            state,
            layout,
            data_region,
            editor: MiniEditor::new(overlay.into(), superblock, Clock::read()?),
            blocks: Allocator::new(&free, Shortage::Blocks),
            steps,
        };
        work(&mut mender)?;
        Ok(StagePlan {
            overlay: mender.editor.plan.overlay,
            steps: mender.steps,
            size: None,
        })
    }

    /// Lists `step`, which changes `field` from `old` to `new`.
    pub fn log(&mut self, step: Step, field: impl Display, old: impl Display, new: impl Display) {
        self.steps.add(step.change(field, old, new));
    }

    pub fn update(&mut self, inode: InodeNo, change: impl FnOnce(&mut RawInode)) -> Result<()> {
        Ok(self.editor.update_inode(inode, change)?)
    }

    pub fn new_block(&mut self, bytes: Vec<u8>) -> Result<BlockNo> {
        let block = self.blocks.take_one()?;
        self.editor.plan.overlay.put(block, bytes);
        Ok(block)
    }
}
