//! Makes and removes files that share their blocks.

use fsaudit_dumper::Image;
use fsaudit_formats::ext::RawInode;
use fsaudit_formats::rows::{FileKind, FileSystem, InodeRows, RowSource};
use fsaudit_formats::{BlockNo, InodeNo, RunSet};

use crate::conservation::Wanted;
use crate::edit::{Dentry, Edit};
use crate::error::{BadPath, Result, Uneditable};
use crate::ext::Editor;
use crate::{ImageFile, Original, Removed};

/// What [`ImageFile::dup`] made.
#[derive(Clone, Debug)]
pub struct Duplicate {
    /// The new inode.
    pub inode: InodeNo,
    /// The blocks by which the directory grew, indirect ones too.
    pub directory_blocks: RunSet<BlockNo>,
}

impl ImageFile {
    /// On ext2s, makes a new file at `entry` that shares all blocks of `source`.
    pub fn dup(&self, source: &[u8], entry: &[u8]) -> Result<Duplicate> {
        self.transact(&[], |original| {
            require_ext2s(&original.image)?;
            let source = find_file(original, source)?;
            let mut edit = Edit::open(original, &self.listener)?;
            let dentry = find_dentry(&mut edit, entry)?;
            edit.require_free(dentry)?;
            let (editor, directory) = edit.editor_with(dentry.parent)?;
            let inode = copy_inode(editor, &source)?;
            editor.add_entry(directory, dentry.name, inode, FileKind::File)?;
            edit.intent
                .give_name(dentry.parent, dentry.name, Wanted::CopyOf(source.number));
            let (proposal, changes) = edit.finish()?;
            let directory_blocks = changes.taken;
            Ok((
                proposal,
                Duplicate {
                    inode,
                    directory_blocks,
                },
            ))
        })
    }

    /// On ext2s, removes the entry of a regular file, and frees the blocks that no other file
    /// shares.
    pub fn remove_regular(&self, entry: &[u8]) -> Result<Removed> {
        self.remove_with(|edit| {
            let (before, counters) = (edit.before, edit.counters);
            require_ext2s(before)?;
            let dentry = find_dentry(edit, entry)?;
            edit.remove_entry(dentry, |rows| {
                require_regular(before, counters, rows, entry)
            })
        })
    }
}

fn copy_inode(editor: &mut Editor, source: &InodeRows) -> Result<InodeNo> {
    let inode = editor.inodes.take_one()?;
    let mut copy = editor.disk.read_slot(source.number)?;
    let mut raw = RawInode::from_slot(&copy);
    let now = editor.encode_time(editor.clock.now);
    editor.mark_modified(&mut raw);
    (raw.i_atime, raw.i_atime_extra) = now;
    (raw.i_crtime, raw.i_crtime_extra) = now;
    raw.i_links_count.set(1);
    raw.write_to(&mut copy);
    editor
        .disk
        .update_slot(inode, |slot| slot.copy_from_slice(&copy))?;
    editor.count_attribute_user(source, 1)?;
    Ok(inode)
}

pub(super) fn require_ext2s(image: &Image<'_>) -> Result<()> {
    match image.volume().file_system() {
        FileSystem::Ext2s => Ok(()),
        other => Err(Uneditable::NotExt2s(other).into()),
    }
}

/// `shown` is what the caller named it by.
pub(super) fn require_regular(
    image: &Image<'_>,
    counters: Option<InodeNo>,
    rows: &InodeRows,
    shown: &[u8],
) -> Result<()> {
    let is_ordinary = rows.number >= image.layout()?.first_inode;
    if rows.kind() != Some(FileKind::File) || rows.deleted.is_some() || !is_ordinary {
        return Err(BadPath::NotRegular(shown.into()).into());
    }
    match counters == Some(rows.number) {
        true => Err(BadPath::Refmap.into()),
        false => Ok(()),
    }
}

pub(super) fn find_file(original: &Original, file: &[u8]) -> Result<InodeRows> {
    let rows = match Original::inode_number(file) {
        Some(inode) => original.image.inode(inode)?,
        None => original.rows_at(file)?,
    };
    require_regular(&original.image, original.counters_inode()?, &rows, file)?;
    Ok(rows)
}

pub(super) fn find_dentry<'a>(edit: &mut Edit<'_>, entry: &'a [u8]) -> Result<Dentry<'a>> {
    match edit.numbered_dentry(entry)? {
        Some(dentry) => Ok(dentry),
        None if entry.starts_with(b"/") => edit.dentry_at(entry),
        None => Err(BadPath::Relative(entry.into()).into()),
    }
}
