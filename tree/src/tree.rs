//! Nodes, and the names that lead to them.

use std::ops::{Index, IndexMut};

use fsaudit_formats::FileTime;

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
    /// Those that have lost all their names stay.
    nodes: Vec<Node>,
    pub(crate) medium: Medium,
    pub(crate) notes: Vec<Note>,
}

impl Tree {
    /// The node that all paths start from.
    pub const ROOT: NodeId = NodeId(0);

    /// A root without entries. Directories that are implied later get its time.
    pub fn empty(time: FileTime) -> Self {
        Self::of(Node::directory(Node::USUAL_PERMISSIONS, time))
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

    /// What its sources had that it does not have as it was.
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
        mut visit: impl FnMut(&[u8], NodeId) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut path = Vec::new();
        visit(&path, Self::ROOT)?;
        // For each open directory, the length of its path and its remaining entries.
        let mut open = Vec::from_iter(self.root().children().map(|children| (0, children.iter())));
        while let Some((length, entries)) = open.last_mut() {
            let Some((name, &child)) = entries.next() else {
                open.pop();
                continue;
            };
            path.truncate(*length);
            path.push(b'/');
            path.extend(name);
            visit(&path, child)?;
            open.extend(
                self[child]
                    .children()
                    .map(|children| (path.len(), children.iter())),
            );
        }
        Ok(())
    }

    /// For each node, by its number, how many entries name it. The root counts one.
    pub fn count_names(&self) -> Vec<u32> {
        let mut names = vec![0; self.nodes.len()];
        let mut pending = vec![Self::ROOT];
        while let Some(node) = pending.pop() {
            names[node.0] += 1;
            pending.extend(self[node].children().into_iter().flat_map(Children::values));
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

    /// Adds `node` to the directory `parent`, in place of whatever has that name.
    pub fn add(&mut self, parent: NodeId, name: &[u8], node: Node) -> NodeId {
        let id = NodeId(self.nodes.len());
        self.nodes.push(node);
        self.link(parent, name, id);
        id
    }

    pub(crate) fn link(&mut self, parent: NodeId, name: &[u8], child: NodeId) {
        if let Some(children) = self.children_mut(parent) {
            children.insert(name.to_vec(), child);
        }
    }

    pub(crate) fn children_mut(&mut self, directory: NodeId) -> Option<&mut Children> {
        if let Body::Directory(children) = &mut self[directory].body {
            Some(children)
        } else {
            None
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
