//! The files that are gone, but that the journal or an old inode table still describes.

mod found;
mod inodes;
mod names;
mod reuse;

use std::collections::BTreeMap;

use fsaudit_formats::rows::{FileKind, RowSource};

use super::metadata::{Memory, Metadata};
use super::rewind::Rewind;
use crate::{Image, Result};
use inodes::Remnant;

pub use found::Remnants;

impl Image<'_> {
    /// Searches the journal and the unused parts of the inode tables, the first time that it is called.
    pub fn remnants(&self) -> Result<&Remnants> {
        if let Some(known) = self.remnants.get() {
            return Ok(known);
        }
        let found = Remnants::of(self)?;
        Ok(self.remnants.get_or_init(|| found))
    }
}

impl Remnants {
    fn of(image: &Image<'_>) -> Result<Self> {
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
}

/// Takes from the image of its time all that the file's inode held.
fn remember(then: &Image<'_>, remnant: &Remnant) -> Result<Metadata> {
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
