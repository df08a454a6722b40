//! Writes extended attributes: in the inode as far as they fit, and the rest in a block.

use fsaudit_formats::BlockNo;
use fsaudit_formats::ext::inode::{EXT4_GOOD_OLD_INODE_SIZE, RawInode};
use fsaudit_formats::ext::xattr::{self, RawBlockHeader, RawEntry};
use fsaudit_formats::name::Escaped;
use fsaudit_formats::raw::{load, store, update};
use fsaudit_formats::rows::Features;
use zerocopy::FromZeros;
use zerocopy::little_endian::U32;

use super::Editor;
use crate::error::Result;
use crate::source::Node;

struct Attribute<'a> {
    prefix: u8,
    name: &'a [u8],
    value: Vec<u8>,
}

impl<'a> Attribute<'a> {
    /// None for a name outside the namespaces that ext has, such as those of macOS or btrfs.
    fn new(full_name: &'a [u8], value: &[u8]) -> Result<Option<Self>> {
        let known = xattr::split_name(full_name);
        let Some((prefix, name)) = known else {
            return Ok(None);
        };
        let value = if xattr::is_acl(prefix) {
            fsaudit_formats::ext::acl::to_disk(value)
        } else {
            Some(value.to_vec())
        };
        match value.filter(|_| name.len() <= 255 && !name.contains(&0)) {
            Some(value) => Ok(Some(Self {
                prefix,
                name,
                value,
            })),
            None => refuse!(
                "its attribute '{}' is malformed; remove that",
                Escaped(full_name)
            ),
        }
    }

    fn size(&self) -> usize {
        xattr::entry_size(self.name.len()) + self.value.len().next_multiple_of(4)
    }
}

/// Fills `area`, which holds zeros, and returns the hash of all its entries.
fn lay_out(area: &mut [u8], mut start: usize, attributes: &[Attribute<'_>]) -> u32 {
    let mut end = area.len();
    attributes.iter().fold(
        0,
        |all: u32,
         Attribute {
             prefix,
             name,
             value,
         }| {
            let padded = value.len().next_multiple_of(4);
            end -= padded;
            store(&mut area[end..], &value[..]);
            let hash = xattr::hash(name, &area[end..][..padded], false);
            let entry = RawEntry {
                e_name_len: name.len() as u8,
                e_name_index: *prefix,
                e_value_offs: (if value.is_empty() { 0 } else { end as u16 }).into(),
                e_value_inum: U32::ZERO,
                e_value_size: (value.len() as u32).into(),
                e_hash: hash.into(),
            };
            store(&mut area[start..], &entry);
            store(&mut area[start + size_of::<RawEntry>()..], *name);
            start += xattr::entry_size(name.len());
            all.rotate_left(16) ^ hash
        },
    )
}

impl Editor {
    /// Returns the bytes that belong after the inode's fields.
    pub(super) fn write_attributes(&mut self, raw: &mut RawInode, node: &Node) -> Result<Vec<u8>> {
        if node.xattrs.is_empty() {
            return Ok(Vec::new());
        }
        self.require(Features::EXT_ATTR)?;
        let mut attributes = node
            .xattrs
            .iter()
            .filter_map(|(name, value)| Attribute::new(name, value).transpose())
            .collect::<Result<Vec<_>>>()?;
        // Linux searches a block in this order.
        attributes
            .sort_by_key(|attribute| (attribute.prefix, attribute.name.len(), attribute.name));
        let mut tail = vec![
            0;
            self.layout().inode_size as usize
                - EXT4_GOOD_OLD_INODE_SIZE
                - usize::from(raw.i_extra_isize.get())
        ];
        // A magic number starts the area, and four zeros end its entries.
        let mut room = tail.len().saturating_sub(8);
        let (inside, outside): (Vec<_>, Vec<_>) = attributes.into_iter().partition(|attribute| {
            room.checked_sub(attribute.size())
                .map(|left| room = left)
                .is_some()
        });
        if !inside.is_empty() {
            store(&mut tail, &U32::new(xattr::EXT4_XATTR_MAGIC));
            lay_out(&mut tail[4..], 0, &inside);
        }
        if outside.is_empty() {
            return Ok(tail);
        }
        let start = size_of::<RawBlockHeader>();
        if start + outside.iter().map(Attribute::size).sum::<usize>() + 4
            > self.layout().block_size as usize
        {
            refuse!(
                "its attributes do not fit the inode and one block; use larger blocks or inodes"
            );
        }
        let place = self.new_block()?;
        self.disk.update_xattr_block(place, |block| {
            let h_hash = lay_out(block, start, &outside).into();
            store(
                block,
                &RawBlockHeader {
                    h_magic: xattr::EXT4_XATTR_MAGIC.into(),
                    h_refcount: 1.into(),
                    h_blocks: 1.into(),
                    h_hash,
                    ..RawBlockHeader::new_zeroed()
                },
            );
        })?;
        raw.set_xattr_block(place);
        self.charge(raw, 1)?;
        Ok(tail)
    }

    /// Changes the number of inodes that use an attribute block, and returns the new one.
    pub fn count_attribute_users(&mut self, place: BlockNo, change: i32) -> Result<u32> {
        let users = load::<RawBlockHeader>(&self.disk.plan.read(place)?)
            .h_refcount
            .get();
        let Some(users) = users.checked_add_signed(change) else {
            refuse!(
                "the counter of attribute block {place} would overflow; make a real copy instead"
            )
        };
        self.disk.update_xattr_block(place, |block| {
            update(block, |header: &mut RawBlockHeader| {
                header.h_refcount.set(users)
            })
        })?;
        Ok(users)
    }
}
