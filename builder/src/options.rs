//! What kind of image to make, and how.

use std::path::PathBuf;

use fsaudit_formats::Uuid;
use fsaudit_formats::rows::Features;

/// What to make.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// Block maps, no journal.
    Ext2,
    /// ext2 with a reference count for every block.
    Ext2s,
    /// ext2 with a journal.
    Ext3,
    /// Extents, 64bit, flex_bg, metadata_csum and a journal.
    Ext4,
    /// The minimal ext4 of the COS operating system.
    Cos,
    /// The teaching file system with one directory.
    MiniVsfs,
}

/// A user and a group.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Owner {
    /// The user.
    pub uid: u32,
    /// The group.
    pub gid: u32,
}

/// How to make an image. Whatever is not given is chosen to suit the size and the content.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct MkfsOptions {
    /// In bytes. Without one, the image is sized to fit `from`, or else keeps the size that it has.
    pub size: Option<u64>,
    /// A folder or a tar archive to fill it from.
    pub from: Option<PathBuf>,
    /// Bytes in a block.
    pub block_size: Option<u32>,
    /// At least so many inodes.
    pub inodes: Option<u32>,
    /// Bytes in an inode.
    pub inode_size: Option<u32>,
    /// Up to 16 bytes.
    pub label: Option<String>,
    /// The identity of the file system.
    pub uuid: Option<Uuid>,
    /// Features to add to those of the format.
    pub with: Features,
    /// Features to leave out.
    pub without: Features,
    /// Who owns every file, whatever `from` says.
    pub owner: Option<Owner>,
    /// The project of a MiniVSFS root.
    pub project: u32,
    /// Replace an existing file system.
    pub force: bool,
    /// Write into the existing file instead of renaming a new one over it, as is always done for a
    /// device.
    pub in_place: bool,
}
