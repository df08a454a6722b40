//! Reads the files of an image, damaged or not.

mod admission;
mod collect;

mod limits;
mod links;
mod listing;
mod node;
mod reader;
mod rescue;
mod selection;

use std::io::Write;
use std::sync::Arc;

use fsaudit_dumper::Image;

use crate::error::Result;
use crate::tree::Stream;
use crate::{Note, Tree, tar};
use collect::Collector;
use reader::Reader;

pub use selection::Selection;

impl Tree {
    /// Reads the files of an image. Whatever is damaged has a doubt, and one of the
    /// [notes](Tree::notes).
    pub fn from_image(image: &Arc<Image<'static>>, selection: &Selection) -> Result<Self> {
        let mut collector = Collector::of(image, selection)?;
        if selection.deleted {
            collector.add_nameless_deleted()?;
        }
        Ok(collector.finish())
    }
}

/// The files that [`Tree::from_image`] gives, read only as they are needed. Memory then follows the
/// widest directory and the hard links, unless deleted files are among them.
pub struct ImageFiles(Supply);

enum Supply {
    Unread(Box<Reader>),
    /// A deleted file's place is known only when all others have theirs.
    Read(Tree),
}

impl ImageFiles {
    /// Fails if the selected path is not there.
    pub fn open(image: &Arc<Image<'static>>, selection: &Selection) -> Result<Self> {
        Ok(Self(match selection.deleted {
            true => Supply::Read(Tree::from_image(image, selection)?),
            false => Supply::Unread(Box::new(Reader::open(image, selection)?.with_links()?)),
        }))
    }

    /// Writes them as a pax archive, and returns what that cannot hold. This uses them up.
    pub fn write_tar(&mut self, out: &mut dyn Write) -> Result<Vec<Note>> {
        match &mut self.0 {
            Supply::Unread(reader) => tar::write(reader.by_ref(), out),
            Supply::Read(tree) => tree.write_tar(out),
        }
    }

    /// What [`Tree::notes`] would have. Files that were not written are read for this too.
    pub fn into_notes(self) -> Result<Vec<Note>> {
        match self.0 {
            Supply::Unread(mut reader) => {
                while reader.next_entry()?.is_some() {}
                Ok(reader.admission.notes)
            }
            Supply::Read(tree) => Ok(tree.notes),
        }
    }
}

/// All files that a path leads to.
pub(crate) fn stream<'a>(image: &Arc<Image<'static>>) -> Result<Stream<'a>> {
    let mut reader = Reader::open(image, &Selection::default())?.with_links()?;
    Ok(Stream {
        medium: reader.medium(),
        entries: Box::new(std::iter::from_fn(move || reader.next_entry().transpose())),
    })
}
