//! Files to be put in an image: their metadata in memory, their content left where it is.

mod archive;
mod folder;
mod pax;
mod recorder;
mod spool;

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub(crate) use folder::data_ranges;
use fsaudit_formats::rows::{FileKind, Mode};
use fsaudit_formats::{BlockNo, Run, overlap, read_exactly};

use crate::Owner;
use crate::clock::Time;
use crate::error::{Result, blame};

/// A node's place in its tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct NodeId(pub usize);

/// Names are kept sorted, so that the order in which the host lists them does not matter.
pub(crate) type Children = BTreeMap<Vec<u8>, NodeId>;

pub(crate) struct Tree {
    pub nodes: Vec<Node>,
}

pub(crate) struct Node {
    pub mode: Mode,
    pub owner: Owner,
    pub modified: Time,
    pub accessed: Time,
    /// Names and values, as system calls have them.
    pub xattrs: BTreeMap<Vec<u8>, Vec<u8>>,
    pub body: Body,
}

pub(crate) enum Body {
    Directory(Children),
    File(Arc<FileData>),
    /// A file that takes blocks which are already allocated.
    Placed(Vec<Run<BlockNo>>),
    Symlink(Vec<u8>),
    Special {
        major: u32,
        minor: u32,
    },
}

pub(crate) struct FileData {
    origin: Origin,
    pub size: u64,
    /// In ascending order. What lies between them is a hole.
    pub segments: Vec<Segment>,
}

enum Origin {
    Path(PathBuf),
    Spool(Arc<File>),
}

pub(crate) struct Segment {
    pub bytes: std::ops::Range<u64>,
    /// Where they start in the origin.
    at: u64,
}

impl Node {
    /// A node that root owns.
    pub fn new(mode: Mode, time: Time, body: Body) -> Self {
        Self {
            mode,
            owner: Owner::default(),
            modified: time,
            accessed: time,
            xattrs: BTreeMap::new(),
            body,
        }
    }

    pub fn directory(permissions: u16, time: Time) -> Self {
        Self::new(
            Mode::new(FileKind::Directory, permissions),
            time,
            Body::Directory(Children::new()),
        )
    }

    pub fn children(&self) -> Option<&Children> {
        if let Body::Directory(children) = &self.body {
            Some(children)
        } else {
            None
        }
    }
}

impl Tree {
    pub const ROOT: NodeId = NodeId(0);

    pub fn of(root: Node) -> Self {
        Self { nodes: vec![root] }
    }

    /// The content of a folder or a tar archive. An archive's files wait in a nameless file in `spool_folder`.
    pub fn read(path: &Path, spool_folder: &Path, now: Time) -> Result<Self> {
        if path.is_dir() {
            Self::from_host(&path.join("."))
        } else {
            archive::read(path, spool_folder, now)
        }
    }

    /// Adds `node` to `parent`, which must be a directory, in place of whatever has that name.
    pub fn add(&mut self, parent: NodeId, name: &[u8], node: Node) -> NodeId {
        let id = NodeId(self.nodes.len());
        self.nodes.push(node);
        self.link(parent, name, id);
        id
    }

    fn link(&mut self, parent: NodeId, name: &[u8], child: NodeId) {
        if let Body::Directory(children) = &mut self.nodes[parent.0].body {
            children.insert(name.to_vec(), child);
        }
    }

    pub fn child(&self, parent: NodeId, name: &[u8]) -> Option<NodeId> {
        self[parent].children()?.get(name).copied()
    }

    pub fn give_to(&mut self, owner: Option<Owner>) {
        self.nodes
            .iter_mut()
            .for_each(|node| node.owner = owner.unwrap_or(node.owner));
    }
}

impl std::ops::Index<NodeId> for Tree {
    type Output = Node;

    fn index(&self, id: NodeId) -> &Node {
        &self.nodes[id.0]
    }
}

impl FileData {
    /// Reads the bytes from `offset` into `buffer`, leaving it as it is for holes and past the end.
    pub fn read_over_zeros(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let mut read = |file: &File| {
            let (first, end) = (
                self.segments
                    .partition_point(|segment| segment.bytes.end <= offset),
                offset + buffer.len() as u64,
            );
            self.segments[first..]
                .iter()
                .take_while(|segment| segment.bytes.start < end)
                .try_for_each(|segment| {
                    let (part, skipped) = overlap(buffer, offset, segment.bytes.clone());
                    read_exactly(file, segment.at + skipped, part)
                })
        };
        match &self.origin {
            Origin::Path(path) => File::open(path)
                .and_then(|file| read(&file))
                .map_err(blame(path)),
            Origin::Spool(file) => read(file),
        }
    }
}
