//! The journal: its replay, and its own structures.

use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::{
    JournalAborted, JournalFault, JournalInvalid, JournalNotReplayed, JournalReplayed,
};
use fsaudit_formats::ext::extent::EXT4_EXT_MAGIC;
use fsaudit_formats::ext::journal::JBD2_MIN_JOURNAL_BLOCKS;
use fsaudit_formats::ext::{EXT4_JOURNAL_INO, RawSuperblock, journal};
use fsaudit_formats::rows::{Features, FileKind, InodeFlags, Part, ReplayOutcome};
use fsaudit_formats::{BlockNo, FileMap, InodeNo, LogicalBlock, ext, load, low16, store, update};
use fsaudit_tree::Node;

use super::Mender;
use super::mender::is_about_map;
use crate::error::{Result, Uneditable};
use crate::ext::EXT3_JNL_BACKUP_BLOCKS;
use crate::repair::flip::FlipSearch;
use crate::repair::state::{StagePlan, State};
use crate::repair::step::Step;

const PENDING_CHANGES: &str = "any changes that only the journal held";
const JOURNAL_LOST: &str =
    "the journal cannot be replayed in full, so files may be missing or stale";

/// To repair beside a log that Linux or e2fsck could still replay would lose what it holds.
pub(crate) fn require_replayable(state: &State) -> Result<()> {
    let volume = state.volume();
    let (Some(replay), Some(ext)) = (&volume.replay, &volume.ext) else {
        return Ok(());
    };
    let is_external = ext.journal_inode == InodeNo::NONE && !ext.journal_uuid.is_nil();
    if is_external || (replay.fast_commits && replay.outcome == ReplayOutcome::Complete) {
        return Err(Uneditable::NeedsRecovery.into());
    }
    Ok(())
}

/// The blocks of the journal's inode.
fn blocks_of(state: &State) -> Result<FileMap> {
    let inode = state.volume().ext.as_ref().map(|ext| ext.journal_inode);
    let rows = state.image.inode(inode.unwrap_or_default())?;
    if rows.kind() != Some(FileKind::File) || rows.deleted.is_some() {
        return Ok(FileMap::default());
    }
    Ok(FileMap::of(&rows, state.layout()?))
}

fn update_header(block: &mut [u8], change: impl FnOnce(&mut journal::RawSuperblock)) {
    update(block, |raw: &mut journal::RawSuperblock| {
        change(raw);
        if raw.checksums().is_some() {
            raw.s_checksum.set(raw.computed_checksum());
        }
    });
}

pub(super) fn write_out(state: &State) -> Result<StagePlan> {
    let layout = state.layout()?;
    let mut draft = state.draft(layout.block_size);
    let Some((finding, facts)) = state.first::<JournalReplayed>() else {
        return Ok(draft);
    };
    let first = blocks_of(state)?.block(LogicalBlock(0));
    if let Some(first) = first {
        let header = &mut draft.overlay.block(first)?[..size_of::<journal::RawSuperblock>()];
        if let Some(flip) = FlipSearch::new().only(header, is_sealed) {
            let start = layout.offset(first);
            let step = flip.undo(header, start, "the journal's superblock", finding);
            draft.steps.add(step);
            return Ok(draft);
        }
        if !has_right_checksum(header) {
            let why = "the journal's superblock fails its checksum, so nothing proves its replay";
            draft.steps.doubts.insert(why);
        }
    }

    let replayed = state.image.replayed_blocks();
    state.may_hold(layout.bytes_in(replayed.count()))?;
    for block in replayed.units() {
        let bytes = draft.overlay.block(block)?;
        state.image.bytes().read_at(layout.offset(block), bytes)?;
    }
    let replay = state.volume().replay.as_ref();
    let has_lost_blocks = replay.is_some_and(|replay| replay.bad_blocks > 0);
    let is_lossy = has_lost_blocks || state.has::<JournalNotReplayed>();
    draft.steps.doubts.extend(is_lossy.then_some(JOURNAL_LOST));
    let step = Step::recovered(finding).because("the journal awaits replay");
    let step = step.losing_if(is_lossy, "the changes in its damaged part");
    let old = format!("{} transactions", facts.transactions);
    let new = format!("written to {} blocks", facts.blocks);
    draft.log(step, "the journal", old, new);
    empty(draft, first)
}

