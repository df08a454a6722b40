//! What an edit was asked to do, in terms of names and files.

use std::collections::BTreeMap;

use foldhash::HashMap;
use fsaudit_dumper::files::Metadata;
use fsaudit_formats::InodeNo;
use fsaudit_formats::rows::FileKind;
use fsaudit_tree::{NodeId, Tree};

/// A tree's place among those of an intent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct TreeNo(pub(super) usize);

/// What a name is to lead to.
#[derive(Clone, Copy, Debug)]
pub enum Wanted {
    /// The inode that it led to before.
    Kept(InodeNo),
    /// A node of a tree, and all that is under it.
    Node(TreeNo, NodeId),
    /// A new file that is like this old one.
    CopyOf(InodeNo),
    /// The file that holds the counters of ext2s.
    Counters,
}

/// Whatever it does not mention is to stay as it is.
#[derive(Default)]
pub struct Intent {
    pub(super) trees: Vec<Tree>,
    /// By directory, the names that are given or taken away.
    pub(super) names: HashMap<InodeNo, BTreeMap<Vec<u8>, Option<Wanted>>>,
    /// How many names each inode loses.
    unlinked: HashMap<InodeNo, u32>,
}

impl Intent {
    pub fn keep_tree(&mut self, tree: &Tree) -> TreeNo {
        self.trees.push(tree.clone());
        TreeNo(self.trees.len() - 1)
    }

    pub fn give_name(&mut self, directory: InodeNo, name: &[u8], wanted: Wanted) {
        let names = self.names.entry(directory).or_default();
        names.insert(name.to_vec(), Some(wanted));
    }

    /// `unlinked` has the inode of that name, and that of every name under it.
    pub fn remove_name(&mut self, directory: InodeNo, name: &[u8], unlinked: &[InodeNo]) {
        let names = self.names.entry(directory).or_default();
        names.insert(name.to_vec(), None);
        for &inode in unlinked {
            *self.unlinked.entry(inode).or_default() += 1;
            // Its number may go to another directory.
            self.names.remove(&inode);
        }
    }

    /// Whether a file from before the edit loses its last name.
    pub(super) fn removes(&self, file: &Metadata) -> bool {
        let unlinked = self.unlinked.get(&file.inode());
        unlinked.is_some_and(|&names| file.kind() == FileKind::Directory || names >= file.links())
    }
}
