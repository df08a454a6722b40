//! A tree: its nodes, and the names that lead to them.
//!
//! A [`FileStream`] hands out the files of a tree or an image, one name at a time. The root comes
//! first, a directory before what is in it, and the entries of each in the order of their names.
//! Two streams can thus be compared, and one archived, without all of it in memory.

use std::borrow::Cow;
use std::ops::{Index, IndexMut};

use fsaudit_formats::{Convert, CurrentPath, FileTime};

use crate::error::Result;
use crate::{Body, Children, Node, NodeId, Note, Owner};

/// What a tree was read from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Medium {
    #[default]
    Host,
    Ext,
    Ext2s,
    MiniVsfs,
}

/// A tree of files.
///
/// Whatever its source, each name in it is one that a folder can hold, and each directory has one
/// name. Nothing that is written from it can thus lead out of its root.
#[derive(Clone, Debug)]
pub struct Tree {
    /// The nodes that have lost all their names stay.
    nodes: Vec<Node>,
    pub(crate) medium: Medium,
    pub(crate) notes: Vec<Note>,
}

impl Tree {
    /// The node that all paths start from.
    pub const ROOT: NodeId = NodeId(0);

    /// A root without entries. Directories that are implied later get its time.
    pub fn empty(time: FileTime) -> Self {
        Self::of(Node::usual_directory(time))
    }

    /// A tree of one node.
    pub fn of(root: Node) -> Self {
        Self {
            nodes: vec![root.detached()],
            medium: Medium::Host,
            notes: Vec::new(),
        }
    }

    /// The node that all paths start from.
    pub fn root(&self) -> &Node {
        &self[Self::ROOT]
    }

    /// What the tree's sources had that it does not have as it was.
    pub fn notes(&self) -> &[Note] {
        &self.notes
    }

    /// The entry of `parent` that has this name.
    pub fn child(&self, parent: NodeId, name: &[u8]) -> Option<NodeId> {
        self[parent].children()?.get(name).copied()
    }

    /// Gives every node to `owner`.
    pub fn give_to(&mut self, owner: Owner) {
        for node in &mut self.nodes {
            node.owner = owner;
        }
    }

    /// Takes all extended attributes away.
    pub fn remove_attributes(&mut self) {
        for node in &mut self.nodes {
            node.attributes.clear();
        }
    }

    /// Calls `visit` with each path and its node, a directory before what is in it. Paths start
    /// with a slash, but that of the root is empty.
    pub fn each_path<E>(
        &self,
        mut visit: impl FnMut(&[u8], NodeId) -> std::result::Result<(), E>,
    ) -> std::result::Result<(), E> {
        let mut path = CurrentPath::default();
        self.depth_first()
            .try_for_each(|(depth, name, node)| visit(path.move_to(depth, name), node))
    }

    /// The root, and then each name with its depth and its node, a directory before what is in it.
    fn depth_first(&self) -> impl Iterator<Item = (usize, &[u8], NodeId)> {
        // For each open directory, its remaining entries.
        let mut open = Vec::from_iter(self.root().children().map(Children::iter));
        let below = std::iter::from_fn(move || {
            loop {
                let Some((name, &node)) = open.last_mut()?.next() else {
                    open.pop();
                    continue;
                };
                let depth = open.len();
                open.extend(self[node].children().map(Children::iter));
                return Some((depth, &name[..], node));
            }
        });
        std::iter::once((0, &b""[..], Self::ROOT)).chain(below)
    }

    /// For each node, by its number, how many entries name it. The root counts one.
    pub fn count_names(&self) -> Vec<u32> {
        let mut names = vec![0; self.nodes.len()];
        let mut pending = vec![Self::ROOT];
        while let Some(node) = pending.pop() {
            names[node.0] += 1;
            pending.extend(self[node].entries().map(|(_, child)| child));
        }
        names
    }

    /// The nodes that have a name.
    pub fn named_nodes(&self) -> impl Iterator<Item = &Node> {
        let counted = self.nodes.iter().zip(self.count_names());
        counted
            .filter(|&(_, names)| names > 0)
            .map(|(node, _)| node)
    }