fn has_right_checksum(header: &[u8]) -> bool {
    let raw: journal::RawSuperblock = load(header);
    raw.checksums().is_none() || raw.s_checksum == raw.computed_checksum()
}

/// Whether the journal's superblock has a checksum, and the right one.
fn is_sealed(header: &[u8]) -> bool {
    load::<journal::RawSuperblock>(header).checksums().is_some() && has_right_checksum(header)
}

/// Leaves nothing to replay in the journal whose superblock is in `first`.
fn empty(mut draft: StagePlan, first: Option<BlockNo>) -> Result<StagePlan> {
    let size = size_of::<RawSuperblock>();
    let primary = draft.overlay.bytes(ext::SUPERBLOCK_OFFSET, size)?;
    update(primary, |raw: &mut RawSuperblock| {
        raw.set_features(raw.features() - Features::NEEDS_RECOVERY);
        raw.set_checksum();
    });
    if let Some(first) = first {
        update_header(draft.overlay.block(first)?, |raw| {
            raw.s_start.set(0);
            // No transaction that is left in the log can have so high a number.
            raw.s_sequence
                .set(raw.s_sequence.get().wrapping_add(raw.s_maxlen.get()));
        });
    }
    Ok(draft)
}

pub(super) fn mend(mender: &mut Mender<'_>) -> Result<()> {
    let state = mender.state;
    if let Some((finding, facts)) = state.first::<JournalInvalid>() {
        return mend_invalid(mender, finding, facts.fault);
    }
    if let Some(finding) = state.unreadable(Part::Journal) {
        return rebuild(mender, finding);
    }
    if let Some(first) = header_block(mender)? {
        for (finding, facts) in state.wrong_checksums(Part::Journal) {
            update_header(mender.disk().overlay.block(first)?, |_| {});
            let field = "the journal's s_checksum";
            let step = Step::recomputed(finding);
            mender.log(step, field, facts.stored, facts.computed);
        }
        for (finding, facts) in state.each::<JournalAborted>() {
            let header = mender.disk().overlay.block(first)?;
            update_header(header, |raw| raw.s_errno.set(0));
            let step = Step::recovered(finding);
            mender.log(step, "the journal's s_errno", facts.error, 0);
        }
    }
    if state.wrong_checksums(Part::Journal).next().is_none() {
        for (finding, _) in state.each::<JournalNotReplayed>() {
            mender.steps.doubts.insert(JOURNAL_LOST);
            let step = Step::cut(finding).losing(PENDING_CHANGES);
            mender.switch(step, Features::NEEDS_RECOVERY, false)?;
        }
    }
    Ok(())
}

fn header_block(mender: &Mender<'_>) -> Result<Option<BlockNo>> {
    let first = blocks_of(mender.state)?.block(LogicalBlock(0));
    Ok(first.filter(|&block| mender.may_hold_block(block)))
}

fn mend_invalid(mender: &mut Mender<'_>, finding: &Finding, fault: JournalFault) -> Result<()> {
    let step = Step::restored(finding);
    let has_usual_inode = mender.editor.ext.journal_inode == EXT4_JOURNAL_INO;
    match (fault, header_block(mender)?) {
        (JournalFault::NotFlagged, _) => mender.switch(step, Features::NEEDS_RECOVERY, true)?,
        (JournalFault::FeatureOff, Some(_)) if has_usual_inode => {
            mender.switch(step, Features::HAS_JOURNAL, true)?
        }
        (JournalFault::FeatureOff, _) => remove(mender, finding)?,
        (JournalFault::InTwoPlaces, _) => {
            mender.update_superblock(|raw| {
                raw.s_journal_uuid = Default::default();
                raw.s_journal_dev.set(0);
            })?;
            let uuid = mender.editor.ext.journal_uuid;
            mender.log(step, "s_journal_uuid", uuid, "none");
        }
        (JournalFault::BlockSize { size, expected }, Some(first)) => {
            let header = mender.disk().overlay.block(first)?;
            update_header(header, |raw| raw.s_blocksize.set(expected));
            mender.log(step, "the journal's s_blocksize", size, expected);
        }
        (JournalFault::Shared { users }, Some(first)) => {
            let header = mender.disk().overlay.block(first)?;
            update_header(header, |raw| raw.s_nr_users.set(1));
            mender.log(step, "the journal's s_nr_users", users, 1);
        }
        _ => rebuild(mender, finding)?,
    }
    Ok(())
}

