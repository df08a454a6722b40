//! The inodes that hold large values of attributes, as `ea_inode` has them.

use fsaudit_dumper::Image;
use fsaudit_formats::ext::RawInode;
use fsaudit_formats::rows::{Features, InodeFlags, InodeRows, Xattr, XattrPlace};
use fsaudit_formats::{Convert, FileTime, InodeNo, high32, join64, low32};
use fsaudit_tree::Node;
use zerocopy::little_endian::U32;

use super::editor::Editor;
use crate::error::{Result, Uneditable};

/// An inode's rows, with those of the inodes that hold its values.
pub struct RowsWithValues {
    pub(super) rows: InodeRows,
    values: Vec<(Xattr, InodeRows)>,
}

impl RowsWithValues {
    pub fn of(image: &Image<'_>, inode: InodeNo) -> Result<Self> {
        let rows = image.inode(inode)?;
        let mut values = Vec::new();
        for row in (rows.xattrs.iter()).filter(|row| row.value_inode != InodeNo::NONE) {
            // The early kind of value inode has no count of its users.
            if row.legacy {
                let feature = Features::EA_INODE;
                return Err(Uneditable::InodeFeature { inode, feature }.into());
            }
            values.push((row.clone(), image.inode(row.value_inode)?));
        }
        Ok(Self { rows, values })
    }
}

impl Editor {
    /// Gives `owner` a reference to an inode that holds `value`, and returns that inode and the
    /// value's hash. As on Linux, equal values share an inode, and each owner counts its blocks.
    pub(super) fn hold_value(
        &mut self,
        owner: &mut RawInode,
        value: &[u8],
    ) -> Result<(InodeNo, u32)> {
        self.add_sectors(
            owner,
            self.layout().blocks_for(value.len().to_u64()).to_i64(),
        )?;
        let hash = self.disk.superblock.seed().of(value);
        let number = match self.new_values.get(&hash) {
            Some((number, held)) if held == value => *number,
            _ => self.write_value(value, hash)?,
        };
        self.count_value_user(number, 1)?;
        Ok((number, hash))
    }

    fn write_value(&mut self, value: &[u8], hash: u32) -> Result<InodeNo> {
        let number = self.inodes.take_one()?;
        let mut raw = self.blank_inode(&Node::file(0o600, FileTime::default(), Vec::new()));
        raw.set_flag(InodeFlags::EA_INODE, true);
        raw.i_links_count.set(1);
        // The hash takes the place of one time, and the count of users that of another.
        (raw.i_atime, raw.i_ctime) = (hash.into(), U32::ZERO);
        self.write_bytes(number, &mut raw, value)?;
        self.disk.replace_inode(number, &raw)?;
        self.new_values.insert(hash, (number, value.to_vec()));
        Ok(number)
    }

    /// Returns how many users the value has now.
    fn count_value_user(&mut self, number: InodeNo, change: i64) -> Result<u64> {
        let mut users = 0;
        self.disk.update_inode(number, |raw| {
            users = join64(raw.i_osd1, raw.i_ctime).saturating_add_signed(change);
            raw.i_osd1.set(low32(users));
            raw.i_ctime.set(high32(users));
        })?;
        Ok(users)
    }

    /// Gives up an inode's attribute block and its values, and frees what has no other user.
    /// Returns how many of the inode's blocks that makes.
    pub(super) fn release_attributes(&mut self, file: &RowsWithValues) -> Result<u64> {
        self.count_attribute_user(&file.rows, -1)?;
        let header = file.rows.xattr_block.as_ref();
        let mut blocks = u64::from(header.is_some());
        for (entry, value) in &file.values {
            blocks += self.layout().blocks_for(entry.value_size.into());
            // An entry in a shared block is one user, however many inodes share the block.
            let stays =
                entry.place == XattrPlace::Block && header.is_some_and(|it| it.references > 1);
            if !stays && self.count_value_user(value.number, -1)? == 0 {
                let mut raw = self.disk.inode(value.number)?;
                self.new_values.remove(&raw.i_atime.get());
                self.free_inode(value, &mut raw);
                self.disk.update_inode(value.number, |old| *old = raw)?;
            }
        }
        Ok(blocks)
    }
}
