//! Rows that open and close a dump, and rows from superblocks.

use super::{Features, Hex};
use crate::{BlockNo, GroupNo, InodeNo, Timestamp, Uuid};

/// The version of the full dialect that is written, and the newest that is read.
pub(crate) const FORMAT_VERSION: u32 = 1;

keywords! {
    /// A kind of file system.
    pub enum FileSystem {
        /// Block maps, no journal.
        Ext2 = "ext2",
        /// ext2 with a journal.
        Ext3 = "ext3",
        /// Extents or another feature that ext3 lacks.
        Ext4 = "ext4",
        /// ext2 with a reference count for every block.
        Ext2s = "ext2s",
        /// The teaching file system with one directory.
        MiniVsfs = "minivsfs",
    }
}

row! {
    /// The first row of a full dump.
    pub struct Header: "FSAUDIT", owned = false {
        /// The version of the dialect.
        version: u32,
        /// `ext2`, `ext3`, `ext4`, `ext2s` or `minivsfs`.
        file_system: FileSystem,
        /// The length of the image.
        image_bytes: u64,
    }
}

impl Header {
    /// The header of a dump in the current version.
    pub fn new(file_system: FileSystem, image_bytes: u64) -> Self {
        Self {
            version: FORMAT_VERSION,
            file_system,
            image_bytes,
        }
    }
}

row! {
    /// The last row of a full dump. Without it, the dump is refused as cut off.
    pub(crate) struct End: "END", owned = false {
        /// How many rows the dump has, this one included.
        rows: u64,
    }
}

row! {
    /// The sizes that every file system has. Absent only if no superblock is usable.
    pub struct Superblock: "SUPERBLOCK", owned = false {
        /// Blocks in the file system.
        blocks: u64,
        /// Inodes in the file system.
        inodes: u32,
        /// Bytes in a block.
        block_size: u32,
        /// Bytes in an inode.
        inode_size: u32,
        /// Blocks in a full group.
        blocks_per_group: u32,
        /// Inodes in each group.
        inodes_per_group: u32,
        /// The first inode that is not reserved.
        first_inode: InodeNo,
    }
}

row! {
    /// The rest of an ext2, ext3 or ext4 superblock.
    pub struct ExtSuperblock: "EXT", owned = false {
        /// The group whose copy was read: 0, unless the primary is ruined.
        read_from: GroupNo,
        /// The major revision, 0 or 1.
        revision: u32,
        /// The minor revision; 334 marks ext2s.
        minor_revision: u16,
        /// The system that made it: 0 is Linux, 1 is the Hurd.
        creator: u32,
        /// Bit 0: cleanly unmounted. Bit 1: errors were detected.
        state: Hex,
        /// Feature names as mke2fs spells them, separated by spaces, or `none`.
        features: Features,
        /// Bit 0: directory hashes are signed. Bit 1: they are unsigned.
        flags: Hex,
        /// The first block of group 0.
        first_data_block: BlockNo,
        /// Blocks in a unit of allocation: 1 without `bigalloc`.
        blocks_per_cluster: u32,
        /// Bytes in a group descriptor.
        descriptor_size: u32,
        /// Blocks kept after the descriptors for growth.
        reserved_gdt_blocks: u16,
        /// With `meta_bg`, the first descriptor block that is kept in its own groups.
        first_meta_bg: u32,
        /// With `flex_bg`, the base-2 logarithm of the groups that pool their metadata.
        log_groups_per_flex: u8,
        /// With `sparse_super2`, a group that has a backup, or 0.
        first_backup: GroupNo,
        /// With `sparse_super2`, another.
        second_backup: GroupNo,
        /// Blocks that only root may use.
        reserved_blocks: u64,
        /// The recorded total of free blocks.
        free_blocks: u64,
        /// The recorded total of free inodes.
        free_inodes: u32,
        /// Extra bytes that every inode has.
        min_extra_size: u16,
        /// Extra bytes that new inodes get.
        want_extra_size: u16,
        /// Blocks that a directory may hold past its size.
        preallocated_directory_blocks: u8,
        /// The hash that new directory indexes use.
        default_hash: u8,
        /// The seed of directory hashes.
        hash_seed: Uuid,
        /// With `casefold`, the encoding of names: 1 is UTF-8 of Unicode 12.1.
        encoding: u16,
        /// Bit 0: names must be valid in that encoding.
        encoding_flags: Hex,
        /// The inode of an internal journal, or 0.
        journal_inode: InodeNo,
        /// The device number of an external journal, or 0.
        journal_device: Hex,
        /// The identity of an external journal.
        journal_uuid: Uuid,
        /// The head of the orphan list, or 0.
        first_orphan: InodeNo,
        /// The inode of the orphan file, or 0.
        orphan_file: InodeNo,
        /// The inode of the user quota file, or 0.
        user_quota: InodeNo,
        /// The inode of the group quota file, or 0.
        group_quota: InodeNo,
        /// The inode of the project quota file, or 0.
        project_quota: InodeNo,
        /// The block that guards against multiple mounts, or 0.
        mmp_block: BlockNo,
        /// How many errors Linux has recorded.
        error_count: u32,
        /// When it was made, in seconds since 1970.
        made: Timestamp,
        /// When it was last mounted.
        mounted: Timestamp,
        /// When it was last written.
        written: Timestamp,
        /// The identity of the file system.
        uuid: Uuid,
        /// The volume label.
        label: String,
    }
}

impl ExtSuperblock {
    /// Whether every one of `features` is on.
    #[inline]
    pub fn has(&self, features: Features) -> bool {
        self.features.contains(features)
    }
}

row! {
    /// A backup of the superblock, with the descriptors that follow it.
    pub struct Backup: "BACKUP", owned = false {
        /// The group that holds it.
        group: GroupNo,
        /// The backup's block.
        block: BlockNo,
        /// 1 if it is a usable superblock with a right checksum. If not, the next four cells are blank values.
        usable: bool,
        /// The backup's block count.
        blocks: u64,
        /// The backup's inode count.
        inodes: u32,
        /// The backup's features.
        features: Features,
        /// The backup's identity.
        uuid: Uuid,
        /// How many descriptors in this group's copy place a bitmap or table elsewhere than the primary does.
        differing_descriptors: u32,
    }
}
