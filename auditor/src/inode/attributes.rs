//! An inode's extended attributes, with the access control lists among them.

use std::num::NonZeroU32;

use fsaudit_formats::ext::{EXT4_GOOD_OLD_INODE_SIZE, acl, crc32c, xattr};
use fsaudit_formats::rows::{
    Features, Hex, InodeFlags, InodeRows, Storage, Xattr, XattrBlock, XattrPlace,
};
use fsaudit_formats::{BlockNo, Convert, InodeNo};

use super::subject::Subject;
use crate::facts::{
    AclInvalid, ContextFault, EncryptionContext, SymlinkValueInode, Text, XattrBlockFault,
    XattrBlockWrong, XattrEntry, XattrFault,
};
use crate::survey::{Policy, ValueInode, ValueUse, XattrBlockUse};
use crate::{Collector, Survey};

/// Returns how many blocks the attributes add to the inode's count.
#[inline]
pub(super) fn check(subject: Subject<'_>, survey: &mut Survey, found: &mut Collector) -> u64 {
    let Subject { rows, inode, .. } = subject;
    let mut blocks = 0;
    if inode.xattr_block != BlockNo::NONE {
        check_block(subject, survey, found);
        if rows.xattr_block.is_some() {
            blocks += u64::from(subject.layout().blocks_per_cluster);
        }
    }

    // Deletion wipes the entries of value inodes one by one, and leaves their hashes.
    if !subject.awaits_deletion() {
        for entries in rows.xattrs.chunk_by(|one, next| one.place == next.place) {
            check_entries(subject, entries, found);
        }
    }
    for row in rows.xattrs.iter().filter(|row| has_value_inode(row)) {
        survey.value_uses.push(value_use(subject, row));
        if !row.legacy {
            blocks += subject.layout().allocation_for(row.value_size.into());
        }
    }
    if is_short_link_with_value_inode(subject) && !subject.awaits_deletion() {
        found.add(SymlinkValueInode { inode: rows.number });
    }

    if let Some(value) = &rows.ea_inode {
        survey.value_inodes.push(ValueInode {
            inode: rows.number,
            size: inode.size,
            references: (!value.legacy).then_some(value.references),
        });
    }
    blocks
}

fn has_value_inode(row: &Xattr) -> bool {
    row.value_inode != InodeNo::NONE
}

/// Whether the value lies in the same area as the entry.
fn has_local_value(row: &Xattr) -> bool {
    !has_value_inode(row) && row.value_size > 0
}

fn value_use(subject: Subject<'_>, row: &Xattr) -> ValueUse {
    let is_in_block = row.place == XattrPlace::Block;
    ValueUse {
        value_inode: row.value_inode,
        block: is_in_block.then_some(subject.inode.xattr_block),
        offset: if is_in_block { row.offset } else { 0 },
        owner: subject.number(),
        size: row.value_size,
        is_legacy: row.legacy,
    }
}

#[inline]
fn is_short_link_with_value_inode(Subject { rows, inode, .. }: Subject<'_>) -> bool {
    let is_short_link = rows.symlink.is_some() && inode.storage == Storage::None;
    let adds_sectors = |row: &Xattr| has_value_inode(row) && !row.legacy;
    is_short_link && inode.xattr_block == BlockNo::NONE && rows.xattrs.iter().any(adds_sectors)
}

#[inline(never)]
fn check_block(subject: Subject<'_>, survey: &mut Survey, found: &mut Collector) {
    let inode = subject.number();
    let block = subject.inode.xattr_block;
    let fault = match usable_header(subject) {
        Err(fault) => fault,
        // The block could not be read, and a row says so.
        Ok(None) => return,
        Ok(Some(header)) => {
            survey.xattr_blocks.push(XattrBlockUse {
                block,
                inode,
                recorded: header.references,
            });
            match header.blocks {
                1 => return,
                blocks => XattrBlockFault::Span { blocks },
            }
        }
    };
    found.add(XattrBlockWrong {
        inode,
        block,
        fault,
    });
}

