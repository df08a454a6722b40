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
use super::step::{Basis, Step, Steps};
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
        .each::<ImageLength>()
        .any(|(_, facts)| facts.actual < facts.expected);
    state.volume().superblock.is_some() && !state.has::<MiniLayoutWrong>() && !is_too_short
}

fn recompute(mender: &mut Mender<'_>) -> Result<()> {
    let state = mender.state;
    let of_root = state
        .each::<RootLinks>()
        .map(|(finding, facts)| (finding, facts.inode, facts.expected));
    let of_files = state
        .each::<LinkCount>()
        .map(|(finding, facts)| (finding, facts.inode, facts.counted));
    for (finding, inode, links) in of_root.chain(of_files).filter(|&(.., links)| links > 0) {
        let old = mender.editor.inode(inode)?.links;
        mender
            .editor
            .update_inode(inode, |raw| raw.links.set(links.to_u16()))?;
        mender.log(Step::on(finding, Basis::Recomputed).change("links", old, links));
    }
    for (finding, facts) in state.each::<InodeSize>() {
        if let ExpectedSize::EntriesOrBlocks { of_entries, .. } = facts.expected {
            mender
                .editor
                .update_inode(facts.inode, |raw| raw.size_bytes.set(of_entries))?;
            mender.log(Step::on(finding, Basis::Recomputed).change(
                "size_bytes",
                facts.size,
                of_entries,
            ));
        }
    }
    for (finding, facts) in state.each::<ChecksumWrong>() {
        match facts.what.part {
            Part::Entry => mender.editor.update_entry(facts.what.location, |_| {})?,
            _ => mender.editor.update_inode(facts.what.owner, |_| {})?,
        }
        mender.log(Step::signing(finding).change(
            format_args!("the checksum of {}", facts.what),
            facts.stored,
            facts.computed,
        ));
    }
    for (finding, facts) in state.each::<MiniChecksum>() {
        mender.editor.write_superblock()?;
        mender.log(Step::on(finding, Basis::Recomputed).change(
            "the superblock's checksum",
            facts.stored,
            facts.computed,
        ));
    }

    let usage = state.usage()?;
    rewrite(
        mender.editor.data_bitmap()?,
        "blocks",
        mender.data_region,
        &usage.blocks,
        &mut mender.steps,
    );
    rewrite(
        mender.editor.inode_bitmap()?,
        "inodes",
        mender.layout.all_inodes(),
        &usage.inodes,
        &mut mender.steps,
    );
    for (finding, facts) in state.each::<BitmapPadding>() {
        mender.log(Step::on(finding, Basis::Recomputed).change(
            format_args!("{} bits of padding", facts.count),
            1,
            0,
        ));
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
        bitmap::fill(
            bits,
            run.start() - units.start()..run.end() - units.start(),
            true,
        );
    }
}
