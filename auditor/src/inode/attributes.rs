//! An inode's extended attributes, with the access control lists and encryption context among them.

use std::num::NonZeroU32;

use fsaudit_formats::ext::checksum::crc32c;
use fsaudit_formats::ext::inode::EXT4_GOOD_OLD_INODE_SIZE;
use fsaudit_formats::ext::xattr;
use fsaudit_formats::rows::{Features, Inode, InodeFlags, InodeRows, Storage, Xattr, XattrPlace};
use fsaudit_formats::{InodeNo, Run};

use super::Inspector;
use crate::catalogue::files::*;
use crate::finding::Text;
use crate::survey::{Policy, ValueInode, ValueUse, XattrBlockUse};

impl Inspector<'_> {
    /// Returns how many blocks the attributes add to the inode's count, and its encryption policy.
    #[inline]
    pub(super) fn check_attributes(&mut self, rows: &InodeRows, inode: &Inode) -> (u64, Policy) {
        let mut blocks = 0;
        if inode.xattr_block.0 != 0 {
            self.check_attribute_block(rows, inode);
            blocks += if rows.xattr_block.is_some() {
                self.context.layout.blocks_per_cluster.into()
            } else {
                0
            };
        }
        for area in rows.xattrs.chunk_by(|one, next| one.place == next.place) {
            self.check_area(rows, inode, area);
            blocks += area
                .iter()
                .map(|row| self.note_value_inode(rows.number, inode, row))
                .sum::<u64>();
        }
        if inode.storage == Storage::None
            && rows.symlink.is_some()
            && rows
                .xattrs
                .iter()
                .any(|row| row.value_inode != InodeNo::NONE && !row.legacy)
            && inode.xattr_block.0 == 0
        {
            self.found.add(SymlinkValueInode { inode: rows.number });
        }
        if let Some(value) = &rows.ea_inode {
            let references = (!value.legacy).then_some(value.references);
            self.survey.value_inodes.push(ValueInode {
                inode: rows.number,
                size: inode.size,
                references,
            });
        }
        (
            blocks,
            if inode.flagged(InodeFlags::ENCRYPT) {
                self.policy(rows)
            } else {
                None
            },
        )
    }

    #[inline(never)]
    fn check_attribute_block(&mut self, rows: &InodeRows, inode: &Inode) {
        let (context, block) = (self.context, inode.xattr_block);
        let fault = match &rows.xattr_block {
            _ if !context.has(Features::EXT_ATTR) => "is not allowed without ext_attr".to_owned(),
            _ if !context.layout.all_blocks().contains(block) => {
                "is outside the file system".to_owned()
            }
            _ if context.metadata.contains(block) => "is reserved for metadata".to_owned(),
            Some(header) if header.magic.0 != xattr::EXT4_XATTR_MAGIC => {
                format!(
                    "has the magic number {}, not {:#x}",
                    header.magic,
                    xattr::EXT4_XATTR_MAGIC
                )
            }
            Some(header) => {
                self.survey.xattr_blocks.push(XattrBlockUse {
                    block,
                    inode: rows.number,
                    recorded: header.references,
                });
                if header.blocks == 1 {
                    return;
                }
                format!("says that it spans {} blocks, not 1", header.blocks)
            }
            None => return,
        };
        self.found.add(XattrBlockWrong {
            inode: rows.number,
            block,
            fault,
        });
    }

    #[inline(never)]
    fn check_area(&mut self, rows: &InodeRows, inode: &Inode, area: &[Xattr]) {
        let (layout, last) = (&self.context.layout, &area[area.len() - 1]);
        let size = match last.place {
            XattrPlace::Inode => u64::from(layout.inode_size)
                .saturating_sub(EXT4_GOOD_OLD_INODE_SIZE as u64 + u64::from(inode.extra_size) + 4),
            XattrPlace::Block => layout.block_bytes(),
        };
        // Four zero bytes end the entries.
        let mut taken =
            u64::from(last.offset) + xattr::entry_size(rows.bytes(last.name).len()) as u64 + 4;
        let mut by_value: Vec<_> = area.iter().collect();
        by_value.sort_by_key(|row| row.value_offset);
        for row in by_value {
            let attribute = || Text(xattr::full_name(row.prefix, rows.bytes(row.name)).into());
            let start = u64::from(row.value_offset);
            let end = start + u64::from(row.value_size).next_multiple_of(4);
            let is_local = row.value_inode == InodeNo::NONE && row.value_size > 0;
            // An entry in an inode may go without a hash.
            let is_unhashed = row.legacy
                || row.hash.0 == 0
                    && row.place == XattrPlace::Inode
                    && row.value_inode == InodeNo::NONE;
            let fault = if end > size
                && (is_local || row.value_size == 0 && row.place == XattrPlace::Inode)
            {
                format!("has a value that ends at byte {end} of {size}")
            } else if is_local && start < std::mem::replace(&mut taken, end) {
                format!("has a value at byte {start}, which overlaps an entry or another value")
            } else if taken > size {
                "leaves no room to end the list of entries".to_owned()
            } else if row.prefix == 0 && row.place == XattrPlace::Block {
                "has no namespace".to_owned()
            } else if rows.bytes(row.name).contains(&0) {
                "has a zero byte in its name".to_owned()
            } else if !is_unhashed && ![row.unsigned_hash, row.signed_hash].contains(&row.hash) {
                format!(
                    "has the hash {}, but its name and value give {}",
                    row.hash, row.unsigned_hash
                )
            } else {
                if is_local && xattr::is_acl(row.prefix) && !is_acl(rows.bytes(row.value.0)) {
                    self.found.add(AclInvalid {
                        inode: rows.number,
                        attribute: attribute(),
                    });
                }
                continue;
            };
            self.found.add(XattrEntry {
                inode: rows.number,
                attribute: attribute(),
                fault,
            });
        }
    }

    /// Returns how many blocks the value adds to its owner's count.
    fn note_value_inode(&mut self, owner: InodeNo, inode: &Inode, row: &Xattr) -> u64 {
        if row.value_inode == InodeNo::NONE {
            return 0;
        }
        let shared_entry =
            (row.place == XattrPlace::Block).then_some((inode.xattr_block, row.offset));
        self.survey.value_uses.push(ValueUse {
            value_inode: row.value_inode,
            shared_entry,
            owner,
            size: row.value_size,
            legacy: row.legacy,
        });
        let layout = &self.context.layout;
        if row.legacy {
            0
        } else {
            layout
                .whole_clusters(Run::between(0, layout.blocks_for(row.value_size.into())))
                .len()
        }
    }

    /// A context is the policy followed by a nonce of 16 bytes.
    #[inline(never)]
    fn policy(&mut self, rows: &InodeRows) -> Policy {
        let context = rows.xattrs.iter().find(|row| {
            row.prefix == xattr::EXT4_XATTR_INDEX_ENCRYPTION && rows.bytes(row.name) == b"c"
        });
        let fault = match context.map(|row| rows.bytes(row.value.0)) {
            None => "has no encryption context",
            Some(context @ [version, ..])
                if matches!((version, context.len()), (1, 28) | (2, 40)) =>
            {
                return NonZeroU32::new(crc32c(0, &context[..context.len() - 16]) | 1);
            }
            // A later version is not damage, but cannot be compared.
            Some([3..=255, ..]) => return NonZeroU32::new(2),
            Some(_) => "has a malformed encryption context",
        };
        self.found.add(EncryptionContext {
            inode: rows.number,
            fault,
        });
        None
    }
}

fn is_acl(value: &[u8]) -> bool {
    fsaudit_formats::ext::acl::from_disk(value).is_some()
}
