//! The stages for MiniVSFS, in their order.

mod derived;
mod inodes;
mod root;
mod superblock;

use fsaudit_auditor::facts::{BigEndian, ImageLength, MiniLayoutWrong, Unpacked};
use fsaudit_base::convert::Convert;
use fsaudit_formats::layout::{Family, Layout};
use fsaudit_formats::minivsfs::BLOCK_BYTES;
use fsaudit_formats::raw::load;
use fsaudit_formats::{BlockNo, Run, RunSet};

use super::stage::{Draft, Stage, Stages, stage};
use super::state::State;
use super::step::{Step, Steps};
use crate::clock::Clock;
use crate::error::{Result, Shortage};
use crate::ext::Allocator;
use crate::minivsfs::MiniEditor;

pub(super) const STAGES: Stages = Stages {
    groundwork: GROUNDWORK,
    mending: MENDING,
};

#[rustfmt::skip]
const GROUNDWORK: &[Stage] = &[
    stage!(superblock::undo_flip, |_| true; MiniChecksum).on_trial(),
    stage!(superblock::swap_bytes, |_| true; BigEndian),
    stage!(superblock::mend_fields, is_packed; MiniMagicWrong, MiniLayoutWrong, ImageLength),
    stage!(|state| Workshop::run(state, inodes::undo_flips), is_laid_out; ChecksumWrong).on_trial(),
    stage!(|state| Workshop::run(state, inodes::clear_noise), is_laid_out; MiniMode),
];

#[rustfmt::skip]
const MENDING: &[Stage] = &[
    stage!(|state| Workshop::run(state, inodes::mend), is_laid_out;
        MiniMode, InodeField, PointerGap, RootBlock, InodeSize, BlockInvalid, BlockReserved, BlockDuplicate),
    stage!(|state| Workshop::run(state, root::mend), is_laid_out;
        EntryInvalid, EntryUnallocated, EntryName, EntryDuplicate, EntryTypeWrong, DotMissing, DotWrong,
        DotDotWrong, DirectoryParents, DirectoryCycle, LinkCount),
    stage!(|state| Workshop::run(state, derived::recompute), is_laid_out;
        RootLinks, LinkCount, InodeSize, ChecksumWrong, MiniChecksum, BitmapPadding, BlockOnFreelist,
        BlockUnreferenced, InodeOnFreelist, InodeNotOnFreelist, ReservedInodeFree),
];

fn is_packed(state: &State) -> bool {
    !state.has::<BigEndian>() && !state.has::<Unpacked>()
}

/// Whether everything lies where the format has it.
fn is_laid_out(state: &State) -> bool {
    let is_too_short = state
        .each::<ImageLength>()
        .any(|(_, facts)| facts.actual < facts.expected);
    state.volume().superblock.is_some() && !state.has::<MiniLayoutWrong>() && !is_too_short
}

/// What a stage works with.
struct Workshop<'a> {
    state: &'a State,
    layout: Layout,
    data_region: Run<BlockNo>,
    editor: MiniEditor,
    blocks: Allocator<BlockNo>,
    steps: Steps,
}

impl<'a> Workshop<'a> {
    fn run(state: &'a State, work: fn(&mut Self) -> Result<()>) -> Result<Draft> {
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
        let mut shop = Self {
            state,
            layout,
            data_region,
            editor: MiniEditor::new(overlay.into(), superblock, Clock::read()?),
            blocks: Allocator::new(&free, Shortage::Blocks),
            steps,
        };
        work(&mut shop)?;
        Ok(Draft {
            overlay: shop.editor.plan.overlay,
            steps: shop.steps,
            size: None,
        })
    }

    fn log(&mut self, step: Step) {
        self.steps.add(step);
    }

    fn new_block(&mut self, bytes: Vec<u8>) -> Result<BlockNo> {
        let block = self.blocks.take_one()?;
        self.editor.plan.overlay.put(block, bytes);
        Ok(block)
    }
}