/// The header of the attribute block, unless the inode's pointer cannot be meant for one.
fn usable_header(subject: Subject<'_>) -> Result<Option<&XattrBlock>, XattrBlockFault> {
    let context = subject.context;
    let block = subject.inode.xattr_block;
    if !context.has(Features::EXT_ATTR) {
        return Err(XattrBlockFault::FeatureOff);
    }
    if !context.layout.all_blocks().contains(block) {
        return Err(XattrBlockFault::Outside);
    }
    if context.metadata.contains(block) {
        return Err(XattrBlockFault::Reserved);
    }
    match &subject.rows.xattr_block {
        Some(XattrBlock { magic, .. }) if magic.0 != xattr::EXT4_XATTR_MAGIC => {
            Err(XattrBlockFault::Magic { magic: *magic })
        }
        header => Ok(header.as_ref()),
    }
}

/// The space that the entries of one place share with their values.
struct Area {
    size: u64,
    /// The end of the entries, or of the last value that was checked.
    taken: u64,
}

impl Area {
    fn new(subject: Subject<'_>, last_entry: &Xattr) -> Self {
        let layout = subject.layout();
        let fields = EXT4_GOOD_OLD_INODE_SIZE + usize::from(subject.inode.extra_size);
        let size = match last_entry.place {
            XattrPlace::Block => layout.block_len(),
            XattrPlace::Inode => layout
                .inode_len()
                .saturating_sub(fields + xattr::INODE_HEADER_SIZE),
        };
        let name = subject.rows.bytes(last_entry.name);
        let last_size = xattr::entry_size(name.len()) + xattr::END_MARK_SIZE;
        Self {
            size: size.to_u64(),
            taken: u64::from(last_entry.offset) + last_size.to_u64(),
        }
    }

    /// Takes the room of a value. Values must come in the order of their offsets.
    fn place_value(&mut self, row: &Xattr) -> Result<(), XattrFault> {
        let start = u64::from(row.value_offset);
        let padded = u64::from(row.value_size).next_multiple_of(xattr::EXT4_XATTR_PAD.to_u64());
        let end = start + padded;

        // In an inode, e2fsck holds even the offset of an empty value to the bounds.
        let is_empty_in_inode = row.value_size == 0 && row.place == XattrPlace::Inode;
        if end > self.size && (has_local_value(row) || is_empty_in_inode) {
            let size = self.size;
            return Err(XattrFault::ValueOutside { end, size });
        }
        if has_local_value(row) {
            let overlaps = start < self.taken;
            self.taken = end;
            if overlaps {
                return Err(XattrFault::ValueOverlaps { start });
            }
        }
        if self.taken > self.size {
            return Err(XattrFault::NoEndMark);
        }
        Ok(())
    }
}

/// `entries` are all those of one place, in the order of their offsets.
#[inline]
fn check_entries(subject: Subject<'_>, entries: &[Xattr], found: &mut Collector) {
    let Some(last_entry) = entries.last() else {
        return;
    };
    let mut area = Area::new(subject, last_entry);
    if let [only] = entries {
        return check_entry(subject, only, &mut area, found);
    }
    let mut by_value: Vec<_> = entries.iter().collect();
    by_value.sort_by_key(|row| row.value_offset);
    for row in by_value {
        check_entry(subject, row, &mut area, found);
    }
}

fn check_entry(subject: Subject<'_>, row: &Xattr, area: &mut Area, found: &mut Collector) {
    let rows = subject.rows;
    let name = rows.bytes(row.name);
    let full_name = || Text(xattr::full_name(row.prefix, name).into());
    let is_acl = has_local_value(row) && xattr::is_acl(row.prefix);
    let misplaced = area.place_value(row).err();
    if let Some(fault) = misplaced.or_else(|| entry_fault(row, name)) {
        found.add(XattrEntry {
            inode: rows.number,
            attribute: full_name(),
            fault,
        });
    } else if is_acl && acl::from_disk(rows.bytes(row.value.0)).is_none() {
        found.add(AclInvalid {
            inode: rows.number,
            attribute: full_name(),
        });
    }
}

