//! The inodes and blocks that a file system keeps for itself, other than the journal.

use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::{
    BlockInvalid, BlockReserved, CannotRead, EntryForbidden, MmpFault, MmpInUse, MmpInvalid,
    RefmapFault, RefmapFile, ResizeInode,
};
use fsaudit_formats::ext::{
    EXT4_GRP_QUOTA_INO, EXT4_MMP_MAGIC, EXT4_MMP_SEQ_CLEAN, EXT4_RESIZE_INO, EXT4_USR_QUOTA_INO,
    RawMmp, quota, refmap,
};
use fsaudit_formats::rows::{Features, Part, QuotaKind};
use fsaudit_formats::{FileMap, InodeNo, update};

use super::Mender;
use super::superblock::switch;
use crate::error::Result;
use crate::repair::step::{Basis, Step};

pub(super) fn mend(mender: &mut Mender<'_>) -> Result<()> {
    let state = mender.state;
    let resize_map = state.errors().filter(|error| {
        error.inode == Some(EXT4_RESIZE_INO)
            && (error.is::<BlockInvalid>() || error.is::<BlockReserved>())
    });
    if let Some(finding) = state
        .each::<ResizeInode>()
        .map(|(finding, _)| finding)
        .chain(resize_map)
        .next()
    {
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
            reset_mmp(mender, Step::on(finding, Basis::Recomputed))?;
        } else {
            mender
                .disk()
                .update_superblock(|raw| raw.s_mmp_block.set(0))?;
            switch(mender, Step::on(finding, Basis::Cut), Features::MMP, false)?;
        }
    }
    for (finding, _) in state.each::<MmpInUse>() {
        reset_mmp(
            mender,
            Step::on(finding, Basis::Recovered).because("no machine has this copy mounted"),
        )?;
    }
    for (finding, facts) in state
        .each::<RefmapFile>()
        .filter(|(_, facts)| facts.fault != RefmapFault::Missing)
    {
        restore_refmap_file(mender, finding, facts.inode)?;
    }
    Ok(())
}

fn remake_resize_inode(mender: &mut Mender<'_>, finding: &Finding) -> Result<()> {
    let step = Step::on(finding, Basis::Recomputed);
    if mender.layout.has(Features::RESIZE_INODE) {
        // The editor would refuse its size without this feature, which no reader asks of it.
        mender.disk().layout.features |= Features::LARGE_FILE;
        mender.editor.make_resize_inode(None)?;
        mender.log(step.change("the resize inode", "damaged", "made afresh"));
    } else {
        mender.blank(EXT4_RESIZE_INO)?;
        mender.log(step.change("the resize inode", "not blank", "blank"));
    }
    Ok(())
}

/// Whether the superblock's pointer may be right. An inode with a name is someone's file.
fn is_own(mender: &Mender<'_>, inode: InodeNo) -> bool {
    let is_ordinary = inode >= mender.layout.first_inode && mender.exists(inode);
    let is_named = mender
        .state
        .each::<EntryForbidden>()
        .any(|(_, facts)| facts.inode == inode);
    (is_ordinary && !is_named) || [EXT4_USR_QUOTA_INO, EXT4_GRP_QUOTA_INO].contains(&inode)
}

fn remake_quota_file(mender: &mut Mender<'_>, finding: &Finding) -> Result<()> {
    let ext = mender.editor.ext.clone();
    for (kind, inode) in quota::files(&ext).filter(|&(_, inode)| Some(inode) == finding.inode) {
        let step = Step::on(finding, Basis::Cut).losing(format_args!("any {kind} limits"));
        mender
            .steps
            .doubts
            .insert("a quota file cannot be read, so its limits are gone");
        if is_own(mender, inode) {
            mender.editor.make_quota_file(kind, inode)?;
            super::bitmaps::reveal(mender, inode)?;
            mender.log(step.change(
                format_args!("the {kind} quota file"),
                "unreadable",
                "made afresh",
            ));
            continue;
        }
        mender.disk().update_superblock(|raw| match kind {
            QuotaKind::User => raw.s_usr_quota_inum.set(0),
            QuotaKind::Group => raw.s_grp_quota_inum.set(0),
            QuotaKind::Project => raw.s_prj_quota_inum.set(0),
        })?;
        mender.log(step.change(format_args!("the inode of the {kind} quota file"), inode, 0));
    }
    Ok(())
}

/// Linux then keeps orphans in the list.
fn drop_orphan_file(mender: &mut Mender<'_>, finding: &Finding) -> Result<()> {
    let inode = mender.editor.ext.orphan_file;
    if is_own(mender, inode) && inode >= mender.layout.first_inode {
        mender.blank(inode)?;
    }
    mender
        .disk()
        .update_superblock(|raw| raw.s_orphan_file_inum.set(0))?;
    mender.set_feature(Features::ORPHAN_PRESENT, false)?;
    switch(
        mender,
        Step::on(finding, Basis::Cut),
        Features::ORPHAN_FILE,
        false,
    )
}

pub(super) fn reset_mmp(mender: &mut Mender<'_>, step: Step) -> Result<()> {
    let seed = mender.disk().superblock.checksums();
    let block = mender.editor.ext.mmp_block;
    update(mender.disk().overlay.block(block)?, |raw: &mut RawMmp| {
        raw.mmp_magic.set(EXT4_MMP_MAGIC);
        raw.mmp_seq.set(EXT4_MMP_SEQ_CLEAN);
        raw.mmp_checksum
            .set(seed.map_or(0, |seed| raw.computed_checksum(seed)));
    });
    mender.log(step.change(
        format_args!("block {block}"),
        "as it was found",
        "marked as not in use",
    ));
    Ok(())
}

fn restore_refmap_file(mender: &mut Mender<'_>, finding: &Finding, inode: InodeNo) -> Result<()> {
    let counters: Vec<_> = mender
        .state
        .volume()
        .groups
        .iter()
        .map(refmap::blocks)
        .collect();
    let held = FileMap::of(&mender.rows(inode)?, &mender.layout);
    let runs = FileMap::unbroken(&counters);
    // If a descriptor is what is wrong, the counters would be written over someone's data.
    let own = held.runs().map(|(_, blocks)| blocks).collect();
    let others = mender.usage.blocks.minus(&own);
    if counters
        .iter()
        .any(|&blocks| !mender.may_hold(blocks) || others.overlaps(blocks))
    {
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
    mender.log(Step::on(finding, Basis::Restored).change(
        "its inode",
        "changed",
        "as the descriptors and the format have it",
    ));
    Ok(())
}
