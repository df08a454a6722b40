//! Writes extended attributes: in the inode as far as they fit, and the rest in a block.

use std::collections::BTreeMap;

use fsaudit_base::convert::Convert;
use fsaudit_formats::ext::acl;
use fsaudit_formats::ext::inode::{EXT4_GOOD_OLD_INODE_SIZE, RawInode};
use fsaudit_formats::ext::xattr::{
    self, BLOCK_HASH_SHIFT, END_MARK_SIZE, EXT4_XATTR_MAGIC, EXT4_XATTR_PAD, INODE_HEADER_SIZE,
    RawBlockHeader, RawEntry,
};
use fsaudit_formats::raw::{load, store};
use fsaudit_formats::rows::{Features, InodeRows};
use fsaudit_formats::{BlockNo, Run};
use fsaudit_tree::Tree;
use zerocopy::FromZeros;
use zerocopy::little_endian::U32;

use super::editor::Editor;
use crate::error::{Result, Unstorable};
use crate::warning::{Listener, Warning};

struct Attribute<'a> {
    prefix: u8,
    name: &'a [u8],
    value: Vec<u8>,
}

impl<'a> Attribute<'a> {
    /// None for a name outside the namespaces that ext has, such as those of macOS or btrfs.
    fn new(full_name: &'a [u8], value: &[u8]) -> Result<Option<Self>> {
        let Some((prefix, name)) = xattr::split_name(full_name) else {
            return Ok(None);
        };
        let value = if xattr::is_acl(prefix) {
            acl::to_disk(value)
        } else {
            Some(value.to_vec())
        };
        match value {
            Some(value) if name.len() <= u8::MAX.into() && !name.contains(&0) => Ok(Some(Self {
                prefix,
                name,
                value,
            })),
            _ => Err(Unstorable::MalformedAttribute(full_name.into()).into()),
        }
    }

    fn padded_value_size(&self) -> usize {
        self.value.len().next_multiple_of(EXT4_XATTR_PAD)
    }

    fn size(&self) -> usize {
        xattr::entry_size(self.name.len()) + self.padded_value_size()
    }
}

pub fn warn_of_foreign_attributes(tree: &Tree, listener: &Listener) {
    let Ok(()) = tree.each_path(|path, node| {
        for name in tree[node]
            .attributes
            .keys()
            .filter(|name| xattr::split_name(name).is_none())
        {
            let path = if path.is_empty() { b"/" } else { path };
            listener.warn(Warning::ForeignAttribute {
                path: path.into(),
                name: name[..].into(),
            });
        }
        Ok::<_, std::convert::Infallible>(())
    });
}

/// Fills `area`, which holds zeros: entries from `start` up, and values from the end down. Returns
/// the hash of all entries.
fn lay_out(area: &mut [u8], mut start: usize, attributes: &[Attribute<'_>]) -> u32 {
    let mut end = area.len();
    let mut block_hash = 0u32;
    for attribute in attributes {
        let Attribute {
            prefix,
            name,
            value,
        } = attribute;
        end -= attribute.padded_value_size();
        store(&mut area[end..], &value[..]);
        let hash = xattr::hash(name, &area[end..][..attribute.padded_value_size()], false);
        let value_offset = if value.is_empty() { 0 } else { end.to_u16() };
        let entry = RawEntry {
            e_name_len: name.len().to_u8(),
            e_name_index: *prefix,
            e_value_offs: value_offset.into(),
            e_value_inum: U32::ZERO,
            e_value_size: value.len().to_u32().into(),
            e_hash: hash.into(),
        };
        store(&mut area[start..], &entry);
        store(&mut area[start + size_of::<RawEntry>()..], *name);
        start += xattr::entry_size(name.len());
        block_hash = block_hash.rotate_left(BLOCK_HASH_SHIFT) ^ hash;
    }
    block_hash
}

impl Editor {
    /// Returns the bytes that belong after the inode's fields.
    pub(super) fn write_attributes(
        &mut self,
        raw: &mut RawInode,
        values: &BTreeMap<Vec<u8>, Vec<u8>>,
    ) -> Result<Vec<u8>> {
        if values.is_empty() {
            return Ok(Vec::new());
        }
        self.require(Features::EXT_ATTR)?;
        let mut attributes = Vec::new();
        for (name, value) in values {
            attributes.extend(Attribute::new(name, value)?);
        }
        // Linux searches a block in this order. Inline data comes first, since it must be in the inode.
        attributes.sort_by_key(|it| {
            let is_inline_data = xattr::is_inline_data(it.prefix, it.name);
            (!is_inline_data, it.prefix, it.name.len(), it.name)
        });

        let fields = EXT4_GOOD_OLD_INODE_SIZE + usize::from(raw.i_extra_isize.get());
        let mut tail = vec![0; self.layout().inode_len() - fields];
        let mut room = tail.len().saturating_sub(INODE_HEADER_SIZE + END_MARK_SIZE);
        let mut in_inode = Vec::new();
        let mut in_block = Vec::new();
        for attribute in attributes {
            if attribute.size() <= room {
                room -= attribute.size();
                in_inode.push(attribute);
            } else {
                in_block.push(attribute);
            }
        }

        if !in_inode.is_empty() {
            store(&mut tail, &U32::new(EXT4_XATTR_MAGIC));
            lay_out(&mut tail[INODE_HEADER_SIZE..], 0, &in_inode);
        }
        if !in_block.is_empty() {
            raw.set_xattr_block(self.write_attribute_block(&in_block)?);
            self.add_sectors(raw, 1)?;
        }
        Ok(tail)
    }

    fn write_attribute_block(&mut self, attributes: &[Attribute<'_>]) -> Result<BlockNo> {
        let start = size_of::<RawBlockHeader>();
        let content: usize = attributes.iter().map(Attribute::size).sum();
        if start + content + END_MARK_SIZE > self.layout().block_len() {
            return Err(Unstorable::LargeAttributes.into());
        }
        let place = self.new_block()?;
        self.disk.update_xattr_block(place, |block| {
            let hash = lay_out(block, start, attributes);
            let header = RawBlockHeader {
                h_magic: EXT4_XATTR_MAGIC.into(),
                h_refcount: 1.into(),
                h_blocks: 1.into(),
                h_hash: hash.into(),
                ..RawBlockHeader::new_zeroed()
            };
            store(block, &header);
        })?;
        Ok(place)
    }

    /// Counts a user more or fewer for an inode's attribute block, if it has one. The block is
    /// freed with its last user.
    pub fn count_attribute_user(&mut self, rows: &InodeRows, change: i32) -> Result<()> {
        let place = rows
            .inode
            .as_ref()
            .map_or(BlockNo::NONE, |inode| inode.xattr_block);
        if place == BlockNo::NONE {
            return Ok(());
        }
        let mut header: RawBlockHeader = load(&self.disk.overlay.read(place)?);
        let users = header.h_refcount.get().checked_add_signed(change);
        header
            .h_refcount
            .set(users.ok_or(Unstorable::CounterOverflow(place))?);
        self.disk
            .update_xattr_block(place, |block| store(block, &header))?;
        if header.h_refcount == 0 {
            self.release(Run::one(place));
        }
        Ok(())
    }
}