fn entry_fault(row: &Xattr, name: &[u8]) -> Option<XattrFault> {
    if row.prefix == 0 && row.place == XattrPlace::Block {
        return Some(XattrFault::NoNamespace);
    }
    if name.contains(&0) {
        return Some(XattrFault::ZeroInName);
    }

    // The hash serves to find blocks that can be shared, so an entry in an inode may go without.
    let may_lack_hash = row.place == XattrPlace::Inode && !has_value_inode(row);
    let is_unhashed = row.legacy || (may_lack_hash && row.hash == Hex(0));
    let is_right = row.hash == row.unsigned_hash || row.hash == row.signed_hash;
    (!is_unhashed && !is_right).then_some(XattrFault::Hash {
        stored: row.hash,
        computed: row.unsigned_hash,
    })
}

// From Linux's `fs/crypto/fscrypt_private.h`.
const FSCRYPT_CONTEXT_V1: u8 = 1;
const FSCRYPT_CONTEXT_V2: u8 = 2;
const FSCRYPT_FILE_NONCE_SIZE: usize = 16;
/// The size of `struct fscrypt_context_v1`.
const CONTEXT_V1_SIZE: usize = 28;
/// The size of `struct fscrypt_context_v2`.
const CONTEXT_V2_SIZE: usize = 40;

/// Stands for every policy of a later version, which is not damage but cannot be compared. It is
/// even, and digests are odd.
const LATER_POLICY: Policy = Policy(NonZeroU32::new(2).unwrap());

/// Returns the inode's policy, if it has one.
#[inline]
pub(super) fn check_encryption(subject: Subject<'_>, found: &mut Collector) -> Option<Policy> {
    if !subject.inode.flagged(InodeFlags::ENCRYPT) {
        return None;
    }
    match stored_context(subject.rows).and_then(policy) {
        Ok(policy) => Some(policy),
        Err(fault) => {
            let inode = subject.number();
            found.add(EncryptionContext { inode, fault });
            None
        }
    }
}

fn stored_context(rows: &InodeRows) -> Result<&[u8], ContextFault> {
    rows.xattrs
        .iter()
        .find(|row| xattr::is_encryption_context(row.prefix, rows.bytes(row.name)))
        .map(|row| rows.bytes(row.value.0))
        .ok_or(ContextFault::Missing)
}

fn policy(context: &[u8]) -> Result<Policy, ContextFault> {
    let size = match context.first().copied() {
        Some(FSCRYPT_CONTEXT_V1) => CONTEXT_V1_SIZE,
        Some(FSCRYPT_CONTEXT_V2) => CONTEXT_V2_SIZE,
        Some(0) | None => return Err(ContextFault::Malformed),
        Some(_) => return Ok(LATER_POLICY),
    };
    if context.len() != size {
        return Err(ContextFault::Malformed);
    }
    let digest = crc32c(0, &context[..size - FSCRYPT_FILE_NONCE_SIZE]);
    Ok(Policy(NonZeroU32::MIN | digest))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_nonce_is_no_part_of_the_policy() {
        let context = [FSCRYPT_CONTEXT_V2; CONTEXT_V2_SIZE];
        let changed_at = |position: usize| {
            let mut other = context;
            other[position] = 9;
            policy(&other).unwrap()
        };
        assert_ne!(changed_at(23), policy(&context).unwrap());
        assert_eq!(changed_at(24), policy(&context).unwrap());
    }

    #[test]
    fn each_known_version_has_one_size() {
        assert_eq!(policy(&[]), Err(ContextFault::Malformed));
        assert_eq!(policy(&[0; 28]), Err(ContextFault::Malformed));
        assert_eq!(policy(&[1; 40]), Err(ContextFault::Malformed));
        assert_eq!(policy(&[2; 28]), Err(ContextFault::Malformed));
        assert_eq!(policy(&[3; 5]), Ok(LATER_POLICY));
    }
}
