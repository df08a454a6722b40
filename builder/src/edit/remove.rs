//! Removes an entry from an image.

use std::path::Path;

use fsaudit_dumper::files::entry_named;
use fsaudit_formats::ext::dirent::is_dot;
use fsaudit_formats::rows::{FileKind, InodeRows};
use fsaudit_formats::{BlockNo, InodeNo, RunSet};

use super::original::{Original, Place};
use super::session::{Edit, Engine};
use crate::error::{BadPath, Error, Result};
use crate::{BuildError, ImageFile};

/// What was removed.
#[derive(Clone, Debug)]
#[non_exhaustive]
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
            let mut edit = Edit::open(original, &self.listener)?;
            let inode = job(&mut edit)?;
            let (proposal, freed) = edit.finish()?;
            Ok((proposal, Removed { inode, freed }))
        })
    }
}

impl Edit<'_> {
    /// Removes the entry at `path`, and returns the inode that it named. A directory that is not
    /// empty needs `recursive`.
    pub fn remove(&mut self, path: &[u8], recursive: bool) -> Result<InodeNo> {
        let place = self.look(|image| {
            image
                .numbered_place(path)?
                .map_or_else(|| image.place_of(path), Ok)
        })?;
        self.remove_entry(&place, |_, rows| {
            // As for rm(1), this does not name a link to a directory either.
            if path.ends_with(b"/") && rows.kind() != Some(FileKind::Directory) {
                return Err(BadPath::SlashAfterFile(path.into()).into());
            }
            if rows.named_entries().next().is_some() && !recursive {
                return Err(BadPath::NotEmpty(path.into()).into());
            }
            Ok(())
        })
    }

    /// Removes an entry and all under it, if `allow` accepts its inode.
    pub(crate) fn remove_entry(
        &mut self,
        place: &Place<'_>,
        allow: impl FnOnce(&Original, &InodeRows) -> Result<()>,
    ) -> Result<InodeNo> {
        let Place { directory, name } = place;
        if name.is_empty() || is_dot(name) {
            return Err(BadPath::RootOrDot.into());
        }
        let not_found = || BadPath::NotFound((*name).into());
        let entry = entry_named(directory, name).ok_or_else(not_found)?;
        let inode = entry.target.inode().ok_or_else(not_found)?;
        let (is_directory, below) = self.look(|image| {
            let rows = image.image.inode(inode)?;
            allow(image, &rows)?;
            image.spare_refmap(inode)?;
            let is_directory = rows.kind() == Some(FileKind::Directory);
            let below = image
                .image
                .walk(inode)
                .filter(|_| is_directory)
                .map(|entry| Ok(entry?.inode()));
            Ok::<_, Error>((is_directory, below.collect::<Result<Vec<_>>>()?))
        })?;
        let unlinked = [vec![inode], below].concat();
        let stored_name = directory.bytes(entry.name);
        self.intent
            .remove_name(directory.number, stored_name, &unlinked);
        match &mut self.engine {
            Engine::Mini(editor) => return editor.remove(entry.offset, inode).map(|()| inode),
            Engine::Ext(editor) => editor.delete_entry(directory, entry, is_directory)?,
        }
        for unlinked in unlinked {
            let rows = self.look(|image| image.image.inode(unlinked))?;
            if let Engine::Ext(editor) = &mut self.engine {
                editor.unlink(&rows)?;
            }
        }
        Ok(inode)
    }
}

/// [`ImageFile::remove`] as a function.
pub fn remove(
    image: &Path,
    path: &[u8],
    recursive: bool,
) -> std::result::Result<Removed, BuildError> {
    Ok(ImageFile::at(image).remove(path, recursive)?)
}
