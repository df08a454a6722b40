//! The flags and minor fields of inodes.

use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::{
    DtimeFault, EncryptionContext, FlagFault, InodeDtime, InodeField, InodeFieldName, InodeFlag,
    InodeReserved, InodeTime, ReservedFault, XattrValueRefcount,
};
use fsaudit_formats::InodeNo;
use fsaudit_formats::ext::extent::{EXT4_EXT_MAGIC, RawHeader};
use fsaudit_formats::ext::inode::{
    EXT4_BAD_INO, EXT4_EPOCH_MASK, EXT4_GOOD_OLD_INODE_SIZE, EXTRA_ALIGNMENT, EXTRA_SIZE, RawInode,
};
use fsaudit_formats::raw::load;
use fsaudit_formats::rows::{FileKind, Hex, InodeFlags};
use zerocopy::{FromZeros, IntoBytes};

use super::Workshop;
use super::superblock::switch;
use crate::error::Result;
use crate::repair::step::{Basis, Step};

pub(super) fn mend(shop: &mut Workshop<'_>) -> Result<()> {
    let state = shop.state;
    for (finding, facts) in state.each::<InodeFlag>() {
        mend_flag(shop, finding, facts)?;
    }
    for (finding, facts) in state.each::<EncryptionContext>() {
        clear_flag(
            shop,
            Step::on(finding, Basis::Kept),
            facts.inode,
            InodeFlags::ENCRYPT,
        )?;
    }
    for (finding, facts) in state.each::<InodeField>() {
        if shop.exists(facts.inode) {
            mend_field(shop, finding, facts)?;
        }
    }
    for (finding, facts) in state.each::<InodeDtime>() {
        let old = shop.raw(facts.inode)?.i_dtime;
        let new = if matches!(facts.fault, DtimeFault::InUse { .. }) {
            0
        } else {
            shop.deletion_time()
        };
        shop.update(facts.inode, |raw| raw.i_dtime.set(new))?;
        shop.log(Step::on(finding, Basis::Recomputed).change("i_dtime", old, new));
    }
    for (finding, facts) in state.each::<InodeTime>() {
        shop.update(facts.inode, clear_false_epochs)?;
        shop.log(Step::on(finding, Basis::Inferred).change(
            "the epoch of its times",
            EXT4_EPOCH_MASK,
            0,
        ));
    }
    for (finding, facts) in state.each::<InodeReserved>() {
        clear_reserved(shop, finding, facts)?;
    }
    Ok(())
}

pub(super) fn has_extent_header(raw: &RawInode) -> bool {
    load::<RawHeader>(raw.i_block.as_bytes()).eh_magic == EXT4_EXT_MAGIC
}

/// If the inode has what its flag says, it is the feature that is wrong.
fn mend_flag(shop: &mut Workshop<'_>, finding: &Finding, facts: &InodeFlag) -> Result<()> {
    let raw = shop.raw(facts.inode)?;
    let has_content = !raw.mode().kind().is_special();
    let is_confirmed = match facts.flag {
        InodeFlags::EXTENTS => has_content && has_extent_header(&raw),
        InodeFlags::INLINE_DATA => {
            has_content && super::attributes::has_inline_data(&shop.rows(facts.inode)?)
        }
        InodeFlags::EA_INODE => !shop.state.has::<XattrValueRefcount>(),
        _ => false,
    };
    let step = Step::on(finding, Basis::Recomputed);
    match facts.fault {
        FlagFault::FeatureOff { feature } if is_confirmed => {
            switch(shop, Step::on(finding, Basis::Restored), feature, true)
        }
        FlagFault::AlsoExtents if !has_extent_header(&raw) => {
            clear_flag(shop, step, facts.inode, InodeFlags::EXTENTS)
        }
        _ => clear_flag(shop, step, facts.inode, facts.flag),
    }
}

pub(super) fn clear_flag(
    shop: &mut Workshop<'_>,
    step: Step,
    inode: InodeNo,
    flag: InodeFlags,
) -> Result<()> {
    let flags = shop.raw(inode)?.flags() - flag;
    set_flags(shop, step, inode, flags)
}

pub(super) fn set_flags(
    shop: &mut Workshop<'_>,
    step: Step,
    inode: InodeNo,
    flags: InodeFlags,
) -> Result<()> {
    let old = shop.raw(inode)?.flags();
    if old != flags {
        shop.update(inode, |raw| raw.i_flags.set(flags.bits()))?;
        shop.log(step.change("i_flags", Hex(old.bits()), Hex(flags.bits())));
    }
    Ok(())
}

fn mend_field(shop: &mut Workshop<'_>, finding: &Finding, facts: &InodeField) -> Result<()> {
    let mut raw = shop.raw(facts.inode)?;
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
            let room = shop.layout.inode_len() - EXT4_GOOD_OLD_INODE_SIZE;
            let aligned = raw.i_extra_isize.get() / EXTRA_ALIGNMENT * EXTRA_ALIGNMENT;
            let is_near = aligned > 0 && aligned <= EXTRA_SIZE && usize::from(aligned) <= room;
            raw.i_extra_isize
                .set(if is_near { aligned } else { EXTRA_SIZE });
            raw.i_extra_isize.get()
        }
        _ => return Ok(()),
    };
    shop.update(facts.inode, |old| *old = raw)?;
    shop.log(Step::on(finding, Basis::Recomputed).change(
        format_args!("its {}", facts.field),
        facts.value,
        new,
    ));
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
fn clear_reserved(shop: &mut Workshop<'_>, finding: &Finding, facts: &InodeReserved) -> Result<()> {
    let old = shop.raw(facts.inode)?;
    let step = Step::on(finding, Basis::Recomputed);
    let is_list = !old
        .flags()
        .intersects(InodeFlags::EXTENTS | InodeFlags::INLINE_DATA)
        && !old.mode().kind().is_special();
    if facts.inode == EXT4_BAD_INO && is_list {
        let bare = RawInode {
            i_block: old.i_block,
            i_blocks_lo: old.i_blocks_lo,
            ..RawInode::new_zeroed()
        };
        shop.disk().replace_inode(facts.inode, &bare)?;
        shop.log(step.change("its fields", "set", "0, but for its pointers"));
        return Ok(());
    }
    shop.blank(facts.inode)?;
    let step = step.change("the inode", "not blank", "blank");
    let had_data = old.i_block[0] != 0
        && matches!(
            facts.fault,
            ReservedFault::HasMode { .. } | ReservedFault::IsDirectory
        );
    shop.log(if had_data {
        step.losing("whatever it pointed to")
    } else {
        step
    });
    Ok(())
}
