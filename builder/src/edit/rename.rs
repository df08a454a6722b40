//! Gives a file that exists another name, in place of its own or beside it.

use fsaudit_editor::error::{BadPath, Result};
use fsaudit_formats::InodeNo;
use fsaudit_formats::ext::dirent::is_dot;
use fsaudit_formats::rows::FileKind;

use super::names::Dentry;
use super::session::Edit;

impl Edit<'_> {
    /// Makes `path` a hard link to the file at `existing`.
    pub fn link(&mut self, existing: &[u8], path: &[u8]) -> Result<()> {
        let inode = self.inode_at(existing)?;
        self.require_ordinary(inode)?;
        if self.editor()?.kind_of(inode)? == FileKind::Directory {
            return Err(BadPath::LinkToDirectory(existing.into()).into());
        }
        let dentry = self.dentry_at(path)?;
        self.require_free(dentry)?;
        let (editor, directory) = self.editor_with(dentry.parent)?;
        editor.link(directory, dentry.name, inode)?;
        self.intent.note_link(inode);
        self.intent.give_name_to(dentry.parent, dentry.name, inode);
        Ok(())
    }

    /// Does what `rename` does on Linux, so it replaces a file or an empty directory at `to`.
    pub fn rename(&mut self, from: &[u8], to: &[u8]) -> Result<()> {
        let (old, new) = (self.dentry_at(from)?, self.dentry_at(to)?);
        if [old, new]
            .iter()
            .any(|it| it.name.is_empty() || is_dot(it.name))
        {
            return Err(BadPath::RootOrDot.into());
        }
        let entry = self.directory(old.parent)?.find(old.name);
        let entry = entry.ok_or_else(|| BadPath::NotFound(from.into()))?;
        // With `casefold`, it may be spelt otherwise.
        let (inode, stored_name) = (entry.inode, entry.name.to_vec());
        self.require_ordinary(inode)?;
        let kind = self.editor()?.kind_of(inode)?;
        let is_directory = kind == FileKind::Directory;
        if is_directory && self.lies_in(new.parent, inode)? {
            return Err(BadPath::IntoItself(from.into()).into());
        }
        match self.target_of(new)? {
            Some(other) if other == inode => return Err(BadPath::Taken(to.into()).into()),
            Some(other)
                if (self.editor()?.kind_of(other)? == FileKind::Directory) != is_directory =>
            {
                return Err(BadPath::OtherKind(to.into()).into());
            }
            _ => self.make_way(new)?,
        }
        let (editor, directory) = self.editor_with(old.parent)?;
        editor.delete_entry(directory, old.name, kind)?;
        let (editor, directory) = self.editor_with(new.parent)?;
        editor.add_entry(directory, new.name, inode, kind)?;
        if is_directory {
            let (editor, directory) = self.editor_with(inode)?;
            editor.set_parent(directory, new.parent)?;
        }
        self.intent.remove_name(old.parent, &stored_name, &[]);
        self.intent.give_name_to(new.parent, new.name, inode);
        Ok(())
    }

    /// Whether `directory` is `top`, or lies under it.
    fn lies_in(&mut self, mut directory: InodeNo, top: InodeNo) -> Result<bool> {
        while directory != top {
            let up = Dentry {
                parent: directory,
                name: b"..",
            };
            match self.target_of(up)? {
                Some(parent) if parent != directory => directory = parent,
                _ => return Ok(false),
            }
        }
        Ok(true)
    }
}
