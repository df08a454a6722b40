//! Sets and clears the flags of an inode, as a step.

use fsaudit_editor::error::Result;
use fsaudit_formats::InodeNo;
use fsaudit_formats::ext::extent::{EXT4_EXT_MAGIC, RawHeader};
use fsaudit_formats::ext::inode::RawInode;
use fsaudit_formats::raw::load;
use fsaudit_formats::rows::{Hex, InodeFlags};
use zerocopy::IntoBytes;

use super::Mender;
use crate::step::Step;

pub(super) fn has_extent_header(raw: &RawInode) -> bool {
    load::<RawHeader>(raw.i_block.as_bytes()).eh_magic == EXT4_EXT_MAGIC
}

pub(super) fn clear_flag(
    mender: &mut Mender<'_>,
    step: Step,
    inode: InodeNo,
    flag: InodeFlags,
) -> Result<()> {
    let flags = mender.raw(inode)?.flags() - flag;
    set_flags(mender, step, inode, flags)
}

pub(super) fn set_flags(
    mender: &mut Mender<'_>,
    step: Step,
    inode: InodeNo,
    flags: InodeFlags,
) -> Result<()> {
    let old = mender.raw(inode)?.flags();
    if old != flags {
        mender.update(inode, |raw| raw.i_flags.set(flags.bits()))?;
        mender.log(step.change("i_flags", Hex(old.bits()), Hex(flags.bits())));
    }
    Ok(())
}
