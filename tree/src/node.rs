//! One file of a tree, whatever its names.

use std::collections::BTreeMap;
use std::sync::Arc;

use fsaudit_formats::rows::{FileKind, InodeFlags, Mode};
use fsaudit_formats::{DeviceNumber, FileTime, InodeNo};

use crate::Content;

/// A node's place in its tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId(
    /// Nodes are numbered from 0, in the order in which they were added.
    pub usize,
);

/// Names are kept sorted, so that the order in which a source lists them does not matter.
pub type Children = BTreeMap<Vec<u8>, NodeId>;

/// A user and a group.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Owner {
    /// The user.
    pub uid: u32,
    /// The group.
    pub gid: u32,
}

/// A file, a directory or anything else that has an inode.
#[derive(Clone, Debug)]
pub struct Node {
    /// The file's type and permissions.
    pub mode: Mode,
    /// Who owns the file.
    pub owner: Owner,
    /// When the file's content last changed.
    pub modified: FileTime,
    /// When the file was last read.
    pub accessed: FileTime,
    /// When the file's inode last changed, if its source says so.
    pub changed: Option<FileTime>,
    /// The flags that `chattr` sets, if the file's source says so. Only a comparison looks at them.
    pub flags: Option<InodeFlags>,
    /// The names and values of its extended attributes, as system calls have them.
    pub attributes: BTreeMap<Vec<u8>, Vec<u8>>,
    /// Why some of the file's content, its target or its entries may be missing or wrong.
    pub body_doubt: Option<String>,
    /// Why the file's attributes or its other fields may be wrong.
    pub field_doubt: Option<String>,
    /// The file's inode number, if it was read from an image.
    pub(crate) inode: Option<InodeNo>,
    pub(crate) body: Body,
}

/// What a node holds.
#[derive(Clone, Debug)]
pub enum Body {
    /// The entries of a directory, without `.` and `..`.
    Directory(Children),
    /// The content of a regular file.
    File(Arc<Content>),
    /// The target of a symbolic link.
    Symlink(Vec<u8>),
    /// The number of a device; 0 for a FIFO or a socket.
    Special(DeviceNumber),
    /// Nothing, since its entry leads to no usable inode. Its doubt says why.
    Lost,
}

impl Node {
    /// The permissions of a directory that no source describes.
    pub const USUAL_PERMISSIONS: u16 = 0o755;

    pub(crate) fn new(mode: Mode, time: FileTime, body: Body) -> Self {
        Self {
            mode,
            owner: Owner::default(),
            modified: time,
            accessed: time,
            changed: None,
            flags: None,
            attributes: BTreeMap::new(),
            body_doubt: None,
            field_doubt: None,
            inode: None,
            body,
        }
    }

    /// An empty directory that root owns.
    pub fn directory(permissions: u16, time: FileTime) -> Self {
        let mode = Mode::new(FileKind::Directory, permissions);
        Self::new(mode, time, Body::Directory(Children::new()))
    }

    /// A directory that no source describes.
    pub(crate) fn usual_directory(time: FileTime) -> Self {
        Self::directory(Self::USUAL_PERMISSIONS, time)
    }

    /// A regular file that root owns.
    pub fn file(permissions: u16, time: FileTime, content: impl Into<Content>) -> Self {
        let mode = Mode::new(FileKind::File, permissions);
        Self::new(mode, time, Body::File(Arc::new(content.into())))
    }

    /// A symbolic link that root owns.
    pub fn symlink(time: FileTime, target: Vec<u8>) -> Self {
        let mode = Mode::new(FileKind::Symlink, 0o777);
        Self::new(mode, time, Body::Symlink(target))
    }

    /// A device, a FIFO or a socket that root owns.
    pub fn special(mode: Mode, time: FileTime, device: DeviceNumber) -> Self {
        Self::new(mode, time, Body::Special(device))
    }

    /// The file's inode number, if it was read from an image.
    pub fn inode(&self) -> Option<InodeNo> {
        self.inode
    }

    pub(crate) fn lost(why: impl ToString) -> Self {
        Self {
            body_doubt: Some(why.to_string()),
            ..Self::new(Mode(0), FileTime::default(), Body::Lost)
        }
    }

    /// What the node holds.
    pub fn body(&self) -> &Body {
        &self.body
    }

    /// The node's entries, if it is a directory.
    pub fn children(&self) -> Option<&Children> {
        if let Body::Directory(children) = &self.body {
            Some(children)
        } else {
            None
        }
    }

    /// The names in a directory, with their nodes. Any other file has none.
    pub(crate) fn entries(&self) -> impl Iterator<Item = (&[u8], NodeId)> {
        let entries = self.children().into_iter().flatten();
        entries.map(|(name, &node)| (&name[..], node))
    }

    /// Whether the node is a directory.
    pub fn is_directory(&self) -> bool {
        self.children().is_some()
    }

    /// The node without its entries, whose numbers mean nothing in another tree.
    pub(crate) fn detached(&self) -> Self {
        let mut node = self.clone();
        if let Body::Directory(children) = &mut node.body {
            children.clear();
        }
        node
    }
}
