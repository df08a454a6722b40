//! Changes the fields of a file, and the identity of the file system.

use fsaudit_editor::amendment::Amendment;
use fsaudit_editor::error::{BadPath, Result, Unstorable};
use fsaudit_editor::ext::{Holdings, flags_for};
use fsaudit_formats::ext::xattr;
use fsaudit_formats::rows::{Features, FileKind, InodeFlags};
use fsaudit_formats::{InodeNo, Uuid};

use super::names::Links;
use super::session::Edit;
use crate::Warning;

impl Edit<'_> {
    /// Lets `change` say what the file at `path` is to be like.
    pub fn amend(
        &mut self,
        path: &[u8],
        links: Links,
        change: impl FnOnce(&mut Amendment),
    ) -> Result<()> {
        let inode = self.inode_with(path, links)?;
        self.require_ordinary(inode)?;
        let old = self.look(|now| Amendment::of(&now.image, &now.image.metadata(inode)?))?;
        let mut new = old.clone();
        change(&mut new);
        if new.content.is_some() && new.kind() != FileKind::File {
            return Err(BadPath::NotRegular(path.into()).into());
        }
        let mut added = new
            .attributes
            .keys()
            .filter(|&name| !old.attributes.contains_key(name));
        if let Some(name) = added.find(|name| !is_settable(name)) {
            return Err(Unstorable::MalformedAttribute(name[..].into()).into());
        }
        if !self.may_switch(inode, new.kind(), old.flags ^ new.flags)? {
            return Err(BadPath::Flags(path.into()).into());
        }
        let moves_bytes = new.content.is_some() || new.attributes != old.attributes;
        let holdings = moves_bytes.then(|| self.look(|now| Holdings::of(&now.image, inode)));
        let holdings = holdings.transpose()?;
        self.editor()?.amend(inode, &new, holdings)?;
        self.intent.amend(inode, new);
        Ok(())
    }

    pub(super) fn require_ordinary(&self, inode: InodeNo) -> Result<()> {
        match self.counters == Some(inode) {
            true => Err(BadPath::Refmap.into()),
            false => Ok(()),
        }
    }

    fn may_switch(&mut self, inode: InodeNo, kind: FileKind, flags: InodeFlags) -> Result<bool> {
        let settable = flags.chosen_by_user() - InodeFlags::ENCRYPT - InodeFlags::VERITY;
        if flags_for(kind, settable) != flags {
            return Ok(false);
        }
        if !flags.contains(InodeFlags::CASEFOLD) {
            return Ok(true);
        }
        // Its names are found in another way from now on.
        self.directories.remove(&inode);
        let rows = self.look(|now| now.image.inode(inode))?;
        let is_empty = rows.named_entries().next().is_none();
        Ok(is_empty && self.editor()?.layout().has(Features::CASEFOLD))
    }

    /// Gives the file system a label of up to 16 bytes.
    pub fn set_label(&mut self, label: &[u8]) -> Result<()> {
        self.editor()?.set_label(label)
    }

    /// Gives the file system another UUID. If it has checksums, it gets `metadata_csum_seed`.
    pub fn set_uuid(&mut self, uuid: Uuid) -> Result<()> {
        if self.editor()?.set_uuid(uuid)? {
            self.listener.warn(Warning::SeedAdded);
        }
        Ok(())
    }
}

fn is_settable(full_name: &[u8]) -> bool {
    xattr::split_name(full_name).is_some_and(|(index, name)| {
        !xattr::is_inline_data(index, name) && (xattr::is_acl(index) || !name.is_empty())
    })
}