    /// The number that the next node will get.
    pub(crate) fn next_node(&self) -> NodeId {
        NodeId(self.nodes.len())
    }

    /// Adds `node` to the directory `parent`, in place of whatever has that name.
    pub fn add(&mut self, parent: NodeId, name: &[u8], node: Node) -> NodeId {
        let id = self.next_node();
        self.nodes.push(node);
        self.link(parent, name, id)
    }

    /// Gives `child` a name in `parent`, and returns `child`.
    pub(crate) fn link(&mut self, parent: NodeId, name: &[u8], child: NodeId) -> NodeId {
        if let Some(children) = self.children_mut(parent) {
            children.insert(name.to_vec(), child);
        }
        child
    }

    pub(crate) fn unlink(&mut self, parent: NodeId, name: &[u8]) {
        self.children_mut(parent).and_then(|it| it.remove(name));
    }

    pub(crate) fn children_mut(&mut self, directory: NodeId) -> Option<&mut Children> {
        if let Body::Directory(children) = &mut self[directory].body {
            Some(children)
        } else {
            None
        }
    }

    pub(crate) fn stream(&self) -> FileStream<'_> {
        let names = self.count_names();
        let entry = move |(depth, name, node): (_, _, NodeId)| StreamedFile {
            depth,
            name: Cow::Borrowed(name),
            node: Cow::Borrowed(&self[node]),
            child_count: self[node].children().map_or(0, Children::len),
            link: (names[node.0] > 1).then_some(LinkId(node.0.to_u64())),
        };
        FileStream {
            medium: self.medium,
            entries: Box::new(self.depth_first().map(entry).map(Ok)),
        }
    }
}

impl Index<NodeId> for Tree {
    type Output = Node;

    fn index(&self, id: NodeId) -> &Node {
        &self.nodes[id.0]
    }
}

impl IndexMut<NodeId> for Tree {
    fn index_mut(&mut self, id: NodeId) -> &mut Node {
        &mut self.nodes[id.0]
    }
}

/// So many items are read ahead while as many are being used.
const ITEMS_PER_ROUND: usize = 2048;

/// Tells a file that has several names from the others of its stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct LinkId(pub u64);

/// One name, and the file that it leads to.
pub(crate) struct StreamedFile<'a> {
    /// 0 for the root.
    pub depth: usize,
    pub name: Cow<'a, [u8]>,
    /// The node of a directory may lack its children.
    pub node: Cow<'a, Node>,
    /// How many entries the file has, if it is a directory.
    pub child_count: usize,
    /// Absent if the file surely has no other name.
    pub link: Option<LinkId>,
}

/// Entries, with what they were read from.
pub(crate) struct FileStream<'a> {
    pub medium: Medium,
    pub entries: Box<dyn Iterator<Item = Result<StreamedFile<'a>>> + Send + 'a>,
}

/// Hands `consume` some items at a time, while another thread reads the next. Here the reading is
/// the slow part, and [`in_order`](fsaudit_formats::in_order) would not overlap that with
/// `consume`.
pub(crate) fn in_rounds<T: Send>(
    mut items: impl Iterator<Item = Result<T>> + Send,
    mut consume: impl FnMut(Vec<T>) -> Result<()>,
) -> Result<()> {
    let mut read = || -> Result<Vec<T>> { items.by_ref().take(ITEMS_PER_ROUND).collect() };
    let mut round = read()?;
    while round.len() == ITEMS_PER_ROUND {
        let mut next = Ok(Vec::new());
        rayon::in_place_scope(|scope| {
            scope.spawn(|_| next = read());
            consume(round)
        })?;
        round = next?;
    }
    consume(round)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounds_have_every_item_in_order() {
        for count in [0, 1, ITEMS_PER_ROUND, 2 * ITEMS_PER_ROUND + 1] {
            let mut seen = Vec::new();
            let keep = |round: Vec<usize>| {
                seen.extend(round);
                Ok(())
            };
            in_rounds((0..count).map(Ok), keep).unwrap();
            assert!(seen.into_iter().eq(0..count));
        }
    }
}
