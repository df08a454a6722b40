//! Follows paths in a tree, with its root as that of absolute links.

use crate::{Body, NodeId, Tree};

/// Linux's `MAXSYMLINKS`.
const LINK_LIMIT: usize = 40;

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
        let is_slash = |&byte: &u8| byte == b'/';
        let mut pending: Vec<_> = path.rsplit(is_slash).collect();
        let mut links = 0;
        while let Some(name) = pending.pop() {
            match name {
                b"" | b"." => continue,
                b".." => {
                    way.pop();
                    way.last()?;
                    continue;
                }
                _ => {}
            }
            let child = self.child(*way.last()?, name)?;
            match self[child].body() {
                Body::Directory(_) => way.push(child),
                Body::Symlink(_) if links == LINK_LIMIT => return None,
                Body::Symlink(target) => {
                    links += 1;
                    if target.starts_with(b"/") {
                        way.truncate(1);
                    }
                    pending.extend(target.rsplit(is_slash));
                }
                _ => return pending.is_empty().then_some(child),
            }
        }
        way.last().copied()
    }
}
