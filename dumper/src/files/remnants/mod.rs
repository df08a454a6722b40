//! The files that are gone, but that the journal or an old inode table still describes.

mod inodes;
mod names;
mod reuse;

use std::collections::BTreeMap;

use fsaudit_formats::rows::FileKind;
use fsaudit_formats::{InodeNo, ReadError, UpwardPath};

use super::metadata::Metadata;
use super::names::NameIndex;
use super::rewind::Rewind;
use crate::Image;
use crate::past::{Moment, Past};

/// Linux's `PATH_MAX`. A longer path starts again from an inode.
const LONGEST_PATH: usize = 4096;

/// A file that is deleted, or is left from an earlier file system.
#[derive(Clone, Debug)]
pub struct Remnant {
    /// Its inode, which is free now.
    pub inode: InodeNo,
    /// What it was.
    pub kind: FileKind,
    /// Those that it had last, as far as they are known. It has none if it is in doubt.
    pub names: Vec<RemnantName>,
    /// Why its content may not be what it was.
    pub doubt: Option<&'static str>,
    /// The transaction that deleted it. There is none if it is of an earlier file system.
    deleted: Option<Moment>,
}

/// A name that a [`Remnant`] had.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct RemnantName {
    /// A directory that is in use, or another remnant.
    pub directory: InodeNo,
    /// If a later file took the name, `#` and the inode are added.
    pub name: Vec<u8>,
}

impl Remnant {
    fn moment(&self) -> Moment {
        self.deleted.unwrap_or(Moment::NOW)
    }

    /// Whether it comes from the journal, and not from an earlier file system.
    pub fn is_from_journal(&self) -> bool {
        self.deleted.is_some()
    }
}

type ByInode = BTreeMap<InodeNo, Remnant>;

/// The last file of each free inode, if anything still says where its content was.
pub struct Remnants<'a> {
    rewind: Rewind<'a>,
    by_inode: ByInode,
    live_names: NameIndex,
}

impl<'a> Remnants<'a> {
    /// Searches `past`, which is that of `image`, and the unused parts of the inode tables.
    pub fn of(image: &Image<'_>, past: &'a Past<'a>) -> Result<Self, ReadError> {
        let rewind = Rewind::new(image, past)?;
        let mut by_inode = inodes::find(image, past, &rewind)?;
        reuse::doubt_overwritten(image, past, &rewind, &mut by_inode)?;
        names::attach(image, past, &rewind, &mut by_inode)?;
        Ok(Self {
            rewind,
            by_inode,
            live_names: NameIndex::of(image)?,
        })
    }

    /// In the order of their inodes.
    pub fn iter(&self) -> impl Iterator<Item = &Remnant> {
        self.by_inode.values()
    }

    /// Calls `read` with the image as it was when the file was last whole. Only the file's inode and
    /// map are of that time; blocks of content are as they are now.
    pub fn open<T>(
        &mut self,
        remnant: &Remnant,
        read: impl FnOnce(&Image<'_>, &Metadata) -> T,
    ) -> Result<T, ReadError> {
        let image = self.rewind.just_before(remnant.moment());
        Ok(read(image, &image.metadata(remnant.inode)?))
    }

    /// The path of a name. If the root does not lead to it, it starts as in `<12>/name`.
    pub fn path_of(&self, name: &RemnantName) -> Vec<u8> {
        let mut path = UpwardPath::within(LONGEST_PATH);
        path.prepend(&name.name);
        let mut top = name.directory;
        while let Some(above) = self.by_inode.get(&top) {
            let Some(name) = above.names.first().filter(|_| path.has_room()) else {
                return path.under(&NameIndex::stand_in(top));
            };
            path.prepend(&name.name);
            top = name.directory;
        }
        let top = self.live_names.any_path(top);
        path.under(top.strip_suffix(b"/").unwrap_or(&top))
    }
}
