//! Extended attributes: each that is sound is kept.

use foldhash::HashSet;
use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::{
    AclInvalid, CannotRead, InlineData, ValueInodeFault, XattrBlockFault, XattrBlockWrong,
    XattrEntry, XattrFault, XattrValueInode,
};
use fsaudit_formats::ext::xattr::{
    EXT4_XATTR_MAGIC, INODE_HEADER_SIZE, RawBlockHeader, RawEntry, StoredAttribute,
};
use fsaudit_formats::ext::{EXT4_GOOD_OLD_INODE_SIZE, EXTRA_SIZE, fields_length, xattr};
use fsaudit_formats::rows::{Features, InodeFlags, InodeRows, Part, XattrPlace};
use fsaudit_formats::{BlockNo, Convert, Escaped, InodeNo, load, store, update};
use itertools::Itertools;
use zerocopy::FromZeros;

use super::Mender;
use super::mender::fields_of;
use crate::error::Result;
use crate::repair::state::is_any;
use crate::repair::step::{Basis, Step};

pub(super) fn has_inline_data(rows: &InodeRows) -> bool {
    let mut attributes = rows.xattrs.iter();
    attributes.any(|row| xattr::is_inline_data(row.prefix, rows.bytes(row.name)))
}

pub(super) fn mend(mender: &mut Mender<'_>) -> Result<()> {
    let state = mender.state;
    let needs_repacking = |finding: &Finding| {
        let part = finding.facts::<CannotRead>().map(|facts| facts.what.part);
        let fault = finding.facts::<XattrValueInode>().map(|facts| facts.fault);
        matches!(part, Some(Part::InodeXattrs | Part::XattrBlock))
            || fault.is_some_and(|fault| fault != ValueInodeFault::NoFlag)
            || is_any!(finding, XattrEntry | AclInvalid | InlineData)
    };
    for (inode, findings) in state.by_inode(needs_repacking) {
        repack(mender, inode, &findings)?;
    }
    for (finding, facts) in state.each::<XattrBlockWrong>() {
        mend_block(mender, finding, facts)?;
    }
    let nameless = super::lost::nameless(state);
    let values = state.each::<XattrValueInode>();
    for (finding, facts) in values.filter(|(_, facts)| facts.fault == ValueInodeFault::NoFlag) {
        let value = facts.value_inode;
        let flags = mender.raw(value)?.flags() | InodeFlags::EA_INODE;
        if nameless.contains_key(&value) {
            let step = Step::about(format!("inode {value}"), Basis::Restored, &finding.message);
            mender.set_flags(step, value, flags)?;
        } else {
            repack(mender, facts.inode, &[finding])?;
        }
    }
    Ok(())
}

fn mend_block(mender: &mut Mender<'_>, finding: &Finding, facts: &XattrBlockWrong) -> Result<()> {
    let block = facts.block;
    let header: RawBlockHeader = match mender.may_hold_block(block) {
        true => load(&mender.old_block(block)?),
        false => RawBlockHeader::new_zeroed(),
    };
    let step = Step::restored(finding);
    let has_sound_fields = header.h_blocks == 1 && header.h_reserved == [0; 3];
    match facts.fault {
        // The other owner gets a copy.
        XattrBlockFault::Duplicate if header.h_magic == EXT4_XATTR_MAGIC => {}
        XattrBlockFault::FeatureOff if header.h_magic == EXT4_XATTR_MAGIC => {
            mender.switch(step, Features::EXT_ATTR, true)?
        }
        XattrBlockFault::Span { blocks } => {
            mender.disk().update_xattr_block(block, |bytes| {
                update(bytes, |header: &mut RawBlockHeader| header.h_blocks.set(1))
            })?;
            mender.log(step, "h_blocks", blocks, 1);
        }
        XattrBlockFault::Magic { magic } if has_sound_fields && is_only_holder(mender, block) => {
            let set = |bytes: &mut [u8]| store(bytes, &EXT4_XATTR_MAGIC.to_le_bytes());
            mender.disk().update_xattr_block(block, set)?;
            let step = step.because("the rest of its header is sound");
            mender.log(step, "h_magic", magic, format!("{EXT4_XATTR_MAGIC:#x}"));
        }
        _ => {
            mender.update(facts.inode, |raw| raw.set_xattr_block(BlockNo::NONE))?;
            let step = Step::cut(finding).losing("any attributes that it had in a block");
            mender.log(step, "i_file_acl", block, 0);
        }
    }
    Ok(())
}

/// A block without the magic number is not counted as an attribute block, so nothing else may hold it.
fn is_only_holder(mender: &Mender<'_>, block: BlockNo) -> bool {
    !mender.usage.blocks.contains(block) && !mender.volume.free_blocks.contains(block)
}

/// The attributes that cannot be kept.
struct RejectedAttributes {
    names: HashSet<Box<[u8]>>,
    value_inodes: HashSet<InodeNo>,
}

impl RejectedAttributes {
    fn of(findings: &[&Finding]) -> Self {
        let (mut names, mut value_inodes) = (HashSet::default(), HashSet::default());
        for finding in findings {
            if let Some(facts) = finding.facts::<XattrEntry>()
                && matches!(
                    facts.fault,
                    XattrFault::NoNamespace | XattrFault::ZeroInName
                )
            {
                names.insert(facts.attribute.0.clone());
            } else if let Some(facts) = finding.facts::<AclInvalid>() {
                names.insert(facts.attribute.0.clone());
            } else if let Some(facts) = finding.facts::<XattrValueInode>() {
                value_inodes.insert(facts.value_inode);
            }
        }
        Self {
            names,
            value_inodes,
        }
    }

