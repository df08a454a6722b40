//! The files that a file system keeps for itself.

use fsaudit_formats::ext::RawInode;
use fsaudit_formats::ext::extent::EXT4_EXT_MAGIC;
use fsaudit_formats::rows::{FileKind, Inode, InodeFlags, InodeRows, Mode};
use fsaudit_formats::{FileMap, InodeNo, low16, update};

use super::inodes::ExtInodes;
use crate::Result;

pub(super) struct SystemFile {
    pub inode: Inode,
    pub data: FileMap,
}

impl SystemFile {
    /// None if the inode is no regular file.
    pub fn open(inodes: &ExtInodes<'_>, number: InodeNo) -> Result<Option<Self>> {
        Ok(Self::from_rows(inodes, inodes.inode(number)?))
    }

    /// The journal, as the copy of its pointers and size in the superblock has it.
    pub fn journal_from_backup(inodes: &ExtInodes<'_>) -> Result<Option<Self>> {
        let disk = &inodes.disk;
        let [pointers @ .., size_high, size_low] = disk.raw.s_jnl_blocks;
        let mut slot = vec![0; disk.layout.inode_len()];
        update(&mut slot, |raw: &mut RawInode| {
            raw.i_mode.set(Mode::new(FileKind::File, 0o600).0);
            raw.i_links_count.set(1);
            raw.i_block = pointers;
            raw.i_size_high = size_high;
            raw.i_size_lo = size_low;
            // The copy has no flags, so only the magic number shows a tree.
            let is_tree = low16(pointers[0].get()) == EXT4_EXT_MAGIC;
            raw.set_flag(InodeFlags::EXTENTS, is_tree);
        });
        let rows = inodes.inode_in(disk.ext.journal_inode, &mut slot)?;
        Ok(Self::from_rows(inodes, rows))
    }

    fn from_rows(inodes: &ExtInodes<'_>, rows: InodeRows) -> Option<Self> {
        let data = FileMap::of(&rows, &inodes.disk.layout);
        let inode = rows.inode.filter(|inode| inode.kind() == FileKind::File)?;
        Some(Self { inode, data })
    }
}
