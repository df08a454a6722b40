//! Gives and takes names in directories, and keeps the link counts right.

use fsaudit_dumper::Image;
use fsaudit_formats::directory::DirectoryEntry;
use fsaudit_formats::ext::dirent::EXT4_NAME_LEN;
use fsaudit_formats::ext::{EXT4_LINK_MAX, RawInode};
use fsaudit_formats::rows::{Features, FileKind, InodeFlags};
use fsaudit_formats::{Convert, Directory, InodeNo};

use super::attributes::unlinkable_rows;
use super::editor::{Editor, refuse_feature};
use crate::error::{Result, Unstorable};

/// The link count that stands for more than can be counted.
const UNCOUNTED_LINKS: u16 = 1;
/// `.` and the entry in the parent.
pub const EMPTY_DIRECTORY_LINKS: u16 = 2;

impl Editor {
    pub(super) fn entry<'a>(
        &self,
        name: &'a [u8],
        inode: InodeNo,
        kind: FileKind,
    ) -> Result<DirectoryEntry<'a>> {
        if name.len() > EXT4_NAME_LEN || name.contains(&0) {
            return Err(Unstorable::Name(name.into()).into());
        }
        let entry_type = self.layout().entry_type(kind);
        Ok(DirectoryEntry {
            name,
            inode,
            entry_type,
        })
    }

    /// The link count of a directory that has so many links in fact.
    pub(super) fn directory_links(&self, raw: &RawInode, links: u64) -> Result<u16> {
        if links <= EXT4_LINK_MAX.into() {
            Ok(links.to_u16())
        } else if self.layout().has(Features::DIR_NLINK) && raw.flags().contains(InodeFlags::INDEX)
        {
            Ok(UNCOUNTED_LINKS)
        } else {
            Err(Unstorable::Subdirectories.into())
        }
    }

    /// The inode of a directory whose names can be changed.
    pub(super) fn editable(&self, directory: &Directory) -> Result<RawInode> {
        let inode = directory.inode();
        let raw = self.disk.inode(inode)?;
        let is_encrypted = raw.flags().contains(InodeFlags::ENCRYPT);
        refuse_feature(is_encrypted, inode, Features::ENCRYPT)?;
        Ok(raw)
    }

    pub fn add_entry(
        &mut self,
        directory: &mut Directory,
        name: &[u8],
        inode: InodeNo,
        kind: FileKind,
    ) -> Result<()> {
        let entry = self.entry(name, inode, kind)?;
        let mut raw = self.editable(directory)?;
        let growth =
            directory.insert(entry, &mut self.disk, &self.ext, &mut raw, &mut self.blocks)?;
        self.add_sectors(&mut raw, growth)?;
        if kind == FileKind::Directory && raw.i_links_count != UNCOUNTED_LINKS {
            let links = u64::from(raw.i_links_count.get()) + 1;
            raw.i_links_count = self.directory_links(&raw, links)?.into();
        }
        self.mark_modified(&mut raw);
        self.put_inode(directory.inode(), raw)
    }

    /// `kind` is that of the inode which the entry names.
    pub fn delete_entry(
        &mut self,
        directory: &mut Directory,
        name: &[u8],
        kind: FileKind,
    ) -> Result<()> {
        let mut raw = self.editable(directory)?;
        directory.remove(name, &mut self.disk, &mut raw)?;
        // A lower count stands for more than can be counted, and stays.
        if kind == FileKind::Directory && raw.i_links_count > EMPTY_DIRECTORY_LINKS {
            raw.i_links_count -= 1;
        }
        self.mark_modified(&mut raw);
        self.put_inode(directory.inode(), raw)
    }

    /// Takes a link from an inode. `before` is the unedited image.
    pub fn unlink(&mut self, before: &Image<'_>, inode: InodeNo) -> Result<()> {
        let rows = unlinkable_rows(&before.seen_through(&self.disk.overlay), inode)?;
        let mut raw = self.disk.inode(inode)?;
        self.mark_changed(&mut raw);
        if raw.mode().kind() == FileKind::Directory || raw.i_links_count <= 1 {
            self.release_attributes(before, &rows)?;
            self.free_inode(&rows, &mut raw);
        } else {
            raw.i_links_count -= 1;
        }
        self.put_inode(inode, raw)
    }
}
