//! Makes and removes files that share their blocks.

use fsaudit_editor::conservation::Wanted;
use fsaudit_editor::error::Error;
use fsaudit_editor::ext::Editor;
use fsaudit_formats::ext::inode::RawInode;
use fsaudit_formats::rows::{FileKind, InodeRows};
use fsaudit_formats::{BlockNo, InodeNo, RunSet};

use super::find::{find_dentry, find_file, require_ext2s, require_regular};
use crate::edit::Edit;
use crate::{ImageFile, Removed};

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
    pub fn dup(&self, source: &[u8], entry: &[u8]) -> Result<Duplicate, Error> {
        self.transact(&[], |original| {
            require_ext2s(original)?;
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
    pub fn remove_regular(&self, entry: &[u8]) -> Result<Removed, Error> {
        self.remove_with(|edit| {
            edit.look(require_ext2s)?;
            let dentry = find_dentry(edit, entry)?;
            edit.remove_entry(dentry, |image, rows| require_regular(image, rows, entry))
        })
    }
}

fn copy_inode(editor: &mut Editor, source: &InodeRows) -> Result<InodeNo, Error> {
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
