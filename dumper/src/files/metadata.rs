//! What an inode says about its file.

use std::sync::Arc;

use fsaudit_formats::ext::xattr::EXT4_XATTR_MAGIC;
use fsaudit_formats::ext::{RawInode, decode_time, xattr};
use fsaudit_formats::rows::{FileKind, Inode, InodeFlags, InodeRows, Mode, Part};
use fsaudit_formats::{BlockNo, Cause, Convert, DeviceNumber, FileTime, InodeNo};

use super::credibility::Credibility;
use super::location::Location;
use crate::ext::{SlotCache, has_short_map};

/// What an inode says about its file. Reading it takes no longer for a large file.
#[derive(Clone, Debug)]
pub struct Metadata(pub(super) Arc<Facts>);

/// What a reader of many inodes keeps from one to the next.
#[derive(Default)]
pub(super) struct MetadataCache {
    pub slots: SlotCache,
    /// The facts of the last inode. Their memory is used again, once the caller has let go of them.
    pub latest: Arc<Facts>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Facts {
    /// With the inode's own row, without the entries, and without the map unless that is short.
    pub rows: InodeRows,
    /// For what rows do not have. MiniVSFS has none of that.
    pub raw: Option<RawInode>,
    pub credibility: Credibility,
    pub memory: Option<Box<Memory>>,
}

/// What is known of a deleted file beyond its inode's slot, which no longer describes it.
#[derive(Clone, Debug)]
pub struct Memory {
    /// Whether the file comes from the journal, and not from an earlier file system.
    pub is_from_journal: bool,
    /// Why the file's content may not be what it was.
    pub doubt: Option<&'static str>,
    /// The content that the inode held itself.
    pub(super) inline: Vec<u8>,
    /// The names and values of the attributes that can still be read.
    pub(super) attributes: Vec<(Vec<u8>, Vec<u8>)>,
}

impl Memory {
    /// Where the file comes from, as a clause.
    pub fn origin(&self) -> &'static str {
        match self.is_from_journal {
            true => "it is deleted, and comes from the journal",
            false => "it is left from an earlier file system",
        }
    }
}

/// The name and size of an extended attribute. [`Image::attribute_value`] reads its value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Attribute {
    /// The name with its namespace, as in `user.colour`.
    pub name: Vec<u8>,
    /// How many bytes the attribute's value takes on disk.
    pub size: u32,
    /// Whether Linux keeps the attribute for itself, as it does inline data and encryption
    /// contexts.
    pub is_internal: bool,
}

impl Metadata {
    fn row(&self) -> &Inode {
        let row = self.0.rows.inode.as_ref();
        row.expect("metadata is made only of an inode that has a row")
    }

    /// The inode's number.
    pub fn inode(&self) -> InodeNo {
        self.0.rows.number
    }

    /// What the file is.
    pub fn kind(&self) -> FileKind {
        self.row().kind()
    }

    /// The file's type and permissions.
    pub fn mode(&self) -> Mode {
        self.row().mode
    }

    /// The file's owner.
    pub fn uid(&self) -> u32 {
        self.row().uid
    }

    /// The file's group.
    pub fn gid(&self) -> u32 {
        self.row().gid
    }

    /// The recorded link count.
    pub fn links(&self) -> u32 {
        self.row().links
    }

    /// The file's size in bytes.
    pub fn size(&self) -> u64 {
        self.row().size
    }

    /// The inode's flags.
    pub fn flags(&self) -> InodeFlags {
        self.row().flags
    }

    /// When the file was last read.
    pub fn atime(&self) -> FileTime {
        let exact = |raw: RawInode| decode_time(raw.i_atime, raw.i_atime_extra);
        self.0.raw.map_or(self.row().atime.into(), exact)
    }

    /// When the file's content last changed.
    pub fn mtime(&self) -> FileTime {
        let exact = |raw: RawInode| decode_time(raw.i_mtime, raw.i_mtime_extra);
        self.0.raw.map_or(self.row().mtime.into(), exact)
    }

    /// When the file's inode last changed.
    pub fn ctime(&self) -> FileTime {
        let exact = |raw: RawInode| decode_time(raw.i_ctime, raw.i_ctime_extra);
        self.0.raw.map_or(self.row().ctime.into(), exact)
    }

