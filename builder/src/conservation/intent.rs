//! What an edit was asked to do, in terms of names and files.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use fsaudit_dumper::Image;
use fsaudit_dumper::files::Metadata;
use fsaudit_formats::ext::{UserInodes, refmap};
use fsaudit_formats::rows::{FileKind, FileSystem, RowSource};
use fsaudit_formats::{InodeNo, ReadError};
use fsaudit_tree::{Body, Content, NodeId, Tree};

use crate::Amendment;
use crate::error::Result;

/// A tree's place among those of an intent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TreeNo(pub(super) usize);

/// What a name is to lead to.
#[derive(Clone, Copy, Debug)]
pub enum Wanted {
    /// The inode that the name led to before.
    Kept(InodeNo),
    /// A node of a tree, and all that is under it.
    Node(TreeNo, NodeId),
    /// A new file that is like this old one.
    CopyOf(InodeNo),
    /// The file that holds the counters of ext2s.
    Counters,
}

/// What an edit is asked to do. Whatever an intent does not mention is to stay as it is.
#[derive(Default)]
pub struct Intent {
    pub(super) trees: Vec<Tree>,
    /// By directory, the names that are given or taken away.
    pub(super) names: HashMap<InodeNo, BTreeMap<Vec<u8>, Option<Wanted>>>,
    /// How many names each inode loses.
    unlinked: HashMap<InodeNo, u32>,
    /// How many names each old inode gains.
    linked: HashMap<InodeNo, u32>,
    /// What each new inode was made from.
    origins: HashMap<InodeNo, Wanted>,
    pub(super) amendments: HashMap<InodeNo, Amendment>,
}

impl Intent {
    /// The number that the next tree gets.
    pub fn next_tree(&self) -> TreeNo {
        TreeNo(self.trees.len())
    }

    pub fn keep_tree(&mut self, tree: Tree) {
        self.trees.push(tree);
    }

    /// The content that the edit gives an inode, if it gives it any.
    pub fn content_of(&self, inode: InodeNo) -> Option<Arc<Content>> {
        let amended = self.amendments.get(&inode);
        (amended.and_then(|it| it.content.clone())).or_else(|| match *self.origins.get(&inode)? {
            Wanted::Node(tree, node) => match self.trees[tree.0][node].body() {
                Body::File(content) => Some(Arc::clone(content)),
                _ => None,
            },
            _ => None,
        })
    }

    pub fn give_name(&mut self, directory: InodeNo, name: &[u8], wanted: Wanted) {
        let names = self.names.entry(directory).or_default();
        names.insert(name.to_vec(), Some(wanted));
    }

    pub fn note_origin(&mut self, inode: InodeNo, origin: Wanted) {
        self.origins.insert(inode, origin);
        self.amendments.remove(&inode);
    }

    /// Gives a file that exists a name, in place of another or beside it.
    pub fn give_name_to(&mut self, directory: InodeNo, name: &[u8], inode: InodeNo) {
        let origin = self.origins.get(&inode).copied();
        self.give_name(directory, name, origin.unwrap_or(Wanted::Kept(inode)));
    }

    /// Counts one more name of `inode`.
    pub fn note_link(&mut self, inode: InodeNo) {
        if !self.origins.contains_key(&inode) {
            *self.linked.entry(inode).or_default() += 1;
        }
    }

    /// A time and a content from an earlier amendment still hold, unless this one has its own.
    pub fn amend(&mut self, inode: InodeNo, mut amendment: Amendment) {
        if let Some(earlier) = self.amendments.remove(&inode) {
            amendment.time = amendment.time.or(earlier.time);
            amendment.content = amendment.content.or(earlier.content);
        }
        self.amendments.insert(inode, amendment);
    }

    /// Takes `name` away. `unlinked` has the inode of that name, and that of every name under it.
    pub fn remove_name(&mut self, directory: InodeNo, name: &[u8], unlinked: &[InodeNo]) {
        let names = self.names.entry(directory).or_default();
        names.insert(name.to_vec(), None);
        for &inode in unlinked {
            *self.unlinked.entry(inode).or_default() += 1;
            // The freed inode's number may go to another directory.
            self.names.remove(&inode);
        }
    }

    /// Whether a file from before the edit loses its last name.
    pub(super) fn removes(&self, file: &Metadata) -> bool {
        let unlinked = self.unlinked.get(&file.inode());
        let links = file.links() + self.linked.get(&file.inode()).unwrap_or(&0);
        unlinked.is_some_and(|&names| file.kind() == FileKind::Directory || names >= links)
    }
}

/// The inodes that a write must conserve: the root, and all that are not reserved or a system file.
pub struct UserFiles {
    root: InodeNo,
    others: UserInodes,
}

impl UserFiles {
    pub fn of(image: &Image<'_>) -> Result<Self> {
        let mut others = UserInodes::of(image.volume());
        if is_ext2s(image) {
            match image.metadata(refmap::FILE_NAME) {
                Ok(counters) => others.system.push(counters.inode()),
                Err(ReadError::File(_)) => {}
                Err(error) => return Err(error.into()),
            }
        }
        let root = image.root();
        Ok(Self { root, others })
    }

    pub fn contains(&self, inode: InodeNo) -> bool {
        inode == self.root || self.others.contains(inode)
    }
}

pub(super) fn is_ext2s(image: &Image<'_>) -> bool {
    image.volume().file_system() == FileSystem::Ext2s
}
