//! All the rows about a file system as a whole.

use super::{
    Backup, Checksum, Dialect, EditLog, ExtSuperblock, Features, FileSlack, FileSystem, Group,
    Header, Hidden, Journal, MiniMagic, MiniSuperblock, Mmp, Orphan, Quota, Refcount,
    ReplacedGroup, Replay, Search, Superblock, SuperblockFault, Unreadable,
};
use crate::{BlockNo, InodeNo, RunSet};

/// All the rows about a file system as a whole. The fields are described by their row types.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Volume {
    /// Absent from a classic dump.
    pub header: Option<Header>,
    pub superblock: Option<Superblock>,
    pub ext: Option<ExtSuperblock>,
    pub mini: Option<MiniSuperblock>,
    pub mini_magic: Option<MiniMagic>,
    pub superblock_fault: Option<SuperblockFault>,
    pub journal: Option<Journal>,
    pub replay: Option<Replay>,
    pub edit_log: Option<EditLog>,
    pub mmp: Option<Mmp>,
    /// In order and without gaps. Groups whose descriptors are unreadable are missing from the end.
    pub groups: Vec<Group>,
    pub replaced_groups: Vec<ReplacedGroup>,
    pub backups: Vec<Backup>,
    pub orphans: Vec<Orphan>,
    pub quotas: Vec<Quota>,
    pub refcounts: Vec<Refcount>,
    pub search: Option<Search>,
    pub hidden: Vec<Hidden>,
    pub file_slack: Vec<FileSlack>,
    pub free_blocks: RunSet<BlockNo>,
    pub free_inodes: RunSet<InodeNo>,
    pub checksums: Vec<Checksum>,
    pub unreadable: Vec<Unreadable>,
}

impl Volume {
    /// Which dialect the rows are in.
    pub fn dialect(&self) -> Dialect {
        if self.header.is_some() {
            Dialect::Full
        } else {
            Dialect::Classic
        }
    }

    /// What kind of file system it is. A classic dump is always of ext2.
    pub fn file_system(&self) -> FileSystem {
        self.header
            .as_ref()
            .map_or(FileSystem::Ext2, |row| row.file_system)
    }

    /// None is on unless it is of the ext family.
    pub fn features(&self) -> Features {
        self.ext
            .as_ref()
            .map_or(Features::empty(), |ext| ext.features)
    }

    /// The row of the superblock, or one of zeros if no superblock is usable.
    pub fn sizes(&self) -> Superblock {
        self.superblock.clone().unwrap_or_default()
    }

    /// Puts every list in ascending order.
    pub fn sort(&mut self) {
        self.groups.sort_by_key(|row| row.index);
        self.replaced_groups.sort_by_key(|row| row.index);
        self.backups.sort_by_key(|row| row.group);
        self.orphans.sort_by_key(|row| (row.inode, row.source));
        self.quotas
            .sort_by_key(|row| (row.kind, row.id, row.bytes, row.inodes));
        self.refcounts.sort_by_key(|row| row.first);
        self.hidden.sort_by_key(|row| row.offset);
        self.file_slack.sort_by_key(|row| row.inode);
        self.checksums.sort_by_key(|row| (row.part, row.location));
        self.unreadable.sort_by_key(|row| (row.part, row.location));
    }
}
