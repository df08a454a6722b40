//! The files that a file system keeps for itself.

use fsaudit_formats::ext::extent;
use fsaudit_formats::ext::inode::RawInode;
use fsaudit_formats::raw::update;
use fsaudit_formats::rows::{FileKind, Inode, InodeFlags, InodeRows, Mode, ReadError};
use fsaudit_formats::{DataRuns, InodeNo};

use super::tables::Tables;

pub(super) struct SystemFile {
    pub inode: Inode,
    pub data: DataRuns,
}

impl SystemFile {
    pub fn open(tables: &Tables<'_>, number: InodeNo) -> Result<Option<Self>, ReadError> {
        Ok(Self::from_rows(tables, tables.inode(number)?))
    }

    /// The journal, as the copy of its pointers and size in the superblock has it.
    pub fn journal_from_backup(tables: &Tables<'_>) -> Result<Option<Self>, ReadError> {
        let [pointers @ .., size_high, size_low] = tables.disk.raw.s_jnl_blocks;
        let mut slot = vec![0; tables.disk.layout.inode_size as usize];
        update(&mut slot, |raw: &mut RawInode| {
            (raw.i_mode, raw.i_links_count) = (Mode::new(FileKind::File, 0o600).0.into(), 1.into());
            raw.i_block = pointers;
            raw.i_size_high = size_high;
            raw.i_size_lo = size_low;
            raw.set_flag(
                InodeFlags::EXTENTS,
                pointers[0].get() as u16 == extent::EXT4_EXT_MAGIC,
            );
        });
        Ok(Self::from_rows(
            tables,
            tables.rows_of(tables.disk.ext.journal_inode, &mut slot)?,
        ))
    }

    fn from_rows(tables: &Tables<'_>, rows: InodeRows) -> Option<Self> {
        let data = DataRuns::of(&rows, &tables.disk.layout);
        rows.inode
            .filter(|inode| inode.kind() == FileKind::File)
            .map(|inode| Self { inode, data })
    }
}
