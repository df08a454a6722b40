//! Reads the files of an image, damaged or not.

mod admission;
mod node;
mod rescue;
mod walk;

use std::io::Write;
use std::sync::Arc;

use foldhash::HashMap;
use fsaudit_dumper::Image;
use fsaudit_formats::InodeNo;
use fsaudit_formats::rows::{FileSystem, RowSource};

use crate::error::Result;
use crate::tree::{FileStream, Medium};
use crate::{NodeId, Note, Tree, tar};
use walk::FileWalk;

pub use admission::Selection;

impl Tree {
    /// Reads the files of an image. Whatever is damaged has a doubt, and one of the
    /// [notes](Tree::notes).
    pub fn from_image(image: &Arc<Image<'static>>, selection: &Selection) -> Result<Self> {
        let mut walk = FileWalk::open(image, selection)?;
        let mut tree = Self::empty(Default::default());
        let mut nodes = HashMap::default();
        tree.add_walked(&mut walk, &mut nodes)?;
        // The deleted files that no name has led to come last.
        if selection.deleted
            && let Some(rescue) = &mut walk.rescue
        {
            if let Some(lost_and_found) = tree.child(Self::ROOT, &rescue.name) {
                let names = tree[lost_and_found]
                    .entries()
                    .map(|(name, _)| name.to_vec());
                rescue.taken.extend(names);
            }
            rescue.begin_again_with_deleted();
            tree.add_walked(&mut walk, &mut nodes)?;
        }
        (tree.medium, tree.notes) = (medium(image), walk.admission.notes);
        Ok(tree)
    }

    /// Adds all the files that `walk` has left. `nodes` has the node of each inode so far.
    fn add_walked(
        &mut self,
        walk: &mut FileWalk,
        nodes: &mut HashMap<InodeNo, NodeId>,
    ) -> Result<()> {
        // For each depth, the latest node.
        let mut ancestors = vec![Self::ROOT];
        for file in walk {
            let file = file?;
            ancestors.truncate(file.depth);
            let (name, inode) = (&file.name, file.node.inode);
            let first = inode.and_then(|inode| nodes.get(&inode));
            let node = match ancestors.last() {
                None => {
                    self[Self::ROOT] = file.node.into_owned();
                    Self::ROOT
                }
                Some(&parent) => match (self.child(parent, name), first) {
                    // `lost+found` comes again with the strays.
                    (Some(same), _) => same,
                    (None, Some(&first)) => self.link(parent, name, first),
                    (None, None) => self.add(parent, name, file.node.into_owned()),
                },
            };
            nodes.extend(inode.map(|inode| (inode, node)));
            ancestors.push(node);
        }
        Ok(())
    }
}

/// The files that [`Tree::from_image`] gives, read only as they are needed. Memory then follows the
/// widest directory and the hard links, unless deleted files are among them.
pub struct ImageFiles(Supply);

enum Supply {
    Unread(Box<FileWalk>),
    /// A deleted file's place is known only when all others have theirs.
    Read(Tree),
}

impl ImageFiles {
    /// Fails if the selected path is not there.
    pub fn open(image: &Arc<Image<'static>>, selection: &Selection) -> Result<Self> {
        Ok(Self(match selection.deleted {
            true => Supply::Read(Tree::from_image(image, selection)?),
            false => Supply::Unread(Box::new(FileWalk::open(image, selection)?.with_links()?)),
        }))
    }

    /// Writes the files as a pax archive, and returns what that cannot hold. This uses them up.
    pub fn write_tar(&mut self, out: &mut dyn Write) -> Result<Vec<Note>> {
        match &mut self.0 {
            Supply::Unread(walk) => tar::write(walk.by_ref(), out),
            Supply::Read(tree) => tree.write_tar(out),
        }
    }

    /// What [`Tree::notes`] would have. Files that were not written are read for this too.
    pub fn into_notes(self) -> Result<Vec<Note>> {
        match self.0 {
            Supply::Unread(mut walk) => {
                walk.try_for_each(|file| file.map(drop))?;
                Ok(walk.admission.notes)
            }
            Supply::Read(tree) => Ok(tree.notes),
        }
    }
}

/// All files that a path leads to.
pub(crate) fn stream<'a>(image: &Arc<Image<'static>>) -> Result<FileStream<'a>> {
    let mut walk = FileWalk::open(image, &Selection::default())?.with_links()?;
    Ok(FileStream {
        medium: medium(image),
        entries: Box::new(std::iter::from_fn(move || walk.next())),
    })
}

fn medium(image: &Image<'_>) -> Medium {
    match image.volume().file_system() {
        FileSystem::Ext2s => Medium::Ext2s,
        FileSystem::MiniVsfs => Medium::MiniVsfs,
        _ => Medium::Ext,
    }
}
