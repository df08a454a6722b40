//! The deleted files that the journal or an old inode table still describes.

use std::collections::BTreeMap;

use fsaudit_dumper::Image;
use fsaudit_dumper::files::{NameIndex, Remnants};
use fsaudit_formats::rows::{FileKind, InodeRows, Volume};
use fsaudit_formats::{InodeNo, ReadError};

use super::hash::Hasher;
use super::record::{Record, Times, times_of};

/// A file as it was when it was last whole.
pub struct Remembered {
    rows: InodeRows,
    times: Times,
    paths: Vec<Vec<u8>>,
    sha256: Option<String>,
}

impl Remembered {
    pub fn records<'a>(&'a self, volume: &'a Volume) -> impl Iterator<Item = Record<'a>> {
        self.paths.iter().map(|path| Record {
            path,
            sha256: self.sha256.as_deref(),
            is_deleted: true,
            times: self.times,
            ..Record::of(&self.rows, volume)
        })
    }
}

pub fn all_of(
    image: &Image<'_>,
    hasher: Option<&Hasher>,
) -> Result<BTreeMap<InodeNo, Remembered>, ReadError> {
    let past = image.past()?;
    let mut remnants = Remnants::of(image, &past)?;
    let mut all = BTreeMap::new();
    for remnant in remnants.iter().cloned().collect::<Vec<_>>() {
        let mut paths: Vec<_> = remnant
            .names
            .iter()
            .map(|it| remnants.path_of(it))
            .collect();
        if paths.is_empty() {
            paths.push(NameIndex::stand_in(remnant.inode));
        }
        let hasher = hasher.filter(|_| remnant.kind == FileKind::File && remnant.doubt.is_none());
        let file = remnants.open(&remnant, |then, file| {
            let rows = then.inode(file.inode())?;
            let sha256 = hasher.and_then(|hasher| hasher.hash(then, &rows).ok());
            Ok::<_, ReadError>(Remembered {
                rows,
                times: times_of(file),
                paths,
                sha256,
            })
        })??;
        all.insert(remnant.inode, file);
    }
    Ok(all)
}
