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
    /// Its type and permissions.
    pub mode: Mode,
    /// Who owns it.
    pub owner: Owner,
    /// When its content last changed.
    pub modified: FileTime,
    /// When it was last read.
    pub accessed: FileTime,
    /// When its inode last changed, if its source says so.
    pub changed: Option<FileTime>,
    /// Those that `chattr` sets, if its source says so. Only a comparison looks at them.
    pub flags: Option<InodeFlags>,
    /// The names and values of its extended attributes, as system calls have them.
    pub attributes: BTreeMap<Vec<u8>, Vec<u8>>,
    /// Why some of its content, its target or its entries may be missing or wrong.
    pub body_doubt: Option<String>,
    /// Why its attributes or its other fields may be.
    pub field_doubt: Option<String>,
    /// Its number, if it was read from an image.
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
    /// Of a directory that no source describes.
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
        Self::new(
            Mode::new(FileKind::Directory, permissions),
            time,
            Body::Directory(Children::new()),
        )
    }

    /// A regular file that root owns.
    pub fn file(permissions: u16, time: FileTime, content: impl Into<Content>) -> Self {
        Self::new(
            Mode::new(FileKind::File, permissions),
            time,
            Body::File(Arc::new(content.into())),
        )
    }

    /// A symbolic link that root owns.
    pub fn symlink(time: FileTime, target: Vec<u8>) -> Self {
        Self::new(
            Mode::new(FileKind::Symlink, 0o777),
            time,
            Body::Symlink(target),
        )
    }

    /// A device, a FIFO or a socket that root owns.
    pub fn special(mode: Mode, time: FileTime, device: DeviceNumber) -> Self {
        Self::new(mode, time, Body::Special(device))
    }

    /// Its number, if it was read from an image.
    pub fn inode(&self) -> Option<InodeNo> {
        self.inode
    }

    pub(crate) fn lost(why: impl ToString) -> Self {
        Self {
            body_doubt: Some(why.to_string()),
            ..Self::new(Mode(0), FileTime::default(), Body::Lost)
        }
    }

    /// What it holds.
    pub fn body(&self) -> &Body {
        &self.body
    }

    /// Its entries, if it is a directory.
    pub fn children(&self) -> Option<&Children> {
        if let Body::Directory(children) = &self.body {
            Some(children)
        } else {
            None
        }
    }

    /// Whether it is a directory.
    pub fn is_directory(&self) -> bool {
        self.children().is_some()
    }

    /// The same without its entries, whose numbers mean nothing in another tree.
    pub(crate) fn detached(&self) -> Self {
        let mut node = self.clone();
        if let Body::Directory(children) = &mut node.body {
            children.clear();
        }
        node
    }
}
