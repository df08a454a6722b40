//! Gives a file that exists another name, in place of its own or beside it.

use foldhash::HashMap;
use fsaudit_formats::InodeNo;
use fsaudit_formats::rows::FileKind;
use fsaudit_tree::Node;

use super::session::{Dentry, Edit, Links, require_fitting_slash};
use crate::Amendment;
use crate::error::{BadPath, Result};
use crate::ext::rewritable_rows;

/// The files that one `mv` has copied into another project, so that their hard links among its
/// operands stay hard links.
#[derive(Debug, Default)]
pub struct Copies(HashMap<InodeNo, InodeNo>);

impl Edit<'_> {
    /// Makes `path` a hard link to the file at `existing`. With `replace`, a file or an empty
    /// directory at `path` goes first.
    pub fn link_or_replace(&mut self, existing: &[u8], path: &[u8], replace: bool) -> Result<()> {
        let inode = self.ordinary_inode_at(existing, Links::Keep)?;
        let kind = self.kind_of(inode)?;
        if kind == FileKind::Directory {
            return Err(BadPath::LinkToDirectory(existing.into()).into());
        }
        require_fitting_slash(path, kind)?;
        let dentry = self.dentry_at(path)?;
        if !self.editor()?.shares_project(dentry.parent, inode)? {
            return Err(BadPath::OtherProject(existing.into()).into());
        }
        if replace && self.target_of(dentry)? == Some(inode) {
            return self.editor()?.mark_renamed(inode);
        } else if replace {
            self.make_way(dentry)?;
        }
        self.link_inode(inode, dentry)
    }

    fn link_inode(&mut self, inode: InodeNo, dentry: Dentry<'_>) -> Result<()> {
        self.require_free(dentry)?;
        let (editor, directory) = self.editor_with(dentry.parent)?;
        editor.link(directory, dentry.name, inode)?;
        self.intent.note_link(inode);
        self.intent.give_name_to(dentry.parent, dentry.name, inode);
        Ok(())
    }

    /// Does what `rename` does on Linux, so it replaces a file or an empty directory at `to`. Files
    /// that are moved together share their `copies`.
    ///
    /// Linux moves nothing into a directory that passes on another project. As `mv` does then, this
    /// copies the files, so that they get that project, and removes the old names.
    pub fn rename_among(&mut self, from: &[u8], to: &[u8], copies: &mut Copies) -> Result<()> {
        let (old, new) = (self.dentry_at(from)?, self.dentry_at(to)?);
        if old.is_root_or_dot() || new.is_root_or_dot() {
            return Err(BadPath::RootOrDot.into());
        }
        let entry = self.directory(old.parent)?.find(old.name);
        let entry = entry.ok_or_else(|| BadPath::NotFound(from.into()))?;
        // With `casefold`, it may be spelt otherwise.
        let (inode, stored_name) = (entry.inode, entry.name.to_vec());
        self.require_ordinary(inode)?;
        let kind = self.kind_of(inode)?;
        require_fitting_slash(from, kind)?;
        require_fitting_slash(to, kind)?;
        let is_directory = kind == FileKind::Directory;
        if is_directory && self.lies_in(new.parent, inode)? {
            return Err(BadPath::IntoItself(from.into()).into());
        }
        match self.target_of(new)? {
            Some(other) if other == inode => {
                return Err(BadPath::SameFile(from.into(), to.into()).into());
            }
            Some(other) if (self.kind_of(other)? == FileKind::Directory) != is_directory => {
                return Err(BadPath::OtherKind(to.into()).into());
            }
            _ => self.make_way(new)?,
        }
        if !self.editor()?.shares_project(new.parent, inode)? {
            self.copy(inode, new, copies)?;
            return self.remove_entry(old, |_| Ok(())).map(drop);
        }
        let (editor, directory) = self.editor_with(old.parent)?;
        editor.delete_entry(directory, old.name, kind)?;
        let (editor, directory) = self.editor_with(new.parent)?;
        editor.add_entry(directory, new.name, inode, kind)?;
        editor.mark_renamed(inode)?;
        if is_directory {
            let (editor, directory) = self.editor_with(inode)?;
            editor.set_parent(directory, new.parent)?;
        }
        self.intent.remove_name(old.parent, &stored_name, &[]);
        self.intent.give_name_to(new.parent, new.name, inode);
        Ok(())
    }

    /// Copies `top` and all under it, with modes, owners, times, attributes and hard links.
    fn copy(&mut self, top: InodeNo, to: Dentry<'_>, copies: &mut Copies) -> Result<()> {
        let mut pending = vec![(top, to.parent, to.name.to_vec())];
        let mut directories = Vec::new();
        let setgid = self.defaults_in(to.parent, 0, true)?.setgid;
        while let Some((old, parent, name)) = pending.pop() {
            let dentry = Dentry {
                parent,
                name: &name,
            };
            if let Some(&copy) = copies.0.get(&old) {
                self.link_inode(copy, dentry)?;
                continue;
            }
            let mut node = self.node_of(old)?;
            // `mv` takes the inherited bit off only if it has a set-ID or sticky bit to restore.
            if node.is_directory() && node.mode.permissions() <= 0o777 {
                node.mode.0 |= setgid;
            }
            let directory_time = node.is_directory().then_some(node.modified);
            let copy = self.add_unchanged(dentry, node)?;
            if directory_time.is_some() {
                let entries = self.directory(old)?.named_entries();
                pending.extend(entries.map(|it| (it.inode, copy, it.name.to_vec())));
                directories.push((copy, name, directory_time));
            } else {
                copies.0.insert(old, copy);
            }
        }
        // New entries have changed the times of the copied directories.
        for (inode, name, time) in directories {
            self.amend_inode(inode, &name, |directory| directory.time = time)?;
        }
        Ok(())
    }

    /// A node that is like the file, without the entries of a directory.
    fn node_of(&mut self, inode: InodeNo) -> Result<Node> {
        // This refuses the files that cannot be written again, such as encrypted ones.
        rewritable_rows(&self.now(), inode)?;
        let file = self.metadata(inode)?;
        let fields = Amendment::of(&self.now(), &file)?;
        let (permissions, time) = (fields.permissions(), file.mtime());
        let mut node = match (file.kind(), file.link_target()) {
            (FileKind::Directory, _) => Node::directory(permissions, time),
            (FileKind::File, _) => Node::file(permissions, time, (*self.content(&file)?).clone()),
            (_, Some(target)) => Node::symlink(time, target.to_vec()),
            _ => Node::special(file.mode(), time, file.device().unwrap_or_default()),
        };
        node.owner = fields.owner;
        node.accessed = file.atime();
        node.attributes = fields.attributes;
        Ok(node)
    }

    /// Whether `directory` is `top`, or lies under it.
    fn lies_in(&mut self, mut directory: InodeNo, top: InodeNo) -> Result<bool> {
        while directory != top {
            match self.directory(directory)?.find(b"..").map(|up| up.inode) {
                Some(parent) if parent != directory => directory = parent,
                _ => return Ok(false),
            }
        }
        Ok(true)
    }
}
