//! Changes an inode that exists, or the identity of the file system.

use fsaudit_dumper::Image;
use fsaudit_formats::ext::{EXT4_LINK_MAX, fields_length};
use fsaudit_formats::rows::{Features, FileKind, InodeFlags, InodeRows, Mode};
use fsaudit_formats::{BlockNo, Convert, Directory, InodeNo, Uuid, store};
use fsaudit_tree::INLINE_DATA_ATTRIBUTE;

use super::attributes::unlinkable_rows;
use super::editor::{Editor, refuse_feature};
use crate::Amendment;
use crate::error::{BadOptions, Result, Uneditable, Unstorable, refuse_if};

/// The rows of a file whose content and attributes the editor can write again. Others are refused.
pub fn rewritable_rows(image: &Image<'_>, inode: InodeNo) -> Result<InodeRows> {
    let file = image.metadata(inode)?;
    refuse_feature(file.is_encrypted(), inode, Features::ENCRYPT)?;
    let has_verity = file.flags().contains(InodeFlags::VERITY);
    refuse_feature(has_verity, inode, Features::VERITY)?;
    unlinkable_rows(image, inode)
}

impl Editor {
    /// Turns `inode`, which is like `old`, into what `new` says. `before` is the unedited image.
    pub fn amend(
        &mut self,
        before: &Image<'_>,
        inode: InodeNo,
        old: &Amendment,
        new: &Amendment,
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
        if new.content.is_none() && new.attributes == old.attributes {
            return self.put_inode(inode, raw);
        }
        let now = before.seen_through(&self.disk.overlay);
        let rows = rewritable_rows(&now, inode)?;
        let mut inline_data = now.attribute_value(&now.metadata(inode)?, INLINE_DATA_ATTRIBUTE)?;
        drop(now);
        let released = self.release_attributes(before, &rows)?;
        raw.set_xattr_block(BlockNo::NONE);
        self.add_sectors(&mut raw, -released.to_i64())?;
        if let Some(content) = &new.content {
            self.release_mapped(&rows);
            raw.i_block = Default::default();
            raw.set_sectors(0);
            raw.set_flag(InodeFlags::INLINE_DATA, false);
            raw.set_flag(InodeFlags::EXTENTS, self.layout().has(Features::EXTENT));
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

    /// Gives a file that is no directory another name.
    pub fn link(&mut self, directory: &mut Directory, name: &[u8], inode: InodeNo) -> Result<()> {
        let mut raw = self.disk.inode(inode)?;
        let links = u32::from(raw.i_links_count.get()) + 1;
        refuse_if(links > EXT4_LINK_MAX, Unstorable::HardLinks(links))?;
        raw.i_links_count.set(links.to_u16());
        self.mark_changed(&mut raw);
        self.put_inode(inode, raw)?;
        self.add_entry(directory, name, inode, raw.mode().kind())
    }

    pub fn kind_of(&self, inode: InodeNo) -> Result<FileKind> {
        Ok(self.disk.inode(inode)?.mode().kind())
    }

    /// Sets the change time of a file that has got another name.
    pub fn mark_renamed(&mut self, inode: InodeNo) -> Result<()> {
        let mut raw = self.disk.inode(inode)?;
        self.mark_changed(&mut raw);
        self.put_inode(inode, raw)
    }

    pub fn set_parent(&mut self, directory: &mut Directory, parent: InodeNo) -> Result<()> {
        let mut raw = self.disk.inode(directory.inode())?;
        directory.set_parent(parent, &mut self.disk, &mut raw)?;
        self.put_inode(directory.inode(), raw)
    }

    pub fn set_label(&mut self, label: &[u8]) -> Result<()> {
        let limit = self.disk.superblock.s_volume_name.len();
        refuse_if(label.len() > limit, BadOptions::LongLabel)?;
        self.has_stale_backups = true;
        Ok(self.disk.update_superblock(|raw| {
            raw.s_volume_name.fill(0);
            store(&mut raw.s_volume_name, label);
        })?)
    }

    /// The UUID changes when the edit ends, since checksums start from it.
    pub fn set_uuid(&mut self, uuid: Uuid) -> Result<()> {
        let is_stable = self.layout().has(Features::STABLE_INODES);
        refuse_if(is_stable, Uneditable::StableUuid)?;
        self.new_uuid = Some(uuid);
        self.has_stale_backups = true;
        Ok(())
    }
}
