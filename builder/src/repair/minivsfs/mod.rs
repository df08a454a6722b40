//! The stages for MiniVSFS, in their order.

mod inodes;
mod mender;
mod root;
mod superblock;

use fsaudit_auditor::facts::{
    BigEndian, BitmapPadding, ChecksumWrong, ExpectedSize, ImageLength, InodeSize, LinkCount,
    MiniChecksum, MiniLayoutWrong, RootLinks, Unpacked,
};
use fsaudit_formats::rows::Part;
use fsaudit_formats::{Convert, Run, RunSet, Unit, bitmap};

use super::stage::{Stage, Stages, stage};
use super::state::State;
use super::step::{Step, Steps};
use crate::error::Result;
use mender::Mender;

pub(super) const STAGES: Stages = Stages {
    groundwork: GROUNDWORK,
    mending: MENDING,
};

#[rustfmt::skip]
const GROUNDWORK: &[Stage] = &[
    stage!(superblock::undo_flip, |_| true; MiniChecksum).only_if_errors_fall(),
    stage!(superblock::swap_bytes, |_| true; BigEndian),
    stage!(superblock::mend_fields, is_packed; MiniMagicWrong, MiniLayoutWrong, ImageLength),
    stage!(|state| Mender::run(state, inodes::undo_flips), is_laid_out; ChecksumWrong).only_if_errors_fall(),
    stage!(|state| Mender::run(state, inodes::clear_noise), is_laid_out; MiniMode),
];

#[rustfmt::skip]
const MENDING: &[Stage] = &[
    stage!(|state| Mender::run(state, inodes::mend), is_laid_out;
        MiniMode, InodeField, PointerGap, RootBlock, InodeSize, BlockInvalid, BlockReserved, BlockDuplicate),
    stage!(|state| Mender::run(state, root::mend), is_laid_out;
        EntryInvalid, EntryUnallocated, EntryName, EntryDuplicate, EntryTypeWrong, DotMissing, DotWrong,
        DotDotWrong, DirectoryParents, DirectoryCycle, LinkCount),
    stage!(|state| Mender::run(state, recompute), is_laid_out;
        RootLinks, LinkCount, InodeSize, ChecksumWrong, MiniChecksum, BitmapPadding, BlockOnFreelist,
        BlockUnreferenced, InodeOnFreelist, InodeNotOnFreelist, ReservedInodeFree),
];

fn is_packed(state: &State) -> bool {
    !state.has::<BigEndian>() && !state.has::<Unpacked>()
}

/// Whether everything lies where the format has it.
fn is_laid_out(state: &State) -> bool {
    let is_too_short = state
        .facts()
        .any(|it: &ImageLength| it.actual < it.expected);
    state.volume().superblock.is_some() && !state.has::<MiniLayoutWrong>() && !is_too_short
}

fn recompute(mender: &mut Mender<'_>) -> Result<()> {
    let state = mender.state;
    let of_root = state.each::<RootLinks>();
    let of_root = of_root.map(|(finding, facts)| (finding, facts.inode, facts.expected));
    let of_files = state.each::<LinkCount>();
    let of_files = of_files.map(|(finding, facts)| (finding, facts.inode, facts.counted));
    for (finding, inode, links) in of_root.chain(of_files).filter(|&(.., links)| links > 0) {
        let old = mender.editor.inode(inode)?.links;
        mender.update(inode, |raw| raw.links.set(links.to_u16()))?;
        mender.log(Step::recomputed(finding), "links", old, links);
    }
    for (finding, facts) in state.each::<InodeSize>() {
        if let ExpectedSize::EntriesOrBlocks { of_entries, .. } = facts.expected {
            mender.update(facts.inode, |raw| raw.size_bytes.set(of_entries))?;
            let step = Step::recomputed(finding);
            mender.log(step, "size_bytes", facts.size, of_entries);
        }
    }
    for (finding, facts) in state.each::<ChecksumWrong>() {
        match facts.what.part {
            Part::Entry => mender.editor.update_entry(facts.what.location, |_| {})?,
            _ => mender.update(facts.what.owner, |_| {})?,
        }
        let field = format!("the checksum of {}", facts.what);
        mender.log(Step::signing(finding), field, facts.stored, facts.computed);
    }
    for (finding, facts) in state.each::<MiniChecksum>() {
        mender.editor.write_superblock()?;
        let step = Step::recomputed(finding);
        let field = "the superblock's checksum";
        mender.log(step, field, facts.stored, facts.computed);
    }

    let usage = state.usage()?;
    let (blocks, inodes) = (mender.data_region, mender.layout.all_inodes());
    let bits = mender.editor.data_bitmap()?;
    rewrite(bits, "blocks", blocks, &usage.blocks, &mut mender.steps);
    let bits = mender.editor.inode_bitmap()?;
    rewrite(bits, "inodes", inodes, &usage.inodes, &mut mender.steps);
    for (finding, facts) in state.each::<BitmapPadding>() {
        let step = Step::recomputed(finding);
        mender.log(step, format_args!("{} bits of padding", facts.count), 1, 0);
    }
    Ok(())
}

fn rewrite<T: Unit>(bits: &mut [u8], what: &str, units: Run<T>, used: &RunSet<T>, steps: &mut Steps)
where
    Run<T>: std::fmt::Display,
{
    let all = RunSet::from(units);
    let marked = all.minus(&bitmap::free_runs(bits, units, 1).collect());
    let used = used.intersection(&all);
    steps.add_bitmap_changes(what, &marked, &used);
    bits.fill(0);
    for run in used.runs() {
        let start = run.start() - units.start();
        bitmap::fill(bits, start..start + run.len(), true);
    }
}