/// Finds the journal's inode again, or empties the journal, or else does without one.
fn rebuild(mender: &mut Mender<'_>, finding: &Finding) -> Result<()> {
    let named = mender.editor.ext.journal_inode;
    if named != EXT4_JOURNAL_INO {
        // Any other inode may be someone's file, and is not written to.
        if mender.kind(EXT4_JOURNAL_INO)? != FileKind::File {
            return remove(mender, finding);
        }
        mender.update_superblock(|raw| raw.s_journal_inum.set(EXT4_JOURNAL_INO.0))?;
        let step = Step::restored(finding);
        mender.log(step, "s_journal_inum", named, EXT4_JOURNAL_INO);
        return Ok(());
    }
    if restore_inode(mender, finding)? {
        return Ok(());
    }
    let length = blocks_of(mender.state)?.first_hole().0;
    let mut errors = mender.state.errors();
    let is_disputed = errors.any(|error| error.inode == Some(named) && is_about_map(error));
    let is_usable = length >= JBD2_MIN_JOURNAL_BLOCKS.into() && !is_disputed;
    let Some(first) = header_block(mender)?.filter(|_| is_usable) else {
        return remove(mender, finding);
    };
    let mut header = mender.editor.empty_journal(length);
    // Old transactions stay in the log, and must not pass for new ones.
    header.s_sequence.set(mender.editor.clock.seconds());
    let block = mender.disk().overlay.block(first)?;
    block.fill(0);
    store(block, &header);
    let (field, new) = ("the journal's superblock", "that of an empty journal");
    log_unusable(mender, Step::recomputed(finding), field, new)
}

/// The superblock has a copy of the journal's map and size. Says whether that differs.
fn restore_inode(mender: &mut Mender<'_>, finding: &Finding) -> Result<bool> {
    let superblock = mender.disk().superblock;
    let [pointers @ .., size_high, size_low] = superblock.s_jnl_blocks;
    let old = mender.raw(EXT4_JOURNAL_INO)?;
    let has_extents = low16(pointers[0].get()) == EXT4_EXT_MAGIC;
    let is_same = old.i_block == pointers
        && old.mode().kind() == FileKind::File
        && old.flags().contains(InodeFlags::EXTENTS) == has_extents;
    if superblock.s_jnl_backup_type != EXT3_JNL_BACKUP_BLOCKS || pointers[0] == 0 || is_same {
        return Ok(false);
    }
    let node = Node::file(0o600, mender.editor.clock.now, Vec::new());
    let mut raw = mender.editor.blank_inode(&node);
    raw.i_links_count.set(1);
    raw.i_block = pointers;
    raw.i_size_high = size_high;
    raw.i_size_lo = size_low;
    raw.i_generation = old.i_generation;
    raw.set_flag(InodeFlags::EXTENTS, has_extents);
    mender.disk().replace_inode(EXT4_JOURNAL_INO, &raw)?;
    let new = "its copy in the superblock";
    let step = Step::restored(finding);
    mender.log(step, "the journal's inode", "damaged", new);
    Ok(true)
}

fn remove(mender: &mut Mender<'_>, finding: &Finding) -> Result<()> {
    mender.update_superblock(|raw| {
        raw.set_features(raw.features() - Features::HAS_JOURNAL - Features::FAST_COMMIT);
        raw.s_journal_inum.set(0);
        raw.s_journal_dev.set(0);
        raw.s_journal_uuid = Default::default();
        raw.s_jnl_blocks = Default::default();
    })?;
    mender.blank(EXT4_JOURNAL_INO)?;
    let new = "none; tune2fs -j makes a new one";
    log_unusable(mender, Step::cut(finding), "the journal", new)
}

/// Logs a step that replaces an unusable part of the journal, and leaves nothing to replay.
fn log_unusable(mender: &mut Mender<'_>, step: Step, field: &str, new: &str) -> Result<()> {
    let is_lossy = mender.layout.has(Features::NEEDS_RECOVERY);
    mender.steps.doubts.extend(is_lossy.then_some(JOURNAL_LOST));
    let step = step.losing_if(is_lossy, PENDING_CHANGES);
    mender.log(step, field, "unusable", new);
    mender.set_feature(Features::NEEDS_RECOVERY, false)
}
