//! Copies files from the host into an image.

use std::fs;
use std::path::{Path, PathBuf};

use fsaudit_auditor::facts::MiniChecksum;
use fsaudit_auditor::{Facts, Finding, Kind};
use fsaudit_formats::InodeNo;
use fsaudit_formats::host::{name_bytes, with_path};

use super::original::{Original, Place};
use crate::address::Address;
use crate::error::{BadPath, Result};
use crate::ext::Editor;
use crate::host::is_same_file;
use crate::minivsfs::MiniEditor;
use crate::plan::Plan;
use crate::source::SourceTree;
use crate::{BuildError, ImageFile, Owner, write};

/// Many builders of MiniVSFS get this wrong, and every edit writes it afresh.
const MENDS: &[&Kind] = &[MiniChecksum::KIND];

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

impl ImageFile {
    /// Copies `source` from the host to the path `destination` in the image, or into it if it is a
    /// directory.
    pub fn add(&self, source: &Path, destination: &[u8], options: &AddOptions) -> Result<Added> {
        let job = |original: &Original| plan(original, source, destination, options);
        match &options.output {
            Some(output) if !is_same_file(&Address::of(output).file, &self.address().file) => {
                let (base, original) = Original::open_to_copy(&self.address(), MENDS)?;
                let (plan, added) = job(&original)?;
                plan.verify()?;
                write::create_copy(output, &base, &plan)?;
                Ok(added)
            }
            _ => self.edit(MENDS, job),
        }
    }
}

/// [`ImageFile::add`] as a function.
pub fn add(
    image: &Path,
    source: &Path,
    destination: &[u8],
    options: &AddOptions,
) -> std::result::Result<Added, BuildError> {
    Ok(ImageFile::at(image).add(source, destination, options)?)
}

fn plan(
    original: &Original,
    source: &Path,
    destination: &[u8],
    options: &AddOptions,
) -> Result<(Plan, Added)> {
    let tree = read_source(original, source, options)?;
    let place = place_for(original, source, destination)?;
    place.require_free()?;
    let added = |inode| Added {
        inode,
        mended: original.mended.clone(),
    };
    if original.is_mini() {
        let mut editor = MiniEditor::open(original)?;
        let inode = editor.add(place.name, tree.root())?;
        Ok((editor.finish()?, added(inode)))
    } else {
        let mut editor = Editor::open(original)?;
        let inode = editor.add_tree(&place, &tree)?;
        Ok((editor.finish()?.plan, added(inode)))
    }
}

fn read_source(original: &Original, source: &Path, options: &AddOptions) -> Result<SourceTree> {
    if original.is_mini() {
        // MiniVSFS has no links, so it gets what a link points to.
        let target = fs::canonicalize(source).map_err(with_path(source))?;
        return SourceTree::from_host(&target);
    }
    let mut tree = SourceTree::from_host(source)?;
    if tree.root().is_directory() && !options.recursive {
        return Err(BadPath::SourceIsDirectory(source.to_owned()).into());
    }
    tree.give_to(options.owner);
    Ok(tree)
}

fn place_for<'a>(
    original: &Original,
    source: &'a Path,
    destination: &'a [u8],
) -> Result<Place<'a>> {
    match original.directory_at(destination) {
        Ok(directory) => {
            let name = name_bytes(source.file_name().unwrap_or_default());
            Ok(Place { directory, name })
        }
        Err(error) if destination.ends_with(b"/") => Err(error),
        Err(_) => original.place_of(destination),
    }
}
