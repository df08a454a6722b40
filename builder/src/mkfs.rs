//! Makes a new image.

use std::fs;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use fsaudit_dumper::{Image, OpenOptions, containers};
use fsaudit_formats::rows::{Features, ReadError, RowSource};
use fsaudit_formats::{Device, FileDevice, Uuid};

use crate::clock::Clock;
use crate::error::Result;
use crate::source::{Node, Tree};
use crate::{ext, minivsfs, write};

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
    /// Write into the existing file instead of renaming a new one over it, as is always done for a device.
    pub in_place: bool,
}

/// What was made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Made {
    /// The size of the image.
    pub bytes: u64,
    /// Bytes in a block.
    pub block_size: u32,
    /// How many inodes it has.
    pub inodes: u32,
    /// Its features; none for MiniVSFS.
    pub features: Features,
}

/// Makes an image, audits it, and only then gives it the name `path`.
pub fn mkfs(format: Format, path: &Path, options: &MkfsOptions) -> Result<Made> {
    let clock = Clock::read()?;
    let kind = fs::metadata(path).map(|metadata| metadata.file_type());
    let in_place = options.in_place || kind.as_ref().is_ok_and(|kind| kind.is_block_device());
    let old = if in_place || kind.is_ok_and(|kind| kind.is_file()) {
        Some(FileDevice::open(path)?)
    } else {
        None
    };
    let old_size = old
        .as_ref()
        .map(Device::size)
        .filter(|&size| in_place || size > 0 && options.from.is_none());
    if let Some(what) = old
        .filter(|_| !options.force)
        .map(describe_content)
        .transpose()?
        .flatten()
    {
        refuse!("it already holds {what}; add --force to replace that");
    }

    let mut tree = match &options.from {
        Some(from) => Tree::read(
            from,
            &if in_place {
                std::env::temp_dir()
            } else {
                write::folder_of(path).to_owned()
            },
            clock.now,
        )?,
        None => Tree::of(Node::directory(0o755, clock.now)),
    };
    let options = &MkfsOptions {
        size: options.size.or(old_size),
        ..options.clone()
    };
    let plan = match format {
        Format::MiniVsfs => minivsfs::build(&tree, options, clock)?,
        _ => ext::build(format, &mut tree, options, clock)?,
    };
    let image = plan.verify()?;
    if in_place {
        write::format_in_place(path, &plan)?
    } else {
        write::create(path, None, &plan)?
    }

    let volume = image.volume();
    let superblock = volume.superblock.clone().unwrap_or_default();
    let features = volume
        .ext
        .as_ref()
        .map(|ext| ext.features)
        .unwrap_or_default();
    Ok(Made {
        bytes: plan.size(),
        block_size: superblock.block_size,
        inodes: superblock.inodes,
        features,
    })
}

/// What would be lost by replacing `device`, if it is anything known.
fn describe_content(device: FileDevice) -> Result<Option<&'static str>> {
    if containers::is_wrapped(&device)?
        || !containers::partitions(&device).is_ok_and(|table| table.is_empty())
    {
        return Ok(Some("a disk or a packed image"));
    }
    Ok(match Image::open(device, &OpenOptions::default()) {
        Err(ReadError::Unrecognised { looks_like }) => looks_like,
        Err(ReadError::Io(error)) => return Err(error.into()),
        _ => Some("a file system"),
    })
}
