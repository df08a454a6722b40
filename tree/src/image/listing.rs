//! Turns the entries of one directory into nodes that have no place in the tree yet.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use fsaudit_dumper::Image;
use fsaudit_dumper::files::{DirEntry, EntryState, Location, Memory, Metadata};
use fsaudit_formats::{Device, FileErrorKind, InodeNo, ReadError};

use super::node;
use crate::error::Result;
use crate::{Body, Node};

/// What the place of a file in the tree depends on.
#[derive(Clone, Copy)]
pub(super) struct Identity {
    pub inode: InodeNo,
    pub is_deleted: bool,
    /// Where it comes from, if its inode's slot no longer describes it.
    pub origin: Option<&'static str>,
}

impl From<&Metadata> for Identity {
    fn from(metadata: &Metadata) -> Self {
        Self {
            inode: metadata.inode(),
            is_deleted: metadata.is_deleted(),
            origin: metadata.memory().map(Memory::origin),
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

/// The bytes of an image, after any replay.
struct ImageBytes(Arc<Image<'static>>);

impl Device for ImageBytes {
    fn size(&self) -> u64 {
        self.0.bytes().size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.0.bytes().read_at(offset, buffer)
    }

    fn is_hole(&self, bytes: Range<u64>) -> bool {
        self.0.bytes().is_hole(bytes)
    }
}

pub(super) struct Lister {
    pub image: Arc<Image<'static>>,
    pub bytes: Arc<dyn Device>,
    with_deleted: bool,
}

impl Lister {
    pub fn new(image: &Arc<Image<'static>>, with_deleted: bool) -> Self {
        Self {
            image: Arc::clone(image),
            bytes: Arc::new(ImageBytes(Arc::clone(image))),
            with_deleted,
        }
    }

    pub fn node_of(&self, metadata: &Metadata) -> Result<Node> {
        node::read(&self.image, &self.bytes, metadata)
    }

    pub fn list(&self, directory: Location<'_>) -> Result<Listing> {
        let mut listing = Listing::default();
        let walk = self.image.walk(directory).max_depth(1);
        for entry in walk.with_deleted(self.with_deleted) {
            match entry {
                Ok(entry) => listing.entries.extend(self.read_one(&entry)?),
                Err(ReadError::File(error)) => listing.doubt = Some(error.kind.to_string()),
                Err(error) => return Err(error.into()),
            }
        }
        // A deleted name must not take the place of a live one.
        if listing.entries.iter().any(|entry| !entry.is_live) {
            listing.entries.sort_by_key(|entry| !entry.is_live);
        }
        Ok(listing)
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

impl Identity {
    /// Whether anything still says where its content is. Linux erases that in a deleted inode.
    pub fn has_remains(self, node: &Node) -> bool {
        match node.body() {
            _ if !self.is_deleted => true,
            Body::Lost => false,
            _ if self.origin.is_some() => true,
            Body::File(content) => content.stored_bytes() > 0,
            Body::Directory(_) | Body::Symlink(_) => true,
            Body::Special(_) => false,
        }
    }
}
