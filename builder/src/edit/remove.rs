//! Removes an entry from an image.

use std::path::Path;

use fsaudit_dumper::entry_named;
use fsaudit_formats::name::Escaped;
use fsaudit_formats::rows::InodeRows;
use fsaudit_formats::{BlockNo, InodeNo, RunSet};

use super::{Original, edit};
use crate::error::Result;
use crate::ext::Editor;
use crate::minivsfs::Mini;
use crate::plan::Plan;

/// What was removed.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Removed {
    /// The inode that the entry named.
    pub inode: InodeNo,
    /// The blocks that are now free.
    pub freed: RunSet<BlockNo>,
}

/// Removes the entry at `path`. A directory that is not empty needs `recursive`.
pub fn remove(image: &Path, path: &[u8], recursive: bool) -> Result<Removed> {
    edit(image, &[], |original| {
        let (directory, name) = match crate::ext2s::numbered_entry(original, path)? {
            Some(entry) => entry,
            None => original.split(path)?,
        };
        remove_entry(original, &directory, name, |rows| {
            if rows.entries.len() > 2 && !recursive {
                refuse!(
                    "{} is a directory and is not empty; remove it with -r",
                    Escaped(path)
                );
            }
            Ok(())
        })
    })
}

/// Plans the removal of an entry, if `allow` accepts its inode.
pub(crate) fn remove_entry(
    original: &Original,
    directory: &InodeRows,
    name: &[u8],
    allow: impl FnOnce(&InodeRows) -> Result<()>,
) -> Result<(Plan, Removed)> {
    if matches!(name, b"" | b"." | b"..") {
        refuse!("the root, `.` and `..` cannot be removed; name a directory by its own entry");
    }
    let Some((entry, inode)) =
        entry_named(directory, name).and_then(|entry| Some((entry, entry.target.inode()?)))
    else {
        refuse!(
            "'{}' was not found; `fsaudit ls` shows what there is",
            Escaped(name)
        );
    };
    let rows = original.image.inode(inode)?;
    allow(&rows)?;
    crate::ext2s::spare_refmap(original, inode)?;
    let (plan, freed) = if original.is_mini() {
        let mut mini = Mini::open(original)?;
        let freed = mini.remove(entry.offset, inode)?;
        (mini.finish()?, freed)
    } else {
        let mut editor = Editor::open(original)?;
        editor.prune(&original.image, directory, entry, rows)?;
        let (plan, changes) = editor.finish()?;
        (plan, changes.freed)
    };
    Ok((plan, Removed { inode, freed }))
}
