//! The wrong flags and minor fields of inodes.

use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::{
    DtimeFault, EncryptionContext, FlagFault, InodeDtime, InodeField, InodeFieldName, InodeFlag,
    InodeReserved, InodeTime, ReservedFault, XattrValueRefcount,
};
use fsaudit_formats::ext::{
    EXT4_BAD_INO, EXT4_EPOCH_MASK, EXT4_GOOD_OLD_INODE_SIZE, EXTRA_ALIGNMENT, EXTRA_SIZE, RawInode,
};
use fsaudit_formats::rows::{FileKind, InodeFlags};
use zerocopy::FromZeros;

use super::Mender;
use super::mender::has_extent_header;
use crate::error::Result;
use crate::repair::step::Step;

pub(super) fn mend(mender: &mut Mender<'_>) -> Result<()> {
    let state = mender.state;
    for (finding, facts) in state.each::<InodeFlag>() {
        mend_flag(mender, finding, facts)?;
    }
    for (finding, facts) in state.each::<EncryptionContext>() {
        mender.clear_flag(Step::kept(finding), facts.inode, InodeFlags::ENCRYPT)?;
    }
    for (finding, facts) in state.each::<InodeField>() {
        if mender.exists(facts.inode) {
            mend_field(mender, finding, facts)?;
        }
    }
    for (finding, facts) in state.each::<InodeDtime>() {
        let old = mender.raw(facts.inode)?.i_dtime;
        let is_in_use = matches!(facts.fault, DtimeFault::InUse { .. });
        let new = if is_in_use { 0 } else { mender.deletion_time() };
        mender.update(facts.inode, |raw| raw.i_dtime.set(new))?;
        mender.log(Step::recomputed(finding), "i_dtime", old, new);
    }
    for (finding, facts) in state.each::<InodeTime>() {
        mender.update(facts.inode, clear_false_epochs)?;
        let field = "the epoch of its times";
        mender.log(Step::inferred(finding), field, EXT4_EPOCH_MASK, 0);
    }
    for (finding, facts) in state.each::<InodeReserved>() {
        clear_reserved(mender, finding, facts)?;
    }
    Ok(())
}

/// If the inode has what its flag says, it is the feature that is wrong.
fn mend_flag(mender: &mut Mender<'_>, finding: &Finding, facts: &InodeFlag) -> Result<()> {
    let raw = mender.raw(facts.inode)?;
    let has_content = !raw.mode().kind().is_special();
    let is_confirmed = match facts.flag {
        InodeFlags::EXTENTS => has_content && has_extent_header(&raw),
        InodeFlags::INLINE_DATA => {
            has_content && super::attributes::has_inline_data(&mender.rows(facts.inode)?)
        }
        InodeFlags::EA_INODE => !mender.state.has::<XattrValueRefcount>(),
        _ => false,
    };
    let step = Step::recomputed(finding);
    match facts.fault {
        FlagFault::FeatureOff { feature } if is_confirmed => {
            mender.switch(Step::restored(finding), feature, true)
        }
        FlagFault::AlsoExtents if !has_extent_header(&raw) => {
            mender.clear_flag(step, facts.inode, InodeFlags::EXTENTS)
        }
        _ => mender.clear_flag(step, facts.inode, facts.flag),
    }
}

fn mend_field(mender: &mut Mender<'_>, finding: &Finding, facts: &InodeField) -> Result<()> {
    let mut raw = mender.raw(facts.inode)?;
    let new = match facts.field {
        InodeFieldName::FragmentAddress => {
            raw.i_obso_faddr.set(0);
            0
        }
        InodeFieldName::HighSectors => {
            raw.i_blocks_high.set(0);
            0
        }
        InodeFieldName::LinkCount if raw.mode().kind() == FileKind::File => {
            raw.i_links_count.set(1);
            1
        }
        InodeFieldName::ExtraSize => {
            let room = mender.layout.inode_len() - EXT4_GOOD_OLD_INODE_SIZE;
            let aligned = raw.i_extra_isize.get() / EXTRA_ALIGNMENT * EXTRA_ALIGNMENT;
            let is_near = aligned > 0 && aligned <= EXTRA_SIZE && usize::from(aligned) <= room;
            let size = if is_near { aligned } else { EXTRA_SIZE };
            raw.i_extra_isize.set(size);
            size
        }
        _ => return Ok(()),
    };
    mender.update(facts.inode, |old| *old = raw)?;
    let field = format!("its {}", facts.field);
    mender.log(Step::recomputed(finding), field, facts.value, new);
    Ok(())
}

fn clear_false_epochs(raw: &mut RawInode) {
    let times = [
        (raw.i_ctime, &mut raw.i_ctime_extra),
        (raw.i_mtime, &mut raw.i_mtime_extra),
        (raw.i_atime, &mut raw.i_atime_extra),
        (raw.i_crtime, &mut raw.i_crtime_extra),
    ];
    for (seconds, extra) in times {
        if seconds.get().cast_signed() < 0 && extra.get() & EXT4_EPOCH_MASK == EXT4_EPOCH_MASK {
            extra.set(extra.get() & !EXT4_EPOCH_MASK);
        }
    }
}

/// The list of bad blocks stays, if its pointers are a block map.
fn clear_reserved(mender: &mut Mender<'_>, finding: &Finding, facts: &InodeReserved) -> Result<()> {
    let old = mender.raw(facts.inode)?;
    let step = Step::recomputed(finding);
    let other_storage = InodeFlags::EXTENTS | InodeFlags::INLINE_DATA;
    let is_list = !old.flags().intersects(other_storage) && !old.mode().kind().is_special();
    if facts.inode == EXT4_BAD_INO && is_list {
        let bare = RawInode {
            i_block: old.i_block,
            i_blocks_lo: old.i_blocks_lo,
            ..RawInode::new_zeroed()
        };
        mender.disk().replace_inode(facts.inode, &bare)?;
        mender.log(step, "its fields", "set", "0, but for its pointers");
        return Ok(());
    }
    mender.blank(facts.inode)?;
    let was_file = matches!(
        facts.fault,
        ReservedFault::HasMode { .. } | ReservedFault::IsDirectory
    );
    let step = step.losing_if(was_file && old.i_block[0] != 0, "whatever it pointed to");
    mender.log(step, "the inode", "not blank", "blank");
    Ok(())
}
