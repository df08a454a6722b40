//! A symbolic link whose text and size disagree.

use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::SymlinkInvalid;
use fsaudit_formats::directory::remove_data_attribute;
use fsaudit_formats::ext::RawInode;
use fsaudit_formats::ext::extent::{RawExtent, RawHeader};
use fsaudit_formats::rows::{Inode, InodeFlags, Storage};
use fsaudit_formats::{
    BlockNo, Convert, FileMap, InodeNo, Run, SECTOR_SIZE, load, store, until_nul,
};
use zerocopy::IntoBytes;

use super::Mender;
use super::mender::has_extent_header;
use crate::error::Result;
use crate::repair::step::{Basis, Step};

/// Where a target is kept.
enum Home {
    Pointers,
    Block(BlockNo),
    Inline,
    /// It stays where it is.
    Encrypted,
}

pub(super) fn mend(mender: &mut Mender<'_>) -> Result<()> {
    for (finding, facts) in mender.state.each::<SymlinkInvalid>() {
        let (target, home) = find_target(mender, facts.inode)?;
        if target.is_empty() || target.len() >= mender.layout.block_len() {
            remove(mender, finding, facts.inode)?;
            continue;
        }
        let old = mender.raw(facts.inode)?;
        let size = target.len().to_u64();
        if size != old.size() && !outweighs_size(mender, &target, &home)? {
            remove(mender, finding, facts.inode)?;
            continue;
        }
        mender.update(facts.inode, |raw| raw.set_size(size))?;
        match home {
            Home::Inline if size < Inode::POINTER_BYTES => {
                mender
                    .disk()
                    .update_slot(facts.inode, remove_data_attribute)?;
                mender.update(facts.inode, |raw| keep_in_pointers(raw, &target))?;
            }
            Home::Inline | Home::Encrypted => {}
            Home::Block(block) if size >= Inode::POINTER_BYTES => {
                mender.write_map(facts.inode, &FileMap::unbroken(&[Run::one(block)]))?;
            }
            _ if size < Inode::POINTER_BYTES => {
                mender.update(facts.inode, |raw| keep_in_pointers(raw, &target))?
            }
            _ => {
                remove(mender, finding, facts.inode)?;
                continue;
            }
        }
        let step = Step::on(finding, Basis::Restored);
        if old.size() != size {
            mender.log(
                Step::on(finding, Basis::Inferred)
                    .change("i_size", old.size(), size)
                    .because("that is the length of its text"),
            );
        } else if mender.raw(facts.inode)? != old {
            mender.log(step.change(
                "its flags and pointers",
                "wrong for its text",
                "as its length calls for",
            ));
        } else {
            remove(mender, finding, facts.inode)?;
        }
    }
    Ok(())
}

/// Whether a target is likelier to be right than a size that disagrees with it. Noise ends at a zero
/// byte too, and a lost sector cuts a target short.
fn outweighs_size(mender: &Mender<'_>, target: &[u8], home: &Home) -> Result<bool> {
    let is_text = str::from_utf8(target).is_ok_and(|text| !text.contains(char::is_control));
    let length = target.len().to_u64();
    Ok(match *home {
        Home::Encrypted => true,
        Home::Block(block) => {
            is_text && mender.data_length(block)? == length && !length.is_multiple_of(SECTOR_SIZE)
        }
        Home::Pointers | Home::Inline => is_text,
    })
}

fn keep_in_pointers(raw: &mut RawInode, target: &[u8]) {
    raw.set_flag(InodeFlags::EXTENTS | InodeFlags::INLINE_DATA, false);
    raw.i_block = Default::default();
    store(raw.i_block.as_mut_bytes(), target);
}

/// The size cannot be trusted to say where the text is, so the sector count does.
fn find_target(mender: &Mender<'_>, inode: InodeNo) -> Result<(Vec<u8>, Home)> {
    let rows = mender.rows(inode)?;
    let fields = rows.inode.clone().unwrap_or_default();
    if fields.storage == Storage::Inline || fields.flagged(InodeFlags::ENCRYPT) {
        let target = rows
            .symlink
            .as_ref()
            .map(|link| rows.bytes(link.target).to_vec());
        let is_encrypted = fields.flagged(InodeFlags::ENCRYPT);
        let home = if is_encrypted {
            Home::Encrypted
        } else {
            Home::Inline
        };
        return Ok((target.unwrap_or_default(), home));
    }
    let raw = mender.raw(inode)?;
    let has_tree = fields.flagged(InodeFlags::EXTENTS) && has_extent_header(&raw);
    let first = match has_tree {
        true => load::<RawExtent>(&raw.i_block.as_bytes()[size_of::<RawHeader>()..]).start(),
        false => BlockNo(raw.i_block[0].get().into()),
    };
    let of_attributes =
        u64::from(fields.xattr_block != BlockNo::NONE) * mender.layout.allocation_for(1);
    let has_block = has_tree || fields.sectors > of_attributes * mender.layout.sectors_per_block();
    if has_block && mender.may_hold(Run::one(first)) {
        return Ok((
            until_nul(&mender.old_block(first)?).to_vec(),
            Home::Block(first),
        ));
    }
    let text = if has_tree {
        &[]
    } else {
        until_nul(raw.i_block.as_bytes())
    };
    Ok((text.to_vec(), Home::Pointers))
}

fn remove(mender: &mut Mender<'_>, finding: &Finding, inode: InodeNo) -> Result<()> {
    mender.blank(inode)?;
    mender.log(
        Step::on(finding, Basis::Cut)
            .change("the link", "without a usable target", "removed")
            .losing("the link"),
    );
    Ok(())
}
