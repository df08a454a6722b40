//! A name that a walk has come to.

use std::sync::Arc;

use fsaudit_formats::rows::FileKind;
use fsaudit_formats::{Folder, InodeNo};

use super::location::Location;
use super::metadata::Metadata;

/// How an entry stands to its inode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EntryState {
    /// Both are in use.
    Live,
    /// Both are in use, but the inode is a directory that the walk has already entered by another
    /// name.
    AlreadyListed,
    /// The entry is in use, but the inode is free or does not exist.
    Dangling,
    /// The inode's part of the inode table cannot be read.
    Unreadable,
    /// Both are deleted.
    Deleted,
    /// The entry is deleted, and the inode is in use: for another file, or by another name.
    Reused,
    /// The entry is deleted, and its inode number was erased.
    Erased,
}

/// A name that a [`Walk`](super::Walk) has come to.
#[derive(Clone, Debug)]
pub struct DirEntry {
    pub(super) folder: Option<Arc<Folder>>,
    pub(super) name: Vec<u8>,
    pub(super) depth: usize,
    pub(super) inode: InodeNo,
    pub(super) state: EntryState,
    pub(super) metadata: Option<Metadata>,
}

impl DirEntry {
    /// The entry's name as it is stored. On a damaged image that may hold any byte, even a slash.
    /// The name is ciphertext if the directory is encrypted.
    pub fn name(&self) -> &[u8] {
        &self.name
    }

    /// The path that the walk started from, and then the names down to this one. A walk from an
    /// inode number starts with that number in angle brackets.
    pub fn path(&self) -> Vec<u8> {
        match &self.folder {
            Some(folder) => [&folder.path()[..], &self.name].join(&b'/'),
            None => self.name.clone(),
        }
    }

    /// 1 for an entry of the directory that the walk started from.
    pub fn depth(&self) -> usize {
        self.depth
    }

    /// The inode that the entry names, or 0.
    pub fn inode(&self) -> InodeNo {
        self.inode
    }

    /// How the entry stands to its inode.
    pub fn state(&self) -> EntryState {
        self.state
    }

    /// The metadata of the inode, unless it is blank or cannot be read. A symbolic link is not
    /// followed.
    pub fn metadata(&self) -> Option<&Metadata> {
        self.metadata.as_ref()
    }

    /// Whether the name and its file come from the journal or an earlier file system.
    pub fn is_remembered(&self) -> bool {
        self.metadata().is_some_and(|file| file.memory().is_some())
    }

    /// What the inode is.
    pub fn kind(&self) -> FileKind {
        self.metadata().map_or(FileKind::Unknown, Metadata::kind)
    }
}

impl From<&DirEntry> for Location<'_> {
    fn from(entry: &DirEntry) -> Self {
        entry
            .metadata()
            .map_or(Self::Inode(entry.inode), Self::from)
    }
}
