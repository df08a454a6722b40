//! Finds the files and entries that a job on ext2s names.

use fsaudit_editor::error::{BadPath, Result, Uneditable};
use fsaudit_editor::original::Original;
use fsaudit_formats::rows::{FileKind, FileSystem, InodeRows, RowSource};

use crate::edit::{Dentry, Edit};

pub(super) fn require_ext2s(original: &Original) -> Result<()> {
    match original.file_system() {
        FileSystem::Ext2s => Ok(()),
        other => Err(Uneditable::NotExt2s(other).into()),
    }
}

/// `shown` is what the caller named it by.
pub(super) fn require_regular(original: &Original, rows: &InodeRows, shown: &[u8]) -> Result<()> {
    let superblock = original.image.volume().superblock.as_ref();
    let is_ordinary = superblock.is_some_and(|superblock| rows.number >= superblock.first_inode);
    if rows.kind() != Some(FileKind::File) || rows.deleted.is_some() || !is_ordinary {
        return Err(BadPath::NotRegular(shown.into()).into());
    }
    match original.counters_inode()? == Some(rows.number) {
        true => Err(BadPath::Refmap.into()),
        false => Ok(()),
    }
}

pub(super) fn find_file(original: &Original, file: &[u8]) -> Result<InodeRows> {
    let rows = match Original::inode_number(file) {
        Some(inode) => original.image.inode(inode)?,
        None => original.rows_at(file)?,
    };
    require_regular(original, &rows, file)?;
    Ok(rows)
}

pub(super) fn find_dentry<'a>(edit: &mut Edit<'_>, entry: &'a [u8]) -> Result<Dentry<'a>> {
    match edit.numbered_dentry(entry)? {
        Some(dentry) => Ok(dentry),
        None if entry.starts_with(b"/") => edit.dentry_at(entry),
        None => Err(BadPath::Relative(entry.into()).into()),
    }
}
