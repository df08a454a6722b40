//! The inodes and blocks that a file system keeps for itself, other than the journal.

use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::{
    BlockReserved, CannotRead, EntryForbidden, MmpFault, MmpInUse, MmpInvalid, RefmapFault,
    RefmapFile, ResizeInode,
};
use fsaudit_formats::ext::{
    EXT4_GRP_QUOTA_INO, EXT4_MMP_MAGIC, EXT4_MMP_SEQ_CLEAN, EXT4_RESIZE_INO, EXT4_USR_QUOTA_INO,
    RawMmp, quota, refmap,
};
use fsaudit_formats::rows::{Features, Part, QuotaKind};
use fsaudit_formats::{BlockNo, FileMap, InodeNo, Run, update};

use super::Mender;
use crate::error::Result;
use crate::repair::state::is_any;
use crate::repair::step::Step;

pub(super) fn mend(mender: &mut Mender<'_>) -> Result<()> {
    let state = mender.state;
    let is_in_map = |error: &&Finding| {
        error.inode == Some(EXT4_RESIZE_INO) && is_any!(error, BlockInvalid | BlockReserved)
    };
    let of_inode = state.first::<ResizeInode>().map(|(finding, _)| finding);
    if let Some(finding) = of_inode.or_else(|| state.errors().find(is_in_map)) {
        remake_resize_inode(mender, finding)?;
    }
    for (finding, facts) in state.each::<CannotRead>() {
        match facts.what.part {
            Part::QuotaFile => remake_quota_file(mender, finding)?,
            Part::OrphanFile => drop_orphan_file(mender, finding)?,
            _ => {}
        }
    }
    for (finding, facts) in state.each::<MmpInvalid>() {
        if facts.fault == MmpFault::Magic && !state.has::<BlockReserved>() {
            reset_mmp(mender, Step::recomputed(finding))?;
        } else {
            mender.update_superblock(|raw| raw.s_mmp_block.set(0))?;
            mender.switch(Step::cut(finding), Features::MMP, false)?;
        }
    }
    for (finding, _) in state.each::<MmpInUse>() {
        let step = Step::recovered(finding).because("no machine has this copy mounted");
        reset_mmp(mender, step)?;
    }
    let refmaps = state.each::<RefmapFile>();
    for (finding, facts) in refmaps.filter(|(_, facts)| facts.fault != RefmapFault::Missing) {
        restore_refmap_file(mender, finding, facts.inode)?;
    }
    Ok(())
}

fn remake_resize_inode(mender: &mut Mender<'_>, finding: &Finding) -> Result<()> {
    let step = Step::recomputed(finding);
    if mender.layout.has(Features::RESIZE_INODE) {
        // The editor would refuse its size without this feature, which no reader asks of it.
        mender.disk().layout.features |= Features::LARGE_FILE;
        mender.editor.make_resize_inode(None)?;
        mender.log(step, "the resize inode", "damaged", "made afresh");
    } else {
        mender.blank(EXT4_RESIZE_INO)?;
        mender.log(step, "the resize inode", "not blank", "blank");
    }
    Ok(())
}

/// Whether the superblock's pointer may be right. An inode with a name is someone's file.
fn is_own(mender: &Mender<'_>, inode: InodeNo) -> bool {
    let is_ordinary = inode >= mender.layout.first_inode && mender.exists(inode);
    let mut forbidden = mender.state.facts::<EntryForbidden>();
    let is_named = forbidden.any(|facts| facts.inode == inode);
    (is_ordinary && !is_named) || [EXT4_USR_QUOTA_INO, EXT4_GRP_QUOTA_INO].contains(&inode)
}

fn remake_quota_file(mender: &mut Mender<'_>, finding: &Finding) -> Result<()> {
    let ext = mender.editor.ext.clone();
    for (kind, inode) in quota::files(&ext).filter(|&(_, inode)| Some(inode) == finding.inode) {
        let step = Step::cut(finding).losing(format_args!("any {kind} limits"));
        let doubt = "a quota file cannot be read, so its limits are gone";
        mender.steps.doubts.insert(doubt);
        if is_own(mender, inode) {
            mender.editor.make_quota_file(kind, inode)?;
            super::bitmaps::reveal(mender, inode)?;
            let field = format!("the {kind} quota file");
            mender.log(step, field, "unreadable", "made afresh");
            continue;
        }
        mender.update_superblock(|raw| match kind {
            QuotaKind::User => raw.s_usr_quota_inum.set(0),
            QuotaKind::Group => raw.s_grp_quota_inum.set(0),
            QuotaKind::Project => raw.s_prj_quota_inum.set(0),
        })?;
        let field = format!("the inode of the {kind} quota file");
        mender.log(step, field, inode, 0);
    }
    Ok(())
}

/// Linux then keeps orphans in the list.
fn drop_orphan_file(mender: &mut Mender<'_>, finding: &Finding) -> Result<()> {
    let inode = mender.editor.ext.orphan_file;
    if is_own(mender, inode) && inode >= mender.layout.first_inode {
        mender.blank(inode)?;
    }
    mender.update_superblock(|raw| raw.s_orphan_file_inum.set(0))?;
    mender.set_feature(Features::ORPHAN_PRESENT, false)?;
    mender.switch(Step::cut(finding), Features::ORPHAN_FILE, false)
}

pub(super) fn reset_mmp(mender: &mut Mender<'_>, step: Step) -> Result<()> {
    let seed = mender.checksums();
    let block = mender.editor.ext.mmp_block;
    update(mender.disk().overlay.block(block)?, |raw: &mut RawMmp| {
        raw.mmp_magic.set(EXT4_MMP_MAGIC);
        raw.mmp_seq.set(EXT4_MMP_SEQ_CLEAN);
        raw.mmp_checksum
            .set(seed.map_or(0, |seed| raw.computed_checksum(seed)));
    });
    let field = format!("block {block}");
    mender.log(step, field, "as it was found", "marked as not in use");
    Ok(())
}

fn restore_refmap_file(mender: &mut Mender<'_>, finding: &Finding, inode: InodeNo) -> Result<()> {
    let counters: Vec<_> = mender.volume.groups.iter().map(refmap::blocks).collect();
    let held = mender.old_map(inode)?;
    let runs = FileMap::unbroken(&counters);
    // If a descriptor is what is wrong, the counters would be written over someone's data.
    let own = held.runs().map(|(_, blocks)| blocks).collect();
    let others = mender.usage.blocks.minus(&own);
    let is_taken = |&blocks: &Run<BlockNo>| !mender.may_hold(blocks) || others.overlaps(blocks);
    if counters.iter().any(is_taken) {
        return Ok(());
    }
    if !held.runs().eq(runs.runs()) {
        mender.offer_blocks(&counters.iter().copied().collect());
        mender.write_map(inode, &runs)?;
    }
    let size = mender.layout.bytes_in(runs.count());
    mender.update(inode, |raw| {
        raw.i_mode.set(refmap::FILE_MODE);
        raw.set_owner(0, 0);
        raw.set_size(size);
    })?;
    let new = "as the descriptors and the format have it";
    mender.log(Step::restored(finding), "its inode", "changed", new);
    Ok(())
}
