//! Gathers the files of an image into a tree.

use std::sync::Arc;

use foldhash::HashMap;
use fsaudit_dumper::Image;
use fsaudit_formats::InodeNo;

use super::reader::Reader;
use super::selection::Selection;
use crate::error::Result;
use crate::tree::StreamedFile;
use crate::{NodeId, Tree};

pub(super) struct Collector {
    pub reader: Reader,
    pub tree: Tree,
    pub nodes: HashMap<InodeNo, NodeId>,
}

impl Collector {
    pub fn of(image: &Arc<Image<'static>>, selection: &Selection) -> Result<Self> {
        let reader = Reader::open(image, selection)?;
        let mut tree = Tree::empty(Default::default());
        tree.medium = reader.medium();
        let mut collector = Self {
            reader,
            tree,
            nodes: HashMap::default(),
        };
        collector.drain()?;
        Ok(collector)
    }

    /// Adds the deleted files that no name has led to.
    pub fn add_nameless_deleted(&mut self) -> Result<()> {
        let Some(rescue) = &mut self.reader.rescue else {
            return Ok(());
        };
        let node = self.tree.child(Tree::ROOT, &rescue.name);
        let children = node.and_then(|node| self.tree[node].children());
        rescue
            .taken
            .extend(children.into_iter().flat_map(|it| it.keys().cloned()));
        rescue.begin_again_with_deleted();
        self.drain()
    }

    pub fn finish(mut self) -> Tree {
        self.tree.notes = self.reader.admission.notes;
        self.tree
    }

    fn drain(&mut self) -> Result<()> {
        // For each depth, the latest node.
        let mut ancestors = vec![Tree::ROOT];
        while let Some(entry) = self.reader.next_entry()? {
            ancestors.truncate(entry.depth);
            let inode = entry.node.inode;
            let node = self.add(ancestors.last().copied(), entry);
            self.nodes.extend(inode.map(|inode| (inode, node)));
            ancestors.push(node);
        }
        Ok(())
    }

    fn add(
        &mut self,
        parent: Option<NodeId>,
        StreamedFile { name, node, .. }: StreamedFile<'_>,
    ) -> NodeId {
        let Some(parent) = parent else {
            self.tree[Tree::ROOT] = node.into_owned();
            return Tree::ROOT;
        };
        // `lost+found` comes again with the strays.
        if let Some(same) = self.tree.child(parent, &name) {
            return same;
        }
        match node.inode.and_then(|inode| self.nodes.get(&inode)) {
            Some(&first) => {
                self.tree.link(parent, &name, first);
                first
            }
            None => self.tree.add(parent, &name, node.into_owned()),
        }
    }
}
