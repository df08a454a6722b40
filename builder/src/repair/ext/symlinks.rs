//! A symbolic link whose text and size disagree.

use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::SymlinkInvalid;
use fsaudit_formats::directory::remove_data_attribute;
use fsaudit_formats::ext::RawInode;
use fsaudit_formats::rows::{Inode, InodeFlags, Storage};
use fsaudit_formats::{BlockNo, Convert, FileMap, InodeNo, Run, SECTOR_SIZE, store, until_nul};
use zerocopy::IntoBytes;

use super::Mender;
use super::mender::{fields_of, first_block, has_extent_header};
use crate::error::Result;
use crate::repair::step::Step;

/// Where a target is kept.
enum TargetPlace {
    Pointers,
    Block(BlockNo),
    Inline,
    /// An encrypted target stays where it is.
    Encrypted,
}

pub(super) fn mend(mender: &mut Mender<'_>) -> Result<()> {
    for (finding, facts) in mender.state.each::<SymlinkInvalid>() {
        if !restore(mender, finding, facts.inode)? {
            mender.blank(facts.inode)?;
            let step = Step::cut(finding).losing("the link");
            mender.log(step, "the link", "without a usable target", "removed");
        }
    }
    Ok(())
}

/// Makes the size, flags and pointers of a link fit its text. Says whether that mends the link.
fn restore(mender: &mut Mender<'_>, finding: &Finding, inode: InodeNo) -> Result<bool> {
    let (target, home) = find_target(mender, inode)?;
    if target.is_empty() || target.len() >= mender.layout.block_len() {
        return Ok(false);
    }
    let old = mender.raw(inode)?;
    let size = target.len().to_u64();
    if size != old.size() && !outweighs_size(mender, &target, &home)? {
        return Ok(false);
    }
    mender.update(inode, |raw| raw.set_size(size))?;
    match (home, size < Inode::POINTER_BYTES) {
        (TargetPlace::Encrypted, _) | (TargetPlace::Inline, false) => {}
        (TargetPlace::Inline, true) => {
            mender.disk().update_slot(inode, remove_data_attribute)?;
            mender.update(inode, |raw| keep_in_pointers(raw, &target))?;
        }
        (_, true) => mender.update(inode, |raw| keep_in_pointers(raw, &target))?,
        (TargetPlace::Block(block), false) => {
            mender.write_map(inode, &FileMap::unbroken(&[Run::one(block)]))?
        }
        (TargetPlace::Pointers, false) => return Ok(false),
    }
    if old.size() != size {
        let step = Step::inferred(finding).because("that is the length of its text");
        mender.log(step, "i_size", old.size(), size);
    } else if mender.raw(inode)? != old {
        let (old, new) = ("wrong for its text", "as its length calls for");
        mender.log(Step::restored(finding), "its flags and pointers", old, new);
    } else {
        return Ok(false);
    }
    Ok(true)
}

/// Whether a target is likelier to be right than a size that disagrees with it. Noise ends at a zero
/// byte too, and a lost sector cuts a target short.
fn outweighs_size(mender: &Mender<'_>, target: &[u8], home: &TargetPlace) -> Result<bool> {
    let is_text = str::from_utf8(target).is_ok_and(|text| !text.contains(char::is_control));
    let length = target.len().to_u64();
    Ok(match *home {
        TargetPlace::Encrypted => true,
        TargetPlace::Block(block) => {
            is_text && mender.data_length(block)? == length && !length.is_multiple_of(SECTOR_SIZE)
        }
        TargetPlace::Pointers | TargetPlace::Inline => is_text,
    })
}

fn keep_in_pointers(raw: &mut RawInode, target: &[u8]) {
    raw.set_flag(InodeFlags::EXTENTS | InodeFlags::INLINE_DATA, false);
    raw.i_block = Default::default();
    store(raw.i_block.as_mut_bytes(), target);
}

/// The size cannot be trusted to say where the text is, so the sector count does.
fn find_target(mender: &Mender<'_>, inode: InodeNo) -> Result<(Vec<u8>, TargetPlace)> {
    let rows = mender.rows(inode)?;
    let fields = fields_of(&rows);
    let stated = rows.symlink.as_ref().map(|link| rows.bytes(link.target));
    if fields.flagged(InodeFlags::ENCRYPT) {
        return Ok((stated.unwrap_or_default().to_vec(), TargetPlace::Encrypted));
    }
    if fields.storage == Storage::Inline {
        return Ok((stated.unwrap_or_default().to_vec(), TargetPlace::Inline));
    }
    let raw = mender.raw(inode)?;
    let has_tree = fields.flagged(InodeFlags::EXTENTS) && has_extent_header(&raw);
    let first = first_block(&raw, has_tree);
    let of_attributes =
        u64::from(fields.xattr_block != BlockNo::NONE) * mender.layout.allocation_for(1);
    let has_block = has_tree || fields.sectors > of_attributes * mender.layout.sectors_per_block();
    if has_block && mender.may_hold_block(first) {
        let text = until_nul(&mender.old_block(first)?).to_vec();
        return Ok((text, TargetPlace::Block(first)));
    }
    let pointers = raw.i_block.as_bytes();
    let text = if has_tree { &[] } else { until_nul(pointers) };
    Ok((text.to_vec(), TargetPlace::Pointers))
}
