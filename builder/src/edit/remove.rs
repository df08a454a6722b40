//! Removes an entry from an image.

use fsaudit_dumper::files::entry_named;
use fsaudit_formats::rows::InodeRows;
use fsaudit_formats::{BlockNo, InodeNo, RunSet};

use super::session::{Dentry, Edit, Engine, require_fitting_slash};
use crate::ImageFile;
use crate::error::{BadPath, Result, refuse_if};

/// What was removed.
#[derive(Clone, Debug)]
pub struct Removed {
    /// The inode that the entry named.
    pub inode: InodeNo,
    /// The blocks that are now free.
    pub freed: RunSet<BlockNo>,
}

impl ImageFile {
    /// Removes the entry at `path`. A directory that is not empty needs `recursive`.
    pub fn remove(&self, path: &[u8], recursive: bool) -> Result<Removed> {
        self.remove_with(|edit| edit.remove(path, recursive))
    }

    pub(crate) fn remove_with(
        &self,
        job: impl FnOnce(&mut Edit<'_>) -> Result<InodeNo>,
    ) -> Result<Removed> {
        self.transact(&[], |original| {
            let (proposal, inode, blocks) = Edit::run_counting(original, &self.listener, job)?;
            let freed = blocks.freed;
            Ok((proposal, Removed { inode, freed }))
        })
    }
}

impl Edit<'_> {
    /// Removes the entry at `path`, and returns the inode that it named. A directory that is not
    /// empty needs `recursive`.
    pub fn remove(&mut self, path: &[u8], recursive: bool) -> Result<InodeNo> {
        let dentry = match self.numbered_dentry(path)? {
            Some(dentry) => dentry,
            None => self.dentry_at(path)?,
        };
        self.remove_entry(dentry, |rows| {
            // As for rm(1), this does not name a link to a directory either.
            require_fitting_slash(path, rows.kind().unwrap_or_default())?;
            if rows.named_entries().next().is_some() && !recursive {
                return Err(BadPath::NotEmpty(path.into()).into());
            }
            Ok(())
        })
    }

    /// Removes an entry and all under it, if `allow` accepts its inode.
    pub(crate) fn remove_entry(
        &mut self,
        dentry: Dentry<'_>,
        allow: impl FnOnce(&InodeRows) -> Result<()>,
    ) -> Result<InodeNo> {
        let Dentry { parent, name } = dentry;
        refuse_if(dentry.is_root_or_dot(), BadPath::RootOrDot)?;
        let entry = self.directory(parent)?.find(name);
        let entry = entry.ok_or_else(|| BadPath::NotFound(name.into()))?;
        // With `casefold`, it may be spelt otherwise.
        let (inode, stored_name) = (entry.inode, entry.name.to_vec());
        let rows = self.now().inode(inode)?;
        allow(&rows)?;
        let unlinked = self.with_all_below(inode)?;
        self.require_ordinary(inode)?;
        self.intent.remove_name(parent, &stored_name, &unlinked);
        if let Engine::Mini(_) = self.engine {
            return self.remove_from_mini(dentry, inode).map(|()| inode);
        }
        let (editor, directory) = self.editor_with(parent)?;
        editor.delete_entry(directory, name, rows.kind().unwrap_or_default())?;
        let before = self.before;
        for unlinked in unlinked {
            self.directories.remove(&unlinked);
            self.editor()?.unlink(before, unlinked)?;
        }
        Ok(inode)
    }

    /// `top`, and the inode of each name under it.
    pub(super) fn with_all_below(&self, top: InodeNo) -> Result<Vec<InodeNo>> {
        let mut inodes = vec![top];
        for entry in self.now().walk(top) {
            let entry = entry?;
            inodes.extend((entry.depth() > 0).then(|| entry.inode()));
        }
        Ok(inodes)
    }

    fn remove_from_mini(&mut self, dentry: Dentry<'_>, inode: InodeNo) -> Result<()> {
        self.directories.clear();
        let root = self.now().inode(dentry.parent)?;
        match (&mut self.engine, entry_named(&root, dentry.name)) {
            (Engine::Mini(editor), Some(entry)) => editor.remove(entry.offset, inode),
            _ => Err(BadPath::NotFound(dentry.name.into()).into()),
        }
    }
}
