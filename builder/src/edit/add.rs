//! Copies files from the host into an image.

use std::fs::{self};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use fsaudit_auditor::Finding;
use fsaudit_formats::InodeNo;
use fsaudit_formats::rows::FileKind;

use super::{Original, edit, is_same_file, kind_of, require_free_name};
use crate::Owner;
use crate::error::{Result, blame, shown};
use crate::ext::Editor;
use crate::minivsfs::Mini;
use crate::source::Tree;
use crate::write::{self};

/// How to add a file.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct AddOptions {
    /// Allow a directory, and add all that is in it.
    pub recursive: bool,
    /// Who owns what is added, in place of its owner on the host.
    pub owner: Option<Owner>,
    /// Write the result here, and leave the image as it is.
    pub output: Option<PathBuf>,
}

/// What was added.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Added {
    /// Its inode.
    pub inode: InodeNo,
    /// Errors of the image that were put right on the way: only a MiniVSFS superblock's checksum.
    pub mended: Vec<Finding>,
}

/// Copies `source` from the host to the path `destination` in the image, or into it if it is a directory.
pub fn add(image: &Path, source: &Path, destination: &[u8], options: &AddOptions) -> Result<Added> {
    const MENDS: [&str; 1] = ["mini-superblock-checksum"];
    let job = |original: &Original| {
        // MiniVSFS has no links, so it gets what a link points to.
        let followed = if original.is_mini() {
            fs::canonicalize(source).map_err(blame(source))?
        } else {
            source.to_owned()
        };
        let mut tree = Tree::from_host(&followed)?;
        tree.give_to(options.owner);
        if tree[Tree::ROOT].children().is_some() && !options.recursive && !original.is_mini() {
            refuse!("{} is a directory; add it with -r", shown(source));
        }
        let (directory, name) = match original.find(destination, true) {
            Ok(rows) if kind_of(&rows) == FileKind::Directory => {
                (rows, source.file_name().unwrap_or_default().as_bytes())
            }
            Err(error) if destination.ends_with(b"/") => return Err(error.into()),
            _ => original.split(destination)?,
        };
        require_free_name(&directory, name)?;
        let (plan, inode) = if original.is_mini() {
            let mut mini = Mini::open(original)?;
            let inode = mini.add(name, &tree[Tree::ROOT])?;
            (mini.finish()?, inode)
        } else {
            let mut editor = Editor::open(original)?;
            let inode = editor.graft(&directory, name, &tree)?;
            (editor.finish()?.0, inode)
        };
        Ok((
            plan,
            Added {
                inode,
                mended: original.mended.clone(),
            },
        ))
    };
    let Some(output) = options
        .output
        .as_ref()
        .filter(|output| !is_same_file(output, image))
    else {
        return edit(image, &MENDS, job);
    };
    let (file, original) = Original::open_to_copy(image, &MENDS)?;
    let (plan, added) = job(&original)?;
    plan.verify()?;
    write::create_copy(output, &file, &plan)?;
    Ok(added)
}
