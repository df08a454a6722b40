//! Follows paths in a tree, with its root as that of absolute links.

use fsaudit_formats::{Namespace, resolve};

use crate::{Body, NodeId, Tree};

impl Tree {
    /// What `path` leads to, through all symbolic links.
    pub(crate) fn resolve(&self, path: &[u8]) -> Option<NodeId> {
        self.walk(&mut vec![Self::ROOT], path)
    }

    /// Steps into `name`. `way` has the directories from the root on. None unless that ends in a
    /// directory.
    pub(crate) fn follow(&self, way: &mut Vec<NodeId>, name: &[u8]) -> Option<NodeId> {
        self.walk(way, name)
            .filter(|&node| self[node].is_directory())
    }

    fn walk(&self, way: &mut Vec<NodeId>, path: &[u8]) -> Option<NodeId> {
        let start = way.len().checked_sub(1)?;
        let end = resolve(&mut Way(self, way), start, path, true).ok()?;
        way.truncate(end + 1);
        way.last().copied()
    }
}

/// A tree has no `..`, so a file is known by its place in the list of nodes from the root on.
struct Way<'a>(&'a Tree, &'a mut Vec<NodeId>);

impl Namespace for Way<'_> {
    type Error = ();
    type Node = usize;

    fn root(&self) -> usize {
        0
    }

    fn child(&mut self, depth: usize, name: &[u8]) -> Result<usize, ()> {
        let Self(tree, way) = self;
        let children = tree[way[depth]].children().ok_or(())?;
        match name {
            b"." => Ok(depth),
            b".." => depth.checked_sub(1).ok_or(()),
            _ => {
                way.splice(depth + 1.., [*children.get(name).ok_or(())?]);
                Ok(depth + 1)
            }
        }
    }

    fn link_target(&mut self, depth: usize, _: &[u8]) -> Result<Option<Vec<u8>>, ()> {
        match self.0[self.1[depth]].body() {
            // A target that ends in a slash must be a directory.
            Body::Symlink(target) if target.ends_with(b"/") => {
                Ok(Some([target, &b"."[..]].concat()))
            }
            Body::Symlink(target) => Ok(Some(target.clone())),
            _ => Ok(None),
        }
    }

    fn too_many_links(&self) {}
}
