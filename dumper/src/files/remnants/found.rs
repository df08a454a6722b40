//! What the search for files that are gone has found.

use std::collections::BTreeMap;

use fsaudit_formats::InodeNo;

use crate::files::Metadata;

/// The last file of each free inode, if anything still says where its content was. Only a file's
/// inode and map are of that time; blocks of content are as they are now.
#[derive(Default)]
pub struct Remnants {
    pub(super) files: BTreeMap<InodeNo, Metadata>,
    /// In ascending order. A file whose content is in doubt has none.
    pub(super) names: Vec<LastName>,
}

/// A name that a remnant had last.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct LastName {
    pub directory: InodeNo,
    pub name: Vec<u8>,
    pub inode: InodeNo,
}

impl Remnants {
    /// In the order of their inodes.
    pub fn files(&self) -> impl Iterator<Item = &Metadata> {
        self.files.values()
    }

    /// The files that have no name.
    pub(crate) fn tops(&self) -> impl Iterator<Item = &Metadata> {
        let named: foldhash::HashSet<_> = self.names.iter().map(|name| name.inode).collect();
        self.files()
            .filter(move |file| !named.contains(&file.inode()))
    }

    /// The last file of `inode`.
    pub fn get(&self, inode: InodeNo) -> Option<&Metadata> {
        self.files.get(&inode)
    }

    /// The last names in `directory`, which is in use or is a remnant too. If a later file took a name,
    /// `#` and the inode are added to it.
    pub fn names_in(&self, directory: InodeNo) -> impl Iterator<Item = (&[u8], InodeNo)> {
        let first = self
            .names
            .partition_point(|name| name.directory < directory);
        let names = self.names[first..]
            .iter()
            .take_while(move |name| name.directory == directory);
        names.map(|name| (&name.name[..], name.inode))
    }
}
