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
use fsaudit_formats::{BlockNo, Convert, Escaped, InodeNo, Run, load, store, update};
use zerocopy::FromZeros;

use super::Mender;
use super::mender::{clear_flag, set_flags};
use super::superblock::switch;
use crate::error::Result;
use crate::repair::step::{Basis, Step};

pub(super) fn has_inline_data(rows: &InodeRows) -> bool {
    rows.xattrs
        .iter()
        .any(|row| xattr::is_inline_data(row.prefix, rows.bytes(row.name)))
}

pub(super) fn mend(mender: &mut Mender<'_>) -> Result<()> {
    let state = mender.state;
    let needs_repacking = |finding: &Finding| {
        let is_unreadable = finding
            .facts::<CannotRead>()
            .is_some_and(|facts| matches!(facts.what.part, Part::InodeXattrs | Part::XattrBlock));
        let lacks_value = finding
            .facts::<XattrValueInode>()
            .is_some_and(|facts| facts.fault != ValueInodeFault::NoFlag);
        is_unreadable
            || lacks_value
            || finding.is::<XattrEntry>()
            || finding.is::<AclInvalid>()
            || finding.is::<InlineData>()
    };
    for (inode, findings) in state.by_inode(needs_repacking) {
        repack(mender, inode, &findings)?;
    }
    for (finding, facts) in state.each::<XattrBlockWrong>() {
        mend_block(mender, finding, facts)?;
    }
    let nameless = super::lost::nameless(state);
    for (finding, facts) in state
        .each::<XattrValueInode>()
        .filter(|(_, facts)| facts.fault == ValueInodeFault::NoFlag)
    {
        let flags = mender.raw(facts.value_inode)?.flags() | InodeFlags::EA_INODE;
        if nameless.contains_key(&facts.value_inode) {
            set_flags(
                mender,
                Step::about(
                    format_args!("inode {}", facts.value_inode),
                    Basis::Restored,
                    &finding.message,
                ),
                facts.value_inode,
                flags,
            )?;
        } else {
            repack(mender, facts.inode, &[finding])?;
        }
    }
    Ok(())
}

fn mend_block(mender: &mut Mender<'_>, finding: &Finding, facts: &XattrBlockWrong) -> Result<()> {
    let block = facts.block;
    let header: RawBlockHeader = match mender.may_hold(Run::one(block)) {
        true => load(&mender.old_block(block)?),
        false => RawBlockHeader::new_zeroed(),
    };
    let step = Step::on(finding, Basis::Restored);
    match facts.fault {
        // The other owner gets a copy.
        XattrBlockFault::Duplicate if header.h_magic == EXT4_XATTR_MAGIC => {}
        XattrBlockFault::FeatureOff if header.h_magic == EXT4_XATTR_MAGIC => {
            switch(mender, step, Features::EXT_ATTR, true)?
        }
        XattrBlockFault::Span { blocks } => {
            mender.disk().update_xattr_block(block, |bytes| {
                update(bytes, |header: &mut RawBlockHeader| header.h_blocks.set(1))
            })?;
            mender.log(step.change("h_blocks", blocks, 1));
        }
        XattrBlockFault::Magic { magic }
            if header.h_blocks == 1
                && header.h_reserved == [0; 3]
                && is_only_holder(mender, block) =>
        {
            mender
                .disk()
                .update_xattr_block(block, |bytes| store(bytes, &EXT4_XATTR_MAGIC.to_le_bytes()))?;
            mender.log(
                step.change("h_magic", magic, format_args!("{EXT4_XATTR_MAGIC:#x}"))
                    .because("the rest of its header is sound"),
            );
        }
        _ => {
            mender.update(facts.inode, |raw| raw.set_xattr_block(BlockNo::NONE))?;
            mender.log(
                Step::on(finding, Basis::Cut)
                    .change("i_file_acl", block, 0)
                    .losing("any attributes that it had in a block"),
            );
        }
    }
    Ok(())
}

/// A block without the magic number is not counted as an attribute block, so nothing else may hold it.
fn is_only_holder(mender: &Mender<'_>, block: BlockNo) -> bool {
    !mender.usage.blocks.contains(block) && !mender.state.volume().free_blocks.contains(block)
}

/// The attributes that cannot be kept.
#[derive(Default)]
struct Rejected {
    names: HashSet<Box<[u8]>>,
    value_inodes: HashSet<InodeNo>,
}

