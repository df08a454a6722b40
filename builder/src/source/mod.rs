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

use fsaudit_formats::convert::Convert;
use fsaudit_formats::host::read_exactly;
use fsaudit_formats::host::with_path;
use fsaudit_formats::rows::{FileKind, Mode};
use fsaudit_formats::{BlockNo, DeviceNumber, Run, overlap};

use crate::Owner;
use crate::error::Result;
use fsaudit_formats::FileTime;

/// A node's place in its tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SourceId(pub usize);

/// Names are kept sorted, so that the order in which the host lists them does not matter.
pub(crate) type Children = BTreeMap<Vec<u8>, SourceId>;

pub(crate) struct SourceTree {
    pub nodes: Vec<Node>,
}

pub(crate) struct Node {
    pub mode: Mode,
    pub owner: Owner,
    pub modified: FileTime,
    pub accessed: FileTime,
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
    /// A device, a FIFO or a socket. The last two have the number 0.
    Special(DeviceNumber),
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
    /// Of a directory that the source does not describe.
    pub const USUAL_PERMISSIONS: u16 = 0o755;
    /// A node that root owns.
    pub fn new(mode: Mode, time: FileTime, body: Body) -> Self {
        Self {
            mode,
            owner: Owner::default(),
            modified: time,
            accessed: time,
            xattrs: BTreeMap::new(),
            body,
        }
    }

    pub fn directory(permissions: u16, time: FileTime) -> Self {
        Self::new(
            Mode::new(FileKind::Directory, permissions),
            time,
            Body::Directory(Children::new()),
        )
    }

    pub fn is_directory(&self) -> bool {
        self.children().is_some()
    }

    pub fn children(&self) -> Option<&Children> {
        if let Body::Directory(children) = &self.body {
            Some(children)
        } else {
            None
        }
    }
}

impl SourceTree {
    pub const ROOT: SourceId = SourceId(0);

    pub fn of(root: Node) -> Self {
        Self { nodes: vec![root] }
    }

    pub fn root(&self) -> &Node {
        &self[Self::ROOT]
    }

    /// The content of a folder or a tar archive. An archive's files wait in a nameless file in
    /// `spool_folder`.
    pub fn read(path: &Path, spool_folder: &Path, now: FileTime) -> Result<Self> {
        if path.is_dir() {
            Self::from_host(&path.join("."))
        } else {
            archive::read(path, spool_folder, now)
        }
    }

    /// Adds `node` to `parent`, which must be a directory, in place of whatever has that name.
    pub fn add(&mut self, parent: SourceId, name: &[u8], node: Node) -> SourceId {
        let id = SourceId(self.nodes.len());
        self.nodes.push(node);
        self.link(parent, name, id);
        id
    }

    fn link(&mut self, parent: SourceId, name: &[u8], child: SourceId) {
        if let Body::Directory(children) = &mut self.nodes[parent.0].body {
            children.insert(name.to_vec(), child);
        }
    }

    pub fn child(&self, parent: SourceId, name: &[u8]) -> Option<SourceId> {
        self[parent].children()?.get(name).copied()
    }

    pub fn give_to(&mut self, owner: Option<Owner>) {
        let Some(owner) = owner else { return };
        for node in &mut self.nodes {
            node.owner = owner;
        }
    }

    /// How many entries name each node, counting only those that the root leads to.
    pub fn count_names(&self) -> Vec<u32> {
        let mut names = vec![0; self.nodes.len()];
        let mut pending = vec![Self::ROOT];
        while let Some(node) = pending.pop() {
            names[node.0] += 1;
            if let Some(children) = self[node].children() {
                pending.extend(children.values());
            }
        }
        names
    }
}

impl std::ops::Index<SourceId> for SourceTree {
    type Output = Node;

    fn index(&self, id: SourceId) -> &Node {
        &self.nodes[id.0]
    }
}

impl FileData {
    /// Without the holes.
    pub fn stored_bytes(&self) -> u64 {
        self.segments
            .iter()
            .map(|segment| segment.bytes.end - segment.bytes.start)
            .sum()
    }

    /// Reads the bytes from `offset` into `buffer`, leaving it as it is for holes and past the end.
    pub fn read_over_zeros(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        match &self.origin {
            Origin::Path(path) => File::open(path)
                .and_then(|file| self.read_from(&file, offset, buffer))
                .map_err(with_path(path)),
            Origin::Spool(file) => self.read_from(file, offset, buffer),
        }
    }

    fn read_from(&self, origin: &File, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let end = offset + buffer.len().to_u64();
        let first = self
            .segments
            .partition_point(|segment| segment.bytes.end <= offset);
        for segment in self.segments[first..]
            .iter()
            .take_while(|segment| segment.bytes.start < end)
        {
            let (part, skipped) = overlap(buffer, offset, segment.bytes.clone());
            read_exactly(origin, segment.at + skipped, part)?;
        }
        Ok(())
    }
}
