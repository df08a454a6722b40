//! Turns the entries of one directory into nodes that have no place in the tree yet.

use std::sync::Arc;

use fsaudit_dumper::files::{DirEntry, EntryState, Metadata};
use fsaudit_dumper::{Error as ImageError, FileErrorKind, Image};
use fsaudit_formats::{Device, InodeNo};
use rayon::prelude::*;

use super::node;
use crate::Node;
use crate::error::Result;

/// An entry holds all the rows of its inode, so only so many are kept at once.
const FILES_PER_ROUND: usize = 512;
/// Fewer are not worth handing to another thread.
const FILES_PER_TASK: usize = 64;

/// What the place of a file in the tree depends on.
#[derive(Clone, Copy)]
pub(super) struct Identity {
    pub inode: InodeNo,
    pub is_deleted: bool,
}

impl From<&Metadata> for Identity {
    fn from(metadata: &Metadata) -> Self {
        Self {
            inode: metadata.inode(),
            is_deleted: metadata.is_deleted(),
        }
    }
}

#[derive(Default)]
pub(super) struct Listing {
    pub doubt: Option<String>,
    pub entries: Vec<Listed>,
}

pub(super) struct Listed {
    pub name: Vec<u8>,
    pub target: Target,
    pub node: Node,
    is_live: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Target {
    File(Identity),
    /// It is not in use, or cannot be read.
    Lost(InodeNo),
}

pub(super) struct Lister<'a> {
    pub image: &'a Image<'static>,
    pub bytes: Arc<dyn Device>,
    pub with_deleted: bool,
}

impl Lister<'_> {
    pub fn node_of(&self, metadata: &Metadata) -> Result<Node> {
        node::read(self.image, &self.bytes, metadata)
    }

    pub fn list(&self, directory: InodeNo) -> Result<Listing> {
        let mut listing = Listing::default();
        let mut round = Vec::new();
        let walk = self.image.walk(directory).max_depth(1);
        for entry in walk.with_deleted(self.with_deleted) {
            match entry {
                Ok(entry) => round.push(entry),
                Err(ImageError::File(error)) => listing.doubt = Some(error.kind.to_string()),
                Err(error) => return Err(error.into()),
            }
            if round.len() == FILES_PER_ROUND {
                listing.entries.extend(self.read_each(&round)?);
                round.clear();
            }
        }
        listing.entries.extend(self.read_each(&round)?);
        // A deleted name must not take the place of a live one.
        if listing.entries.iter().any(|entry| !entry.is_live) {
            listing.entries.sort_by_key(|entry| !entry.is_live);
        }
        Ok(listing)
    }

    fn read_each(&self, entries: &[DirEntry]) -> Result<Vec<Listed>> {
        let entries = entries.par_iter().with_min_len(FILES_PER_TASK);
        entries
            .filter_map(|entry| self.read_one(entry).transpose())
            .collect()
    }

    fn read_one(&self, entry: &DirEntry) -> Result<Option<Listed>> {
        let inode = entry.inode();
        let lost = |why: FileErrorKind| (Target::Lost(inode), Node::lost(why));
        let (target, node) = match (entry.state(), entry.metadata()) {
            (EntryState::Live | EntryState::Deleted, Some(metadata)) => {
                (Target::File(metadata.into()), self.node_of(metadata)?)
            }
            (EntryState::Dangling, _) => lost(FileErrorKind::UnusedInode(inode)),
            (EntryState::Unreadable, _) => lost(FileErrorKind::UnreadableInode(inode)),
            _ => return Ok(None),
        };
        Ok(Some(Listed {
            name: entry.name().to_vec(),
            target,
            node,
            is_live: entry.state() == EntryState::Live,
        }))
    }
}
