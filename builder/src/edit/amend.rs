//! Changes the fields of a file, and the identity of the file system.

use fsaudit_formats::ext::acl::Acl;
use fsaudit_formats::rows::{Features, FileKind, InodeFlags};
use fsaudit_formats::{InodeNo, Uuid};

use super::session::{Edit, Links};
use crate::Amendment;
use crate::error::{BadPath, Result, refuse_if};
use crate::ext::{flags_for, warn_of_external_journal};

impl Edit<'_> {
    /// Lets `change` say what the file at `path` is to be like. Attributes are set as by
    /// `setxattr` on Linux: what that refuses is refused, and an access list changes the mode.
    pub fn amend(
        &mut self,
        path: &[u8],
        links: Links,
        change: impl FnOnce(&mut Amendment),
    ) -> Result<()> {
        let inode = self.ordinary_inode_at(path, links)?;
        self.amend_inode(inode, path, change)
    }

    /// Like [`Edit::amend`], for the file at `path` and then for each name under it whose file is
    /// of a kind that is `wanted`. No link under `path` is followed.
    pub fn amend_all(
        &mut self,
        path: &[u8],
        links: Links,
        wanted: impl Fn(FileKind) -> bool,
        change: impl Fn(&mut Amendment),
    ) -> Result<()> {
        let top = self.ordinary_inode_at(path, links)?;
        for inode in self.with_all_below(top)? {
            if wanted(self.kind_of(inode)?) && self.counters != Some(inode) {
                self.amend_inode(inode, path, &change)?;
            }
        }
        Ok(())
    }

    /// Does what `setxattr` does on Linux or, without a value, `removexattr`.
    pub fn set_attribute(
        &mut self,
        path: &[u8],
        name: &[u8],
        value: Option<Vec<u8>>,
    ) -> Result<()> {
        let inode = self.ordinary_inode_at(path, Links::Follow)?;
        let may_be_missing = value.is_some() || matches!(name, Acl::ACCESS | Acl::DEFAULT);
        let [old, new] = self.before_and_after(inode, path, |file| match value {
            Some(value) => _ = file.attributes.insert(name.to_vec(), value),
            None => _ = file.attributes.remove(name),
        })?;
        match old.attributes == new.attributes && old.permissions() == new.permissions() {
            true if may_be_missing => Ok(()),
            true => Err(BadPath::NoAttribute(path.into(), name.into()).into()),
            false => self.apply(inode, path, [old, new]),
        }
    }

    /// Errors name the file by `path`.
    pub(super) fn amend_inode(
        &mut self,
        inode: InodeNo,
        path: &[u8],
        change: impl FnOnce(&mut Amendment),
    ) -> Result<()> {
        let states = self.before_and_after(inode, path, change)?;
        self.apply(inode, path, states)
    }

    fn before_and_after(
        &mut self,
        inode: InodeNo,
        path: &[u8],
        change: impl FnOnce(&mut Amendment),
    ) -> Result<[Amendment; 2]> {
        let old = Amendment::of(&self.now(), &self.metadata(inode)?)?;
        let mut new = old.clone();
        change(&mut new);
        (new.settle_attributes(&old)).map_err(|error| error.about_file(path))?;
        Ok([old, new])
    }

    fn apply(&mut self, inode: InodeNo, path: &[u8], [old, new]: [Amendment; 2]) -> Result<()> {
        if new.content.is_some() && new.kind() != FileKind::File {
            return Err(BadPath::NotRegular(path.into()).into());
        }
        if !self.may_switch(inode, new.kind(), old.flags ^ new.flags)? {
            return Err(BadPath::Flags(path.into()).into());
        }
        let before = self.before;
        let outcome = self.editor()?.amend(before, inode, &old, &new);
        outcome.map_err(|error| error.about_file(path))?;
        self.intent.amend(inode, new);
        Ok(())
    }

    /// Like [`Edit::inode_at`], but refuses the file that holds the counters of ext2s.
    pub(super) fn ordinary_inode_at(&mut self, path: &[u8], links: Links) -> Result<InodeNo> {
        let inode = self.inode_at(path, links)?;
        self.require_ordinary(inode).map(|()| inode)
    }

    pub(super) fn require_ordinary(&self, inode: InodeNo) -> Result<()> {
        refuse_if(self.counters == Some(inode), BadPath::Refmap)
    }

    fn may_switch(&mut self, inode: InodeNo, kind: FileKind, flags: InodeFlags) -> Result<bool> {
        let settable = flags.chosen_by_user() - InodeFlags::ENCRYPT - InodeFlags::VERITY;
        if flags_for(kind, settable) != flags {
            return Ok(false);
        }
        if !flags.contains(InodeFlags::CASEFOLD) {
            return Ok(true);
        }
        // The directory's names are found in another way from now on.
        self.directories.remove(&inode);
        let rows = self.now().inode(inode)?;
        let is_empty = rows.named_entries().next().is_none();
        Ok(is_empty && self.editor()?.layout().has(Features::CASEFOLD))
    }

    /// Has the edit end by erasing all that no file holds: free blocks and inodes, removed names, and
    /// the journal's old transactions.
    pub fn trim(&mut self) -> Result<()> {
        let listener = self.listener;
        let editor = self.editor()?;
        editor.request_trim();
        warn_of_external_journal(&editor.ext, listener);
        Ok(())
    }

    /// Gives the file system a label of up to 16 bytes.
    pub fn set_label(&mut self, label: &[u8]) -> Result<()> {
        self.editor()?.set_label(label)
    }

    /// Gives the file system another UUID, and writes again the checksums that start from it.
    pub fn set_uuid(&mut self, uuid: Uuid) -> Result<()> {
        self.editor()?.set_uuid(uuid)
    }
}
