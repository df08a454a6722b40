//! Finds the files that no path leads to, and gives them names in `lost+found`, as e2fsck would.

use foldhash::HashSet;
use fsaudit_formats::InodeNo;
use fsaudit_formats::ext::inode::system_files;
use fsaudit_formats::rows::{InodeRows, RowSource, each_inode};

use super::Reader;
use super::node::has_remains;
use crate::error::Result;
use crate::{Node, NodeId, Note, Tree};

const LOST_AND_FOUND: &[u8] = b"lost+found";
const LOST_AND_FOUND_PERMISSIONS: u16 = 0o700;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Stray {
    /// Those that no other stray lists come first, since they bring the others with their names.
    is_listed: bool,
    is_deleted: bool,
    inode: InodeNo,
}

impl Reader<'_> {
    /// Takes those that are in use, or else those that are deleted.
    pub(super) fn rescue(&mut self, of_deleted: bool) -> Result<()> {
        for Stray {
            inode, is_deleted, ..
        } in self.strays()?
        {
            if self.nodes.contains_key(&inode) || is_deleted != of_deleted {
                continue;
            }
            let metadata = self.image.metadata(inode)?;
            let node = self.lister.node_of(&metadata)?;
            if is_deleted && (!has_remains(&node) || (node.is_directory() && metadata.size() == 0))
            {
                continue;
            }
            let name = format!("#{inode}").into_bytes();
            let (folder, path) = self.lost_and_found();
            if !is_deleted {
                self.tree.notes.push(Note::damage(
                    &fsaudit_base::path::join(&path, &name),
                    "no path leads to it",
                ));
            }
            self.add(folder, &path, &name, (&metadata).into(), node);
            self.list_all()?;
        }
        Ok(())
    }

    fn strays(&self) -> Result<Vec<Stray>> {
        let volume = self.image.volume();
        let first_inode = volume
            .superblock
            .as_ref()
            .map_or(InodeNo::NONE, |row| row.first_inode);
        let system = volume.ext.as_ref().map(system_files).unwrap_or_default();
        let mut strays = Vec::new();
        let mut listed = HashSet::default();
        let visit = |rows: &InodeRows| {
            let inode = rows.number;
            let is_ordinary =
                inode >= first_inode && rows.ea_inode.is_none() && !system.contains(&inode);
            // An orphan is as good as deleted.
            let is_deleted = rows.inode.as_ref().is_none_or(|row| row.links == 0);
            let has_mode =
                rows.inode.is_some() || rows.deleted.as_ref().is_some_and(|row| row.mode.0 != 0);
            if is_ordinary
                && has_mode
                && !self.nodes.contains_key(&inode)
                && (self.selection.deleted || !is_deleted)
            {
                strays.push(Stray {
                    is_listed: false,
                    is_deleted,
                    inode,
                });
                listed.extend(
                    rows.named_entries()
                        .filter_map(|entry| entry.target.inode()),
                );
            }
        };
        each_inode(self.image, visit).map_err(fsaudit_dumper::Error::from)?;
        for stray in &mut strays {
            stray.is_listed = listed.contains(&stray.inode);
        }
        strays.sort();
        Ok(strays)
    }

    /// It gets another name if a file has the usual one.
    pub(super) fn lost_and_found(&mut self) -> (NodeId, Vec<u8>) {
        let mut name = LOST_AND_FOUND.to_vec();
        while self
            .tree
            .child(Tree::ROOT, &name)
            .is_some_and(|node| !self.tree[node].is_directory())
        {
            name.push(b'_');
        }
        let folder = self.tree.child(Tree::ROOT, &name).unwrap_or_else(|| {
            let directory = Node::directory(LOST_AND_FOUND_PERMISSIONS, self.tree.root().modified);
            self.tree.add(Tree::ROOT, &name, directory)
        });
        (folder, fsaudit_base::path::join(b"", &name))
    }
}
