//! What a stage for MiniVSFS works with.

use fsaudit_formats::minivsfs::BLOCK_BYTES;
use fsaudit_formats::{BlockNo, Convert, Family, Layout, Run, RunSet, load};

use crate::Clock;
use crate::error::{Result, Shortage};
use crate::ext::Allocator;
use crate::minivsfs::MiniEditor;
use crate::repair::state::{Draft, State};
use crate::repair::step::{Step, Steps};

/// What a stage works with.
pub(super) struct Mender<'a> {
    pub state: &'a State,
    pub layout: Layout,
    pub data_region: Run<BlockNo>,
    pub editor: MiniEditor,
    pub blocks: Allocator<BlockNo>,
    pub steps: Steps,
}

impl<'a> Mender<'a> {
    pub fn run(state: &'a State, work: fn(&mut Self) -> Result<()>) -> Result<Draft> {
        let layout = state.layout()?;
        let Draft { overlay, steps, .. } = state.draft(BLOCK_BYTES.to_u32());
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
        Ok(Draft {
            overlay: mender.editor.plan.overlay,
            steps: mender.steps,
            size: None,
        })
    }

    pub fn log(&mut self, step: Step) {
        self.steps.add(step);
    }

    pub fn new_block(&mut self, bytes: Vec<u8>) -> Result<BlockNo> {
        let block = self.blocks.take_one()?;
        self.editor.plan.overlay.put(block, bytes);
        Ok(block)
    }
}
