//! The values of extended attributes.

use std::io::{self, Read};

use fsaudit_formats::ext::xattr::EXT4_XATTR_SIZE_MAX;
use fsaudit_formats::ext::{acl, xattr};
use fsaudit_formats::rows::{InodeRows, Xattr, XattrPlace};
use fsaudit_formats::{BlockNo, Convert, FileErrorKind, InodeNo};

use super::location::Location;
use super::metadata::Metadata;
use crate::image::Inodes;
use crate::{Image, Result};

impl Image<'_> {
    /// The value of a file's attribute as `getxattr` gives it, or none if it has no such name.
    pub fn attribute_value(&self, file: &Metadata, name: &[u8]) -> Result<Option<Vec<u8>>> {
        if let Some(memory) = file.memory() {
            let found = memory.attributes.iter().find(|(known, _)| known == name);
            return Ok(found.map(|(_, value)| value.clone()));
        }
        let rows = file.rows();
        let is_wanted = |row: &&Xattr| xattr::full_name(row.prefix, rows.bytes(row.name)) == name;
        let Some(row) = rows.xattrs.iter().find(is_wanted) else {
            return Ok(None);
        };
        let mut value = match row.value_inode {
            InodeNo::NONE => self.local_value(rows, row)?,
            _ => self.value_in_inode(row)?,
        };
        if xattr::is_acl(row.prefix) {
            value = value.and_then(|stored| acl::from_disk(&stored));
        }
        let unreadable =
            || FileErrorKind::UnreadableAttribute(name.to_vec()).about(Location::from(file));
        value.map(Some).ok_or_else(unreadable)
    }

    fn local_value(&self, rows: &InodeRows, row: &Xattr) -> io::Result<Option<Vec<u8>>> {
        let Inodes::Ext(inodes) = &self.inodes else {
            return Ok(None);
        };
        let area = match row.place {
            XattrPlace::Inode => {
                let slot = inodes.slot(rows.number)?;
                slot.and_then(|slot| xattr::inode_area(&slot).map(<[u8]>::to_vec))
            }
            XattrPlace::Block => {
                let block = rows.inode.as_ref().map(|inode| inode.xattr_block);
                inodes.disk.block(block.unwrap_or(BlockNo::NONE))?
            }
        };
        let area = area.unwrap_or_default();
        let entry = xattr::entries(&area, row.offset.to_usize()).next();
        Ok(entry
            .and_then(|entry| entry.ok()?.value())
            .map(<[u8]>::to_vec))
    }

    fn value_in_inode(&self, row: &Xattr) -> Result<Option<Vec<u8>>> {
        let rows = self.inode(row.value_inode)?;
        if rows.ea_inode.is_none() || !rows.checksums.is_empty() {
            return Ok(None);
        }
        let file = self.open_rows(&rows)?;
        let size = u64::from(row.value_size);
        if file.size() < size || size > EXT4_XATTR_SIZE_MAX || !file.doubts().is_empty() {
            return Ok(None);
        }
        let mut value = Vec::new();
        file.take(size).read_to_end(&mut value)?;
        Ok(Some(value))
    }
}