    /// When the file was created, if the inode has room for that and says so.
    pub fn crtime(&self) -> Option<FileTime> {
        let raw = self.0.raw?;
        let time = decode_time(raw.i_crtime, raw.i_crtime_extra);
        (time != FileTime::default()).then_some(time)
    }

    /// The number of a character or block device.
    pub fn device(&self) -> Option<DeviceNumber> {
        let is_device = matches!(self.kind(), FileKind::CharDevice | FileKind::BlockDevice);
        self.0.raw.filter(|_| is_device).map(|raw| raw.device())
    }

    /// Where a symbolic link points, if that can be read. It is ciphertext if the link is
    /// encrypted.
    pub fn link_target(&self) -> Option<&[u8]> {
        let rows = &self.0.rows;
        rows.symlink.as_ref().map(|link| rows.bytes(link.target))
    }

    /// The file's extended attributes, with those that Linux keeps for itself.
    pub fn attributes(&self) -> impl Iterator<Item = Attribute> + '_ {
        let rows = &self.0.rows;
        rows.xattrs.iter().map(|row| Attribute {
            name: xattr::full_name(row.prefix, rows.bytes(row.name)),
            size: row.value_size,
            is_internal: xattr::is_internal(row.prefix, rows.bytes(row.name)),
        })
    }

    /// Whether the inode is free. All else is then what was left in it.
    pub fn is_deleted(&self) -> bool {
        self.0.rows.deleted.is_some() || self.0.memory.is_some()
    }

    /// Present for a deleted file that the journal or an old inode table describes.
    pub fn memory(&self) -> Option<&Memory> {
        self.0.memory.as_deref()
    }

    /// The same file, remembered with all its `rows`. Their checksums have been judged already.
    pub(super) fn remembered(mut self, mut rows: InodeRows, memory: Memory) -> Self {
        rows.checksums.clear();
        let facts = Arc::make_mut(&mut self.0);
        (facts.rows, facts.memory) = (rows, Some(Box::new(memory)));
        self
    }

    /// Whether the file's content, its target or the names in it are ciphertext.
    pub fn is_encrypted(&self) -> bool {
        self.flags().contains(InodeFlags::ENCRYPT)
    }

    /// How far the inode's fields can be believed.
    pub fn credibility(&self) -> Credibility {
        self.0.credibility
    }

    /// Why some of the metadata may be wrong or missing.
    pub fn doubt(&self) -> Option<Cause> {
        let Facts { rows, raw, .. } = &*self.0;
        let magic = rows.xattr_block.as_ref().map(|header| header.magic.0);
        let has_attribute_block = magic == Some(EXT4_XATTR_MAGIC);
        let is_about_attributes = |part| matches!(part, Part::InodeXattrs | Part::XattrBlock);
        if self.credibility() == Credibility::Noise {
            Some(Cause::Noise)
        } else if raw.is_some() && !rows.checksums.is_empty() {
            Some(Cause::WrongChecksum)
        } else if self.kind() == FileKind::Symlink && rows.symlink.is_none() {
            Some(Cause::MissingBlocks)
        } else if self.row().xattr_block != BlockNo::NONE && !has_attribute_block
            || rows
                .unreadable
                .iter()
                .any(|row| is_about_attributes(row.part))
        {
            Some(Cause::MalformedAttributes)
        } else {
            None
        }
    }

    /// Roughly how much memory the metadata takes.
    pub(super) fn footprint(&self) -> u64 {
        let values = self.memory().into_iter().flat_map(|it| &it.attributes);
        let values: usize = values.map(|(_, value)| value.len()).sum();
        self.0.rows.footprint() + (size_of::<Facts>() + values).to_u64()
    }

    /// Whether the rows at hand are all that the inode has.
    pub(super) fn has_all_rows(&self) -> bool {
        let raw = self.0.raw.as_ref();
        self.0.memory.is_some() || raw.is_some_and(|raw| has_short_map(raw, self.row().storage))
    }

    pub(super) fn rows(&self) -> &InodeRows {
        &self.0.rows
    }
}

impl From<&Metadata> for Location<'_> {
    fn from(metadata: &Metadata) -> Self {
        match metadata.memory() {
            Some(_) => Self::Remembered(metadata.inode()),
            None => Self::Inode(metadata.inode()),
        }
    }
}