impl Rejected {
    fn of(findings: &[&Finding]) -> Self {
        let mut rejected = Self::default();
        for finding in findings {
            let entry = finding.facts::<XattrEntry>().filter(|facts| {
                matches!(
                    facts.fault,
                    XattrFault::NoNamespace | XattrFault::ZeroInName
                )
            });
            rejected
                .names
                .extend(entry.map(|facts| facts.attribute.0.clone()));
            rejected.names.extend(
                finding
                    .facts::<AclInvalid>()
                    .map(|facts| facts.attribute.0.clone()),
            );
            rejected.value_inodes.extend(
                finding
                    .facts::<XattrValueInode>()
                    .map(|facts| facts.value_inode),
            );
        }
        rejected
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
    let rejected = Rejected::of(findings);
    let needs_inline_data = findings.iter().any(|finding| finding.is::<InlineData>());
    let mut lost = Vec::new();

    let mut slot = mender.disk().read_slot(inode)?;
    let old_area = xattr::inode_area(&slot).unwrap_or_default().to_vec();
    let mut entries = sound_entries(&old_area, XattrPlace::Inode, &rows, &rejected, &mut lost);
    entries.extend(needs_inline_data.then(empty_inline_data));
    if needs_inline_data && fields_length(&slot) == EXT4_GOOD_OLD_INODE_SIZE {
        store(
            &mut slot[EXT4_GOOD_OLD_INODE_SIZE..],
            &EXTRA_SIZE.to_le_bytes(),
        );
    }
    let fields = fields_length(&slot);
    let mut packed = 0;
    if (needs_inline_data || !old_area.is_empty()) && slot.len() > fields + INODE_HEADER_SIZE {
        store(&mut slot[fields..], &EXT4_XATTR_MAGIC.to_le_bytes());
        packed = xattr::pack(
            &mut slot[fields + INODE_HEADER_SIZE..],
            0,
            entries.iter().copied(),
        );
        mender
            .disk()
            .update_slot(inode, |old| old.copy_from_slice(&slot))?;
    }
    lost.extend(entries[packed..].iter().map(full_name));
    if needs_inline_data && packed < entries.len() {
        clear_flag(
            mender,
            Step::on(findings[0], Basis::Cut).losing("its content"),
            inode,
            InodeFlags::INLINE_DATA,
        )?;
    }

    let block = rows
        .inode
        .as_ref()
        .map_or(BlockNo::NONE, |fields| fields.xattr_block);
    if mender.may_hold(Run::one(block))
        && rows
            .xattr_block
            .as_ref()
            .is_some_and(|header| header.magic.0 == EXT4_XATTR_MAGIC)
    {
        let old = mender.old_block(block)?;
        let entries = sound_entries(&old, XattrPlace::Block, &rows, &rejected, &mut lost);
        mender.disk().update_xattr_block(block, |bytes| {
            packed = xattr::pack(
                bytes,
                xattr::first_entry(XattrPlace::Block),
                entries.iter().copied(),
            );
            // Linux does not share a block whose hash is 0.
            update(bytes, |header: &mut RawBlockHeader| header.h_hash.set(0));
        })?;
        lost.extend(entries[packed..].iter().map(full_name));
    }

    let step = |basis| {
        Step::on(findings[0], basis).change("its attributes", "malformed", "laid out afresh")
    };
    let names: Vec<_> = lost
        .iter()
        .map(|name| format!("'{}'", Escaped(name)))
        .collect();
    mender.log(
        match findings.iter().any(|finding| finding.is::<CannotRead>()) {
            true => step(Basis::Cut).losing("the attributes that cannot be read"),
            false if names.is_empty() => step(Basis::Recomputed),
            false => step(Basis::Cut).losing(format_args!("the attributes {}", names.join(", "))),
        },
    );
    Ok(())
}

fn sound_entries<'a>(
    area: &'a [u8],
    place: XattrPlace,
    rows: &InodeRows,
    rejected: &Rejected,
    lost: &mut Vec<Vec<u8>>,
) -> Vec<StoredAttribute<'a>> {
    let mut entries = Vec::new();
    for mut entry in xattr::entries(area, xattr::first_entry(place)).flatten() {
        if rejected.has(&entry) {
            lost.push(full_name(&entry));
            continue;
        }
        let position = rows
            .xattrs
            .binary_search_by_key(&(place, entry.offset.to_u32()), |row| {
                (row.place, row.offset)
            });
        if let Some(row) = position
            .ok()
            .map(|position| &rows.xattrs[position])
            .filter(|row| !row.legacy && row.hash != row.signed_hash)
        {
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
