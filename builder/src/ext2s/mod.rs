//! The jobs that only ext2s has.
//!
//! A file is named by its inode number or its path. An entry is named by its path, or as `INODE/NAME`.

mod share;

use std::path::Path;

use fsaudit_dumper::entry_named;
use fsaudit_formats::ext::inode::{RawInode, encode_time};
use fsaudit_formats::ext::refmap;
use fsaudit_formats::name::Escaped;
use fsaudit_formats::rows::{FileKind, FileSystem, InodeRows, RowSource};
use fsaudit_formats::{BlockNo, InodeNo, RunSet};
pub use share::{Merged, share};

use crate::Removed;
use crate::edit::{Original, directory, edit, kind_of, remove_entry, require_free_name};
use crate::error::Result;
use crate::ext::Editor;
use crate::source::Tree;

fn file_system(original: &Original) -> FileSystem {
    original
        .image
        .volume()
        .header
        .as_ref()
        .map(|header| header.file_system)
        .unwrap_or_default()
}

fn require_ext2s(original: &Original) -> Result<()> {
    match file_system(original) {
        FileSystem::Ext2s => Ok(()),
        other => refuse!("this is {other}, not ext2s; `fsaudit convert` turns ext2 into ext2s"),
    }
}

/// Refuses to go on if `inode` is the file that holds the counters.
pub(crate) fn spare_refmap(original: &Original, inode: InodeNo) -> Result<()> {
    if file_system(original) == FileSystem::Ext2s
        && original.find(refmap::FILE_NAME, false)?.number == inode
    {
        refuse!("/.block_refmap holds the counters and must stay as it is; name another file");
    }
    Ok(())
}

fn number(text: &[u8]) -> Option<InodeNo> {
    str::from_utf8(text).ok()?.parse().ok().map(InodeNo)
}

fn require_regular(original: &Original, rows: &InodeRows, shown: &[u8]) -> Result<()> {
    let is_ordinary = original
        .image
        .volume()
        .superblock
        .as_ref()
        .is_some_and(|superblock| rows.number >= superblock.first_inode);
    if kind_of(rows) != FileKind::File || !is_ordinary {
        refuse!(
            "{} is not a regular file in use; `fsaudit ls -r` shows those that are",
            Escaped(shown)
        );
    }
    spare_refmap(original, rows.number)
}

fn find_file(original: &Original, file: &[u8]) -> Result<InodeRows> {
    let rows = number(file).map_or_else(
        || original.find(file, false),
        |inode| original.image.inode(inode),
    )?;
    require_regular(original, &rows, file)?;
    Ok(rows)
}

/// The directory and name of `entry`, if it has the form `INODE/NAME` and the image is ext2s.
pub(crate) fn numbered_entry<'a>(
    original: &Original,
    entry: &'a [u8],
) -> Result<Option<(InodeRows, &'a [u8])>> {
    let [first, name] = entry.split(|&byte| byte == b'/').collect::<Vec<_>>()[..] else {
        return Ok(None);
    };
    let inode = number(first).filter(|_| file_system(original) == FileSystem::Ext2s);
    inode
        .map(|inode| Ok((directory(original.image.inode(inode)?)?, name)))
        .transpose()
}

fn find_entry<'a>(original: &Original, entry: &'a [u8]) -> Result<(InodeRows, &'a [u8])> {
    match numbered_entry(original, entry)? {
        Some(found) => Ok(found),
        None if entry.starts_with(b"/") => original.split(entry),
        None => refuse!(
            "'{}' is neither an absolute path nor INODE/NAME; write it as one of them",
            Escaped(entry)
        ),
    }
}

/// Turns ext2 into ext2s.
pub fn convert(image: &Path) -> Result<()> {
    edit(image, &[], |original| {
        let root = original.find(b"/", false)?;
        match file_system(original) {
            FileSystem::Ext2s => {
                refuse!("it is ext2s already; `fsaudit recount` rewrites its counters")
            }
            FileSystem::Ext2 if entry_named(&root, refmap::FILE_NAME).is_some() => {
                refuse!("the name /.block_refmap is taken; remove that first")
            }
            FileSystem::Ext2 => {}
            other => {
                refuse!(
                    "this is {other}, and only ext2 can become ext2s; copy its files to an ext2 image"
                )
            }
        }
        let mut editor = Editor::open(original)?;
        let file = Tree::of(editor.place_counters()?);
        editor.graft(&root, refmap::FILE_NAME, &file)?;
        Ok((editor.finish()?.0, ()))
    })
}

/// Rewrites the counters from the inodes.
pub fn recount(image: &Path) -> Result<()> {
    edit(image, &["refcount-wrong"], |original| {
        require_ext2s(original)?;
        Ok((Editor::open(original)?.finish()?.0, ()))
    })
}

/// What [`dup`] made.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Duplicate {
    /// The new inode.
    pub inode: InodeNo,
    /// The blocks by which the directory grew, indirect ones too.
    pub directory_blocks: RunSet<BlockNo>,
}

/// Makes a new file at `entry` that shares all blocks of `source`.
pub fn dup(image: &Path, source: &[u8], entry: &[u8]) -> Result<Duplicate> {
    edit(image, &[], |original| {
        require_ext2s(original)?;
        let (source, (directory, name)) =
            (find_file(original, source)?, find_entry(original, entry)?);
        require_free_name(&directory, name)?;
        let mut editor = Editor::open(original)?;
        let (inode, mut copy) = (
            editor.inodes.take_one()?,
            editor.disk.read_slot(source.number)?,
        );
        let (mut raw, now) = (
            RawInode::from_slot(&copy),
            encode_time(editor.clock.now.seconds.into()),
        );
        editor.touch(&mut raw, true);
        (
            (raw.i_atime, raw.i_atime_extra),
            (raw.i_crtime, raw.i_crtime_extra),
        ) = (now, now);
        raw.i_links_count.set(1);
        raw.write_to(&mut copy);
        editor
            .disk
            .update_slot(inode, |slot| slot.copy_from_slice(&copy))?;
        if let Some(block) = source
            .inode
            .map(|inode| inode.xattr_block)
            .filter(|block| block.0 != 0)
        {
            editor.count_attribute_users(block, 1)?;
        }
        editor.link(&directory, name, inode, FileKind::File)?;
        let (plan, changes) = editor.finish()?;
        Ok((
            plan,
            Duplicate {
                inode,
                directory_blocks: changes.taken,
            },
        ))
    })
}

/// Removes the entry of a regular file, and frees the blocks that no other file shares.
pub fn remove(image: &Path, entry: &[u8]) -> Result<Removed> {
    edit(image, &[], |original| {
        require_ext2s(original)?;
        let (directory, name) = find_entry(original, entry)?;
        remove_entry(original, &directory, name, |rows| {
            require_regular(original, rows, entry)
        })
    })
}
