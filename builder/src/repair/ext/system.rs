//! The inodes and blocks that a file system keeps for itself, other than the journal.

use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::{
    BlockInvalid, BlockReserved, CannotRead, EntryForbidden, MmpFault, MmpInUse, MmpInvalid,
    RefmapFault, RefmapFile, ResizeInode,
};
use fsaudit_formats::InodeNo;
use fsaudit_formats::ext::inode::{EXT4_GRP_QUOTA_INO, EXT4_RESIZE_INO, EXT4_USR_QUOTA_INO};
use fsaudit_formats::ext::mmp::{EXT4_MMP_MAGIC, EXT4_MMP_SEQ_CLEAN, RawMmp};
use fsaudit_formats::ext::{quota, refmap};
use fsaudit_formats::raw::update;
use fsaudit_formats::rows::{Features, Part, QuotaKind};
use fsaudit_model::FileMap;

use super::Workshop;
use super::superblock::switch;
use crate::error::Result;
use crate::repair::step::{Basis, Step};

pub(super) fn mend(shop: &mut Workshop<'_>) -> Result<()> {
    let state = shop.state;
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
        remake_resize_inode(shop, finding)?;
    }
    for (finding, facts) in state.each::<CannotRead>() {
        match facts.what.part {
            Part::QuotaFile => remake_quota_file(shop, finding)?,
            Part::OrphanFile => drop_orphan_file(shop, finding)?,
            _ => {}
        }
    }
    for (finding, facts) in state.each::<MmpInvalid>() {
        if facts.fault == MmpFault::Magic && !state.has::<BlockReserved>() {
            reset_mmp(shop, Step::on(finding, Basis::Recomputed))?;
        } else {
            shop.disk()
                .update_superblock(|raw| raw.s_mmp_block.set(0))?;
            switch(shop, Step::on(finding, Basis::Cut), Features::MMP, false)?;
        }
    }
    for (finding, _) in state.each::<MmpInUse>() {
        reset_mmp(
            shop,
            Step::on(finding, Basis::Recovered).because("no machine has this copy mounted"),
        )?;
    }
    for (finding, facts) in state
        .each::<RefmapFile>()
        .filter(|(_, facts)| facts.fault != RefmapFault::Missing)
    {
        restore_refmap_file(shop, finding, facts.inode)?;
    }
    Ok(())
}

fn remake_resize_inode(shop: &mut Workshop<'_>, finding: &Finding) -> Result<()> {
    let step = Step::on(finding, Basis::Recomputed);
    if shop.layout.has(Features::RESIZE_INODE) {
        // The editor would refuse its size without this feature, which no reader asks of it.
        shop.disk().layout.features |= Features::LARGE_FILE;
        shop.editor.make_resize_inode()?;
        shop.log(step.change("the resize inode", "damaged", "made afresh"));
    } else {
        shop.blank(EXT4_RESIZE_INO)?;
        shop.log(step.change("the resize inode", "not blank", "blank"));
    }
    Ok(())
}

/// Whether the superblock's pointer may be right. An inode with a name is someone's file.
fn is_own(shop: &Workshop<'_>, inode: InodeNo) -> bool {
    let is_ordinary = inode >= shop.layout.first_inode && shop.exists(inode);
    let is_named = shop
        .state
        .each::<EntryForbidden>()
        .any(|(_, facts)| facts.inode == inode);
    (is_ordinary && !is_named) || [EXT4_USR_QUOTA_INO, EXT4_GRP_QUOTA_INO].contains(&inode)
}

fn remake_quota_file(shop: &mut Workshop<'_>, finding: &Finding) -> Result<()> {
    let ext = shop.editor.ext.clone();
    for (kind, inode) in quota::files(&ext).filter(|&(_, inode)| Some(inode) == finding.inode) {
        let step = Step::on(finding, Basis::Cut).losing(format_args!("any {kind} limits"));
        shop.steps
            .doubts
            .insert("a quota file cannot be read, so its limits are gone");
        if is_own(shop, inode) {
            shop.editor.make_quota_file(kind, inode)?;
            super::bitmaps::reveal(shop, inode)?;
            shop.log(step.change(
                format_args!("the {kind} quota file"),
                "unreadable",
                "made afresh",
            ));
            continue;
        }
        shop.disk().update_superblock(|raw| match kind {
            QuotaKind::User => raw.s_usr_quota_inum.set(0),
            QuotaKind::Group => raw.s_grp_quota_inum.set(0),
            QuotaKind::Project => raw.s_prj_quota_inum.set(0),
        })?;
        shop.log(step.change(format_args!("the inode of the {kind} quota file"), inode, 0));
    }
    Ok(())
}

/// Linux then keeps orphans in the list.
fn drop_orphan_file(shop: &mut Workshop<'_>, finding: &Finding) -> Result<()> {
    let inode = shop.editor.ext.orphan_file;
    if is_own(shop, inode) && inode >= shop.layout.first_inode {
        shop.blank(inode)?;
    }
    shop.disk()
        .update_superblock(|raw| raw.s_orphan_file_inum.set(0))?;
    shop.set_feature(Features::ORPHAN_PRESENT, false)?;
    switch(
        shop,
        Step::on(finding, Basis::Cut),
        Features::ORPHAN_FILE,
        false,
    )
}

pub(super) fn reset_mmp(shop: &mut Workshop<'_>, step: Step) -> Result<()> {
    let seed = shop.disk().superblock.checksums();
    let block = shop.editor.ext.mmp_block;
    update(shop.disk().overlay.block(block)?, |raw: &mut RawMmp| {
        raw.mmp_magic.set(EXT4_MMP_MAGIC);
        raw.mmp_seq.set(EXT4_MMP_SEQ_CLEAN);
        raw.mmp_checksum
            .set(seed.map_or(0, |seed| raw.computed_checksum(seed)));
    });
    shop.log(step.change(
        format_args!("block {block}"),
        "as it was found",
        "marked as not in use",
    ));
    Ok(())
}

fn restore_refmap_file(shop: &mut Workshop<'_>, finding: &Finding, inode: InodeNo) -> Result<()> {
    let counters: Vec<_> = shop
        .state
        .volume()
        .groups
        .iter()
        .map(refmap::blocks)
        .collect();
    let held = FileMap::of(&shop.rows(inode)?, &shop.layout);
    let runs = FileMap::unbroken(&counters);
    // If a descriptor is what is wrong, the counters would be written over someone's data.
    let own = held.runs().map(|(_, blocks)| blocks).collect();
    let others = shop.usage.blocks.minus(&own);
    if counters
        .iter()
        .any(|&blocks| !shop.may_hold(blocks) || others.overlaps(blocks))
    {
        return Ok(());
    }
    if !held.runs().eq(runs.runs()) {
        shop.offer_blocks(&counters.iter().copied().collect());
        shop.write_map(inode, &runs)?;
    }
    let size = shop.layout.bytes_in(runs.count());
    shop.update(inode, |raw| {
        raw.i_mode.set(refmap::FILE_MODE);
        raw.set_owner(0, 0);
        raw.set_size(size);
    })?;
    shop.log(Step::on(finding, Basis::Restored).change(
        "its inode",
        "changed",
        "as the descriptors and the format have it",
    ));
    Ok(())
}
