//! What kind of image to make, and how.

use std::path::PathBuf;

use fsaudit_formats::Uuid;
use fsaudit_formats::rows::{Features, QuotaKind};
use fsaudit_tree::Owner;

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

/// How to make an image. Whatever is not given is chosen to suit the size and the content.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct MkfsOptions {
    /// In bytes. Without one, the image is sized to fit `from`, or else keeps the size that it has.
    pub size: Option<u64>,
    /// A folder or a tar archive to fill it from. `-` is standard input.
    pub from: Option<PathBuf>,
    /// Further ones, each laid over those before it with its OCI whiteouts.
    pub layers: Vec<PathBuf>,
    /// Which container image to take, if `from` holds several: a tag or a platform.
    pub container_image: Option<String>,
    /// Plain folders that are merged into the tree after those, and belong to root.
    pub overlays: Vec<PathBuf>,
    /// A table in the format of genext2fs and Buildroot, which is applied last.
    pub device_table: Option<PathBuf>,
    /// At least so many bytes stay free.
    pub extra_space: u64,
    /// The percentage of blocks that only root may use, from 0 to 50.
    pub reserved_percent: Option<f64>,
    /// Bytes in a block.
    pub block_size: Option<u32>,
    /// At least so many inodes. 0 is as if none were given.
    pub inodes: Option<u32>,
    /// Bytes in an inode.
    pub inode_size: Option<u32>,
    /// Up to 16 bytes.
    pub label: Option<String>,
    /// The identity of the file system.
    pub uuid: Option<Uuid>,
    /// What the hashes of names start from.
    pub hash_seed: Option<Uuid>,
    /// Bytes in the journal.
    pub journal_size: Option<u64>,
    /// With the feature `quota`, whose usage is counted.
    pub quotas: Option<Vec<QuotaKind>>,
    /// Round the counts of blocks and inodes as mke2fs does, which may give a few less.
    pub like_mke2fs: bool,
    /// Features to add to those of the format.
    pub with: Features,
    /// Features to leave out.
    pub without: Features,
    /// Who owns every file, whatever `from` says.
    pub owner: Option<Owner>,
    /// The project of a MiniVSFS root.
    pub project: u32,
    /// Replace a file system, or a file that holds anything else.
    pub force: bool,
    /// Write into the existing file instead of renaming a new one over it, as is always done for a
    /// device.
    pub in_place: bool,
    /// With `in_place`, the byte of the file at which the file system starts.
    pub offset: u64,
    /// With `in_place`, give back to the host all that the file held in the file system's place.
    pub discard: bool,
    /// Allocate the zeros of the inode tables and the journal on the host, where they would be
    /// holes. A flasher that skips holes then clears them.
    pub allocate_zeros: bool,
}
