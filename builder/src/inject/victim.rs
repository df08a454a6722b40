//! Picks and changes directory entries.

use fsaudit_auditor::facts::Text;
use fsaudit_formats::ext::dirent::{RawDirent, is_dot};
use fsaudit_formats::ext::{EXT4_ROOT_INO, htree};
use fsaudit_formats::rows::{Dirent, EntryType, FileKind, Inode, InodeFlags, InodeRows, Storage};
use fsaudit_formats::{Convert, InodeNo, Unit, update};

use super::ext::ExtInjector;
use super::fault::{Attempt, Miss, Subject};

/// Where `.` and `..` are among a directory's entries.
pub(super) const DOT: usize = 0;
pub(super) const DOT_DOT: usize = 1;

/// Whether `inode` is a directory whose entries lie in blocks, unencrypted.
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
        let raw = self.disk.inode(directory.number)?;
        let seed = self.disk.seed(directory.number, &raw);
        let is_htree_root = directory.htree.is_some() && offset < block_size;
        let keys_at = is_htree_root.then_some(htree::ROOT_KEYS_AT);
        let within = (offset % block_size).to_usize();
        let change = |block: &mut [u8]| change(&mut block[within..]);
        let disk = &mut self.disk;
        Ok(disk.update_directory_block(seed, place, keys_at, change)?)
    }

    fn names_spare(&self, entry: &Dirent, kind: FileKind) -> bool {
        let Some(target) = entry.target.inode().filter(|&target| self.is_spare(target)) else {
            return false;
        };
        match entry.entry_type {
            EntryType::UNKNOWN => {
                matches!(self.image.metadata(target), Ok(it) if it.kind() == kind)
            }
            stated => stated == kind.into(),
        }
    }
}

/// An entry of a directory.
pub(super) struct Victim<'a> {
    pub injector: &'a mut ExtInjector,
    pub rows: InodeRows,
    pub index: usize,
}

impl<'a> Victim<'a> {
    /// An ordinary entry for an inode of that kind, which is claimed with it.
    pub fn pick(
        injector: &'a mut ExtInjector,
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
        let rows = injector.image.inode(number)?;
        let victim = Self {
            injector,
            rows,
            index,
        };
        let target = victim.target().index();
        victim.injector.claim(Subject::Inode, target);
        Ok(victim)
    }

    pub fn any_file(injector: &'a mut ExtInjector) -> Attempt<Self> {
        Self::pick(injector, FileKind::File, |_, _| true)
    }

    /// `.` or `..` of some directory other than the root.
    pub fn dot(injector: &'a mut ExtInjector, index: usize) -> Attempt<Self> {
        Ok(Self {
            rows: injector.pick_subdirectory()?,
            injector,
            index,
        })
    }

    pub fn directory(&self) -> InodeNo {
        self.rows.number
    }

    /// The parent of the entry's directory.
    pub fn parent(&self) -> Attempt<InodeNo> {
        let parent = self.rows.entries[DOT_DOT].target.inode();
        parent.ok_or(Miss::NoVictim)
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

    pub fn edit_bytes(&mut self, change: impl FnOnce(&mut [u8])) -> Attempt<()> {
        let offset = self.entry().offset;
        self.injector.edit_directory(&self.rows, offset, change)
    }

    pub fn edit(&mut self, change: impl FnOnce(&mut RawDirent)) -> Attempt<()> {
        self.edit_bytes(|record| update(record, change))
    }

    pub fn point_at(&mut self, inode: InodeNo) -> Attempt<()> {
        self.edit(|raw| raw.inode.set(inode.0))
    }

    pub fn point_at_directory(&mut self, directory: InodeNo) -> Attempt<()> {
        let entry_type = self.injector.layout().entry_type(FileKind::Directory);
        self.point_at(directory)?;
        self.edit(|raw| raw.file_type = entry_type.0)
    }
}
