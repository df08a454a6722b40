//! The files that are gone, but that the journal or an old inode table still describes.

mod inodes;
mod names;
mod reuse;

use std::collections::BTreeMap;

use fsaudit_formats::rows::{FileKind, RowSource};
use fsaudit_formats::{InodeNo, ReadError};

use super::metadata::{Memory, Metadata};
use super::rewind::Rewind;
use crate::Image;
use inodes::Remnant;
use names::LastName;

/// The last file of each free inode, if anything still says where its content was. Only a file's
/// inode and map are of that time; blocks of content are as they are now.
#[derive(Default)]
pub struct Remnants {
    files: BTreeMap<InodeNo, Metadata>,
    /// In ascending order. A file whose content is in doubt has none.
    names: Vec<LastName>,
}

impl Image<'_> {
    /// Searches the journal and the unused parts of the inode tables, the first time that it is called.
    pub fn remnants(&self) -> Result<&Remnants, ReadError> {
        if let Some(known) = self.remnants.get() {
            return Ok(known);
        }
        let found = Remnants::of(self)?;
        Ok(self.remnants.get_or_init(|| found))
    }
}

impl Remnants {
    fn of(image: &Image<'_>) -> Result<Self, ReadError> {
        let past = image.past()?;
        let rewind = Rewind::new(image, &past)?;
        let mut found = inodes::find(image, &past, &rewind)?;
        if found.is_empty() {
            return Ok(Self::default());
        }
        reuse::doubt_overwritten(image, &past, &rewind, &mut found)?;
        let names = names::find(image, &past, &rewind, &found)?;
        let (mut files, mut held) = (BTreeMap::new(), 0);
        for remnant in found.values() {
            let file = remember(rewind.just_before(remnant.moment()), remnant)?;
            held += file.footprint();
            image.budget().may_hold(held)?;
            files.insert(remnant.inode, file);
        }
        Ok(Self { files, names })
    }

    /// In the order of their inodes.
    pub fn files(&self) -> impl Iterator<Item = &Metadata> {
        self.files.values()
    }

    /// The files that have no name.
    pub(super) fn tops(&self) -> impl Iterator<Item = &Metadata> {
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

/// Takes from the image of its time all that the file's inode held.
fn remember(then: &Image<'_>, remnant: &Remnant) -> Result<Metadata, ReadError> {
    let file = then.metadata(remnant.inode)?;
    let mut rows = then.inode(remnant.inode)?;
    rows.entries = Vec::new();
    let value = |name: Vec<u8>| Some((then.attribute_value(&file, &name).ok()??, name));
    let values = file
        .attributes()
        .filter_map(|attribute| value(attribute.name));
    let memory = Memory {
        is_from_journal: remnant.deleted.is_some(),
        // A directory has no content that could be wrong, and its name holds its files in place.
        doubt: remnant
            .doubt
            .filter(|_| remnant.kind != FileKind::Directory),
        inline: then.open_rows(&rows)?.inline_bytes().to_vec(),
        attributes: values.map(|(value, name)| (name, value)).collect(),
    };
    Ok(file.remembered(rows, memory))
}