    fn has(&self, entry: &StoredAttribute<'_>) -> bool {
        let value_inode = InodeNo(entry.raw.e_value_inum.get());
        let lacks_value = entry.padded_value.is_none() && value_inode == InodeNo::NONE;
        lacks_value
            || self.value_inodes.contains(&value_inode)
            || self.names.contains(&full_name(entry)[..])
    }
}

fn full_name(entry: &StoredAttribute<'_>) -> Vec<u8> {
    xattr::full_name(entry.raw.e_name_index, entry.name)
}

/// Lays out the sound attributes of an inode afresh, with their hashes right.
fn repack(mender: &mut Mender<'_>, inode: InodeNo, findings: &[&Finding]) -> Result<()> {
    let rows = mender.rows(inode)?;
    let rejected = RejectedAttributes::of(findings);
    let needs_inline_data = findings.iter().any(|finding| finding.is::<InlineData>());
    let mut lost = Vec::new();

    let mut slot = mender.disk().read_slot(inode)?;
    let old_area = xattr::inode_area(&slot).unwrap_or_default().to_vec();
    let mut entries = sound_entries(&old_area, XattrPlace::Inode, &rows, &rejected, &mut lost);
    entries.extend(needs_inline_data.then(empty_inline_data));
    if needs_inline_data && fields_length(&slot) == EXT4_GOOD_OLD_INODE_SIZE {
        let extra_fields = &mut slot[EXT4_GOOD_OLD_INODE_SIZE..];
        store(extra_fields, &EXTRA_SIZE.to_le_bytes());
    }
    let fields = fields_length(&slot);
    let mut packed = 0;
    if (needs_inline_data || !old_area.is_empty()) && slot.len() > fields + INODE_HEADER_SIZE {
        store(&mut slot[fields..], &EXT4_XATTR_MAGIC.to_le_bytes());
        let area = &mut slot[fields + INODE_HEADER_SIZE..];
        packed = xattr::pack(area, 0, entries.iter().copied());
        let replace = |old: &mut [u8]| old.copy_from_slice(&slot);
        mender.disk().update_slot(inode, replace)?;
    }
    lost.extend(entries[packed..].iter().map(full_name));
    if needs_inline_data && packed < entries.len() {
        let step = Step::cut(findings[0]).losing("its content");
        mender.clear_flag(step, inode, InodeFlags::INLINE_DATA)?;
    }
    let block = fields_of(&rows).xattr_block;
    let magic = rows.xattr_block.as_ref().map(|header| header.magic.0);
    if mender.may_hold_block(block) && magic == Some(EXT4_XATTR_MAGIC) {
        let old = mender.old_block(block)?;
        let entries = sound_entries(&old, XattrPlace::Block, &rows, &rejected, &mut lost);
        mender.disk().update_xattr_block(block, |bytes| {
            let first = xattr::first_entry(XattrPlace::Block);
            packed = xattr::pack(bytes, first, entries.iter().copied());
            // Linux does not share a block whose hash is 0.
            update(bytes, |header: &mut RawBlockHeader| header.h_hash.set(0));
        })?;
        lost.extend(entries[packed..].iter().map(full_name));
    }

    let mut names = lost.iter().map(|name| format!("'{}'", Escaped(name)));
    let step = match findings.iter().any(|finding| finding.is::<CannotRead>()) {
        true => Step::cut(findings[0]).losing("the attributes that cannot be read"),
        false if lost.is_empty() => Step::recomputed(findings[0]),
        false => Step::cut(findings[0]).losing(format!("the attributes {}", names.join(", "))),
    };
    mender.log(step, "its attributes", "malformed", "laid out afresh");
    Ok(())
}

fn sound_entries<'a>(
    area: &'a [u8],
    place: XattrPlace,
    rows: &InodeRows,
    rejected: &RejectedAttributes,
    lost: &mut Vec<Vec<u8>>,
) -> Vec<StoredAttribute<'a>> {
    let mut entries = Vec::new();
    for mut entry in xattr::entries(area, xattr::first_entry(place)).flatten() {
        if rejected.has(&entry) {
            lost.push(full_name(&entry));
            continue;
        }
        let (stated, key) = (&rows.xattrs, (place, entry.offset.to_u32()));
        let position = stated.binary_search_by_key(&key, |row| (row.place, row.offset));
        let row = position.ok().map(|position| &stated[position]);
        if let Some(row) = row.filter(|row| !row.legacy && row.hash != row.signed_hash) {
            entry.raw.e_hash.set(row.unsigned_hash.0);
        }
        entries.push(entry);
    }
    entries
}

fn empty_inline_data() -> StoredAttribute<'static> {
    let name = xattr::EXT4_XATTR_SYSTEM_DATA;
    let raw = RawEntry {
        e_name_len: name.len().to_u8(),
        e_name_index: xattr::EXT4_XATTR_INDEX_SYSTEM,
        ..RawEntry::new_zeroed()
    };
    StoredAttribute {
        offset: 0,
        raw,
        name,
        padded_value: None,
    }
}
