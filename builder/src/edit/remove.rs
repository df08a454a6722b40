//! Removes an entry from an image.

use std::path::Path;

use fsaudit_dumper::files::entry_named;
use fsaudit_formats::ext::dirent::is_dot;
use fsaudit_formats::rows::InodeRows;
use fsaudit_formats::{BlockNo, InodeNo, RunSet};

use super::original::{Original, Place};
use crate::error::{BadPath, Result};
use crate::ext::Editor;
use crate::minivsfs::MiniEditor;
use crate::plan::Plan;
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
        self.edit(&[], |original| {
            let place = match original.numbered_place(path)? {
                Some(place) => place,
                None => original.place_of(path)?,
            };
            remove_entry(original, &place, |rows| {
                if rows.named_entries().next().is_some() && !recursive {
                    return Err(BadPath::NotEmpty(path.into()).into());
                }
                Ok(())
            })
        })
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

/// Plans the removal of an entry, if `allow` accepts its inode.
pub(crate) fn remove_entry(
    original: &Original,
    Place { directory, name }: &Place<'_>,
    allow: impl FnOnce(&InodeRows) -> Result<()>,
) -> Result<(Plan, Removed)> {
    if name.is_empty() || is_dot(name) {
        return Err(BadPath::RootOrDot.into());
    }
    let not_found = || BadPath::NotFound((*name).into());
    let entry = entry_named(directory, name).ok_or_else(not_found)?;
    let inode = entry.target.inode().ok_or_else(not_found)?;
    let rows = original.image.inode(inode)?;
    allow(&rows)?;
    original.spare_refmap(inode)?;

    if original.is_mini() {
        let mut editor = MiniEditor::open(original)?;
        let freed = editor.remove(entry.offset, inode)?;
        Ok((editor.finish()?, Removed { inode, freed }))
    } else {
        let mut editor = Editor::open(original)?;
        editor.remove_tree(&original.image, directory, entry, &rows)?;
        let finished = editor.finish()?;
        Ok((
            finished.plan,
            Removed {
                inode,
                freed: finished.freed,
            },
        ))
    }
}
