//! Changes an inode that exists, or the identity of the file system.

use fsaudit_dumper::Image;
use fsaudit_formats::ext::{EXT4_LINK_MAX, RawInode, fields_length};
use fsaudit_formats::rows::{Features, FileKind, InodeFlags, InodeRows, Mode};
use fsaudit_formats::{BlockNo, Convert, Directory, InodeNo, Uuid, store};
use fsaudit_tree::INLINE_DATA_ATTRIBUTE;

use super::editor::Editor;
use super::values::RowsWithValues;
use crate::Amendment;
use crate::error::{BadOptions, Result, Uneditable, Unstorable};

/// What an inode holds that has to go, or to be laid out again.
pub struct Holdings {
    file: RowsWithValues,
    inline_data: Option<Vec<u8>>,
}

impl Holdings {
    pub fn of(image: &Image<'_>, inode: InodeNo) -> Result<Self> {
        let file = image.metadata(inode)?;
        let obstacles = [
            (file.is_encrypted(), Features::ENCRYPT),
            (file.flags().contains(InodeFlags::VERITY), Features::VERITY),
        ];
        if let Some(&(_, feature)) = obstacles.iter().find(|(applies, _)| *applies) {
            return Err(Uneditable::InodeFeature { inode, feature }.into());
        }
        let inline_data = image.attribute_value(&file, INLINE_DATA_ATTRIBUTE)?;
        let file = RowsWithValues::of(image, inode)?;
        Ok(Self { file, inline_data })
    }
}

impl Editor {
    /// `holdings` are needed if its attributes or its content change.
    pub fn amend(
        &mut self,
        inode: InodeNo,
        new: &Amendment,
        holdings: Option<Holdings>,
    ) -> Result<()> {
        let mut raw = self.disk.inode(inode)?;
        raw.i_mode.set(Mode::new(new.kind, new.permissions).0);
        raw.set_owner(new.owner.uid, new.owner.gid);
        raw.set_flag(raw.flags().chosen_by_user(), false);
        raw.set_flag(new.flags.chosen_by_user(), true);
        self.mark_changed(&mut raw);
        if let Some(time) = new.time {
            (raw.i_mtime, raw.i_mtime_extra) = self.time_for(&raw, time);
            if new.content.is_none() {
                (raw.i_atime, raw.i_atime_extra) = self.time_for(&raw, time);
            }
        }
        let Some(Holdings {
            file,
            mut inline_data,
        }) = holdings
        else {
            return Ok(self.disk.update_inode(inode, |old| *old = raw)?);
        };
        let released = self.release_attributes(&file)?;
        raw.set_xattr_block(BlockNo::NONE);
        self.add_sectors(&mut raw, -released.to_i64())?;
        if let Some(content) = &new.content {
            self.truncate(&file.rows, &mut raw);
            inline_data = None;
            self.write_file(inode, &mut raw, content)?;
        }
        let mut attributes = new.attributes.clone();
        attributes.extend(inline_data.map(|value| (INLINE_DATA_ATTRIBUTE.to_vec(), value)));
        let tail = self.write_attributes(&mut raw, &attributes)?;
        Ok(self.disk.update_slot(inode, |slot| {
            raw.write_to(slot);
            let (fields, start) = (fields_length(slot), slot.len() - tail.len());
            slot[fields..].fill(0);
            slot[start..].copy_from_slice(&tail);
        })?)
    }

    fn truncate(&mut self, rows: &InodeRows, raw: &mut RawInode) {
        rows.each_mapped(self.layout().block_size, |mapped| {
            self.release(mapped.blocks().unwrap_or_default());
        });
        raw.i_block = Default::default();
        raw.set_sectors(0);
        raw.set_flag(InodeFlags::INLINE_DATA, false);
        raw.set_flag(InodeFlags::EXTENTS, self.layout().has(Features::EXTENT));
    }

    /// Gives a file that is no directory another name.
    pub fn link(&mut self, directory: &mut Directory, name: &[u8], inode: InodeNo) -> Result<()> {
        let mut raw = self.disk.inode(inode)?;
        let links = u32::from(raw.i_links_count.get()) + 1;
        if links > EXT4_LINK_MAX {
            return Err(Unstorable::HardLinks(links).into());
        }
        raw.i_links_count.set(links.to_u16());
        self.mark_changed(&mut raw);
        self.disk.update_inode(inode, |old| *old = raw)?;
        self.add_entry(directory, name, inode, raw.mode().kind())
    }

    pub fn kind_of(&self, inode: InodeNo) -> Result<FileKind> {
        Ok(self.disk.inode(inode)?.mode().kind())
    }

    /// Sets the change time of a file that has got another name.
    pub fn mark_renamed(&mut self, inode: InodeNo) -> Result<()> {
        let mut raw = self.disk.inode(inode)?;
        self.mark_changed(&mut raw);
        Ok(self.disk.update_inode(inode, |old| *old = raw)?)
    }

    pub fn set_parent(&mut self, directory: &mut Directory, parent: InodeNo) -> Result<()> {
        let mut raw = self.disk.inode(directory.inode())?;
        directory.set_parent(parent, &mut self.disk, &mut raw)?;
        Ok(self
            .disk
            .update_inode(directory.inode(), |old| *old = raw)?)
    }

    pub fn set_label(&mut self, label: &[u8]) -> Result<()> {
        if label.len() > self.disk.superblock.s_volume_name.len() {
            return Err(BadOptions::LongLabel.into());
        }
        self.has_stale_backups = true;
        Ok(self.disk.update_superblock(|raw| {
            raw.s_volume_name.fill(0);
            store(&mut raw.s_volume_name, label);
        })?)
    }

    /// The UUID changes when the edit ends, since checksums start from it.
    pub fn set_uuid(&mut self, uuid: Uuid) -> Result<()> {
        if self.layout().has(Features::STABLE_INODES) {
            return Err(Uneditable::StableUuid.into());
        }
        self.new_uuid = Some(uuid);
        self.has_stale_backups = true;
        Ok(())
    }
}
