//! Adds the deleted files that the journal or an old inode table remembers.

use std::collections::VecDeque;
use std::sync::Arc;

use foldhash::HashMap;
use fsaudit_dumper::files::{Remnant, RemnantName, Remnants};
use fsaudit_formats::{InodeNo, join, split};

use super::admission::Wanted;
use super::collect::Collector;
use super::node;
use crate::error::Result;
use crate::{Body, NodeId, Note, Tree};

/// The names whose directories have no place in the tree yet, by those.
type Waiting<'a> = HashMap<InodeNo, Vec<(&'a Remnant, &'a RemnantName)>>;

/// Where a remnant goes.
struct Place<'a> {
    parent: NodeId,
    parent_path: &'a [u8],
    name: &'a [u8],
}

impl Collector {
    pub(super) fn add_remnants(&mut self) -> Result<()> {
        let image = Arc::clone(&self.reader.admission.lister.image);
        let past = image.past()?;
        let mut remnants = Remnants::of(&image, &past)?;
        let all: Vec<_> = remnants.iter().cloned().collect();
        let mut waiting = Waiting::default();
        for remnant in &all {
            for name in &remnant.names {
                waiting
                    .entry(name.directory)
                    .or_default()
                    .push((remnant, name));
            }
        }
        let mut placed: Vec<_> = waiting.keys().copied().collect();
        placed.retain(|directory| self.nodes.contains_key(directory));
        placed.sort();
        self.fill(&mut remnants, &mut waiting, placed.into())?;

        // Those without any name come first, since they bring others with their names.
        let (nameless, named): (Vec<_>, Vec<_>) = all.iter().partition(|it| it.names.is_empty());
        for remnant in nameless.into_iter().chain(named) {
            if self.reader.admission.named.contains(remnant.inode.0) {
                continue;
            }
            let Some((parent, parent_path)) = self.lost_and_found() else {
                break;
            };
            let name = format!("#{}", remnant.inode).into_bytes();
            let place = Place {
                parent,
                parent_path: &parent_path,
                name: &name,
            };
            self.add_remnant(&mut remnants, remnant, place)?;
            self.fill(&mut remnants, &mut waiting, [remnant.inode].into())?;
        }
        Ok(())
    }

    /// Its node and path, if what no path leads to is wanted.
    fn lost_and_found(&mut self) -> Option<(NodeId, Vec<u8>)> {
        let folder = self.reader.rescue.as_ref()?;
        let node = match self.tree.child(Tree::ROOT, &folder.name) {
            Some(node) => node,
            None => self.tree.add(Tree::ROOT, &folder.name, folder.node.clone()),
        };
        Some((node, join(b"", &folder.name)))
    }

    /// Gives `directories` their deleted entries, and those theirs.
    fn fill(
        &mut self,
        remnants: &mut Remnants<'_>,
        waiting: &mut Waiting<'_>,
        mut directories: VecDeque<InodeNo>,
    ) -> Result<()> {
        while let Some(directory) = directories.pop_front() {
            let parent = self.nodes.get(&directory).copied();
            let Some(parent) = parent.filter(|&node| self.tree[node].is_directory()) else {
                continue;
            };
            for (remnant, name) in waiting.remove(&directory).unwrap_or_default() {
                let path = remnants.path_of(name);
                if path.len() > self.reader.admission.selection.longest_path() {
                    continue;
                }
                let place = Place {
                    parent,
                    parent_path: split(&path).0,
                    name: &name.name,
                };
                self.add_remnant(remnants, remnant, place)?;
                directories.push_back(remnant.inode);
            }
        }
        Ok(())
    }

    fn add_remnant(
        &mut self,
        remnants: &mut Remnants<'_>,
        remnant: &Remnant,
        Place {
            parent,
            parent_path,
            name,
        }: Place<'_>,
    ) -> Result<()> {
        let inode = remnant.inode;
        let wanted = Wanted {
            parent_path,
            name: name.to_vec(),
            inode,
        };
        let is_taken = |name: &[u8]| self.tree.child(parent, name).is_some();
        if let Some(&first) = self.nodes.get(&inode) {
            if !self.tree[first].is_directory() && self.tree.child(parent, name) != Some(first) {
                let name = self.reader.admission.usable_name(wanted, is_taken);
                self.tree.link(parent, &name, first);
            }
            return Ok(());
        }
        let bytes = &self.reader.admission.lister.bytes;
        let mut node = remnants.open(remnant, |then, file| node::read(then, bytes, file))??;
        if matches!(node.body, Body::Lost) {
            return Ok(());
        }
        node.body_doubt = remnant.doubt.map(str::to_owned);
        node.field_doubt = None;
        self.reader.admission.charge(inode, &mut node);
        let usable = self.reader.admission.usable_name(wanted, is_taken);
        self.reader
            .admission
            .note_doubts(&node, parent_path, &usable);
        self.reader.admission.named.insert(inode.0);
        let id = self.tree.add(parent, &usable, node);
        self.nodes.insert(inode, id);
        let origin = match remnant.is_from_journal() {
            true => "it is deleted, and comes from the journal",
            false => "it is left from an earlier file system",
        };
        self.reader
            .admission
            .notes
            .push(Note::remark(&join(parent_path, name), origin));
        Ok(())
    }
}
