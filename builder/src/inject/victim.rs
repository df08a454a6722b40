//! Picks and changes directory entries.

use fsaudit_auditor::facts::Text;
use fsaudit_formats::ext::dirent::{RawDirent, is_dot};
use fsaudit_formats::ext::{EXT4_ROOT_INO, htree};
use fsaudit_formats::rows::{Dirent, EntryType, FileKind, Inode, InodeFlags, InodeRows, Storage};
use fsaudit_formats::{Convert, InodeNo, Unit, update};

use super::ext::ExtInjector;
use super::fault::{Attempt, Miss, Subject};

/// Where they are among a directory's entries.
pub(super) const DOT: usize = 0;
pub(super) const DOT_DOT: usize = 1;

/// Whether it is a directory whose entries lie in blocks, unencrypted.
fn is_plain(inode: &Inode) -> bool {
    inode.kind() == FileKind::Directory
        && inode.storage != Storage::Inline
        && !inode.flagged(InodeFlags::ENCRYPT)
}

impl ExtInjector {
    pub fn pick_subdirectory(&mut self) -> Attempt<InodeRows> {
        let suits =
            |rows: &InodeRows, inode: &Inode| is_plain(inode) && rows.number != EXT4_ROOT_INO;
        let (rows, _) = self.pick(FileKind::Directory, suits)?;
        Ok(rows)
    }

    /// Changes a directory's block from `offset` on.
    pub fn edit_directory(
        &mut self,
        directory: &InodeRows,
        offset: u64,
        change: impl FnOnce(&mut [u8]),
    ) -> Attempt<()> {
        let block_size = self.disk.layout.block_bytes();
        let place = self.block_at(directory, offset)?;
        let seed = self
            .disk
            .seed(directory.number, &self.disk.inode(directory.number)?);
        let is_htree_root = directory.htree.is_some() && offset < block_size;
        let keys_at = is_htree_root.then_some(htree::ROOT_KEYS_AT);
        let within = (offset % block_size).to_usize();
        Ok(self
            .disk
            .update_directory_block(seed, place, keys_at, |block| change(&mut block[within..]))?)
    }

    fn names_spare(&self, entry: &Dirent, kind: FileKind) -> bool {
        let Some(target) = entry.target.inode().filter(|&target| self.is_spare(target)) else {
            return false;
        };
        match entry.entry_type {
            EntryType::UNKNOWN => self
                .image
                .metadata(target)
                .is_ok_and(|found| found.kind() == kind),
            stated => stated == kind.into(),
        }
    }
}

/// An entry of a directory.
pub(super) struct Victim {
    pub rows: InodeRows,
    pub index: usize,
}

impl Victim {
    /// An ordinary entry for an inode of that kind, which is claimed with it.
    pub fn pick(
        injector: &mut ExtInjector,
        kind: FileKind,
        suits: impl Fn(&InodeRows, usize) -> bool,
    ) -> Attempt<Self> {
        let (number, index) = injector.choose(|injector, rows, inode, offer| {
            if !is_plain(inode) {
                return;
            }
            for (index, entry) in rows.entries.iter().enumerate() {
                if !is_dot(rows.bytes(entry.name))
                    && injector.names_spare(entry, kind)
                    && suits(rows, index)
                {
                    offer((rows.number, index));
                }
            }
        })?;
        let victim = Self {
            rows: injector.image.inode(number)?,
            index,
        };
        injector.claim(Subject::Inode, victim.target().index());
        Ok(victim)
    }

    pub fn any_file(injector: &mut ExtInjector) -> Attempt<Self> {
        Self::pick(injector, FileKind::File, |_, _| true)
    }

    /// `.` or `..` of some directory other than the root.
    pub fn dot(injector: &mut ExtInjector, index: usize) -> Attempt<Self> {
        Ok(Self {
            rows: injector.pick_subdirectory()?,
            index,
        })
    }

    pub fn directory(&self) -> InodeNo {
        self.rows.number
    }

    /// That of the directory.
    pub fn parent(&self) -> Attempt<InodeNo> {
        self.rows.entries[DOT_DOT]
            .target
            .inode()
            .ok_or(Miss::NoVictim)
    }

    fn entry(&self) -> &Dirent {
        &self.rows.entries[self.index]
    }

    pub fn target(&self) -> InodeNo {
        self.entry().target.inode().unwrap_or_default()
    }

    pub fn name(&self) -> Text {
        self.rows.bytes(self.entry().name).into()
    }

    pub fn edit_bytes(
        &self,
        injector: &mut ExtInjector,
        change: impl FnOnce(&mut [u8]),
    ) -> Attempt<()> {
        injector.edit_directory(&self.rows, self.entry().offset, change)
    }

    pub fn edit(
        &self,
        injector: &mut ExtInjector,
        change: impl FnOnce(&mut RawDirent),
    ) -> Attempt<()> {
        self.edit_bytes(injector, |record| update(record, change))
    }

    pub fn point_at(&self, injector: &mut ExtInjector, inode: InodeNo) -> Attempt<()> {
        self.edit(injector, |raw| raw.inode.set(inode.0))
    }

    pub fn point_at_directory(
        &self,
        injector: &mut ExtInjector,
        directory: InodeNo,
    ) -> Attempt<()> {
        let entry_type = injector.disk.layout.entry_type(FileKind::Directory);
        self.point_at(injector, directory)?;
        self.edit(injector, |raw| raw.file_type = entry_type.0)
    }
}
