//! The stages for MiniVSFS, in their order.

mod derived;
mod inodes;
mod mender;
mod root;
mod superblock;

use fsaudit_auditor::facts::{BigEndian, ImageLength, MiniLayoutWrong, Unpacked};

use crate::stage::{Stage, Stages, stage};
use crate::state::State;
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
    stage!(|state| Mender::run(state, derived::recompute), is_laid_out;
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
