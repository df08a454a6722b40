//! The deleted files of an image by their inodes, as [`NameIndex`] has the live ones.

use std::collections::BTreeMap;

use fsaudit_formats::rows::{FileKind, each_inode};
use fsaudit_formats::{InodeNo, ReadError};

use super::{EntryState, Location, NameIndex, Naming};
use crate::{Image, Result};

/// A deeper name is left out, so that nesting cannot multiply what is kept.
const DEEPEST: usize = 256;

/// The deleted files of an image, with the names that a [`Walk`](super::Walk) finds for them.
#[derive(Default)]
pub struct DeletedFiles {
    /// The paths of each file. One that the root does not lead to starts as in `<12>/name`.
    pub paths: BTreeMap<InodeNo, Vec<Vec<u8>>>,
    /// The deleted names whose inode has been used again, or whose number was erased.
    pub without_file: Vec<Naming>,
}

impl DeletedFiles {
    /// `live` has the names of `image`.
    pub fn of(image: &Image<'_>, live: &NameIndex) -> Result<Self> {
        let remnants = image.remnants()?;
        let mut all = Self::default();
        each_inode(image, |rows| {
            all.paths
                .extend(rows.deleted.as_ref().map(|_| (rows.number, Vec::new())));
        })?;
        all.paths
            .extend(remnants.files().map(|file| (file.inode(), Vec::new())));
        all.add_names(image, "/".into())?;
        for &top in live.detached() {
            all.add_names(image, top.into())?;
        }
        let tops = remnants.tops();
        for top in tops.filter(|file| file.kind() == FileKind::Directory) {
            all.add_names(image, top.into())?;
        }

        Ok(all)
    }

    fn add_names(&mut self, image: &Image<'_>, top: Location<'_>) -> Result<()> {
        let remnants = image.remnants()?;
        for entry in image.walk(top).with_deleted(true).max_depth(DEEPEST) {
            let entry = match entry {
                // The index of the live names reports damaged directories.
                Err(ReadError::File(_)) => continue,
                entry => entry?,
            };
            let inode = entry.inode();
            match entry.state() {
                // A name in the slack may be that of an earlier file than the remembered one.
                EntryState::Deleted if entry.is_remembered() == remnants.get(inode).is_some() => {
                    self.paths.entry(inode).or_default().push(entry.path());
                }
                EntryState::Reused | EntryState::Erased => self.without_file.push(Naming {
                    inode,
                    path: entry.path(),
                }),
                _ => {}
            }
        }
        Ok(())
    }
}
