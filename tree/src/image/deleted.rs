//! Adds the deleted files that the journal or an old inode table remembers.

use std::collections::VecDeque;

use foldhash::HashMap;
use fsaudit_base::path::{join, split};
use fsaudit_dumper::files::{Remnant, RemnantName, Remnants};
use fsaudit_formats::InodeNo;

use super::{Reader, node};
use crate::error::Result;
use crate::{Body, NodeId, Note};

/// The names whose directories have no place in the tree yet, by those.
type Waiting<'a> = HashMap<InodeNo, Vec<(&'a Remnant, &'a RemnantName)>>;

/// Where a remnant goes.
struct Place<'a> {
    parent: NodeId,
    parent_path: &'a [u8],
    name: &'a [u8],
}

impl Reader<'_> {
    /// With `takes_nameless`, those that no path leads to go to `lost+found`.
    pub(super) fn add_remnants(&mut self, takes_nameless: bool) -> Result<()> {
        let past = self.image.past()?;
        let mut remnants = Remnants::of(self.image, &past)?;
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
        for remnant in nameless.into_iter().chain(named).filter(|_| takes_nameless) {
            if self.nodes.contains_key(&remnant.inode) {
                continue;
            }
            let (parent, parent_path) = self.lost_and_found();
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
                if path.len() > self.selection.longest_path() {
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
        if let Some(&first) = self.nodes.get(&inode) {
            if !self.tree[first].is_directory() && self.tree.child(parent, name) != Some(first) {
                let name = self.usable_name(parent, parent_path, name, inode);
                self.tree.link(parent, &name, first);
            }
            return Ok(());
        }
        let bytes = &self.lister.bytes;
        let mut node = remnants.open(remnant, |then, file| node::read(then, bytes, file))??;
        if matches!(node.body, Body::Lost) {
            return Ok(());
        }
        node.body_doubt = remnant.doubt.map(str::to_owned);
        node.field_doubt = None;
        self.charge(&mut node);
        let (id, _) = self.place(parent, parent_path, name, inode, node);
        self.nodes.insert(inode, id);
        let origin = match remnant.is_from_journal() {
            true => "it is deleted, and comes from the journal",
            false => "it is left from an earlier file system",
        };
        self.tree
            .notes
            .push(Note::remark(&join(parent_path, name), origin));
        Ok(())
    }
}
