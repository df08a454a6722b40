//! The one list of row types: their order in a dump, and where each is kept in memory.

use super::sheet::Lines;
use super::{Cells, RowError};
use crate::rows::*;

/// A field of [`Volume`] or [`InodeRows`] that holds rows of one type.
trait Table<R> {
    fn rows(&self) -> &[R];
    fn read_row(&mut self, cells: &mut Cells<'_>) -> Result<(), RowError>;
}

impl<R: Row> Table<R> for Vec<R> {
    fn rows(&self) -> &[R] {
        self
    }

    fn read_row(&mut self, cells: &mut Cells<'_>) -> Result<(), RowError> {
        let position = self.len();
        self.push(R::default());
        read_row(&mut self[position], cells)
    }
}

impl<R: Row + PartialEq> Table<R> for Option<R> {
    fn rows(&self) -> &[R] {
        self.as_slice()
    }

    fn read_row(&mut self, cells: &mut Cells<'_>) -> Result<(), RowError> {
        let Some(earlier) = self else {
            return read_row(self.insert(R::default()), cells);
        };
        let mut again = R::default();
        read_row(&mut again, cells)?;
        if again != *earlier {
            return Err(RowError::shape(
                "contradicts an earlier one; are two dumps in one file?".into(),
            ));
        }
        Ok(())
    }
}

/// Reads a row's cells, all of them.
#[inline]
pub(super) fn read_row(row: &mut impl Row, cells: &mut Cells<'_>) -> Result<(), RowError> {
    row.read(cells)?;
    cells.finish()
}

macro_rules! kinds {
    (
        volume { $($volume:ident: $volume_field:ident,)* }
        free { $($free:ident,)* }
        inode { $($inode:ident: $inode_field:ident,)* }
        both { $($both:ident: $both_field:ident,)* }
    ) => {
        /// A row type.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(super) enum Kind { $($volume,)* $($free,)* $($inode,)* $($both,)* End }

        impl Kind {
            const ALL: &[Self] = &[$(Self::$volume,)* $(Self::$free,)* $(Self::$inode,)* $(Self::$both,)* Self::End];

            #[inline]
            pub(super) fn is_owned(self) -> bool {
                matches!(self, $(Self::$inode)|* | $(Self::$both)|*)
            }

            pub(super) fn schema(self) -> &'static Schema {
                match self {
                    $(Self::$volume => $volume::SCHEMA,)*
                    $(Self::$free => $free::SCHEMA,)*
                    $(Self::$inode => $inode::SCHEMA,)*
                    $(Self::$both => $both::SCHEMA,)*
                    Self::End => End::SCHEMA,
                }
            }

            pub(super) fn read_into_volume(self, cells: &mut Cells<'_>, volume: &mut Volume) -> Result<(), RowError> {
                match self {
                    $(Self::$volume => volume.$volume_field.read_row(cells),)*
                    $(Self::$both => volume.$both_field.read_row(cells),)*
                    _ => Err(RowError::shape("names inode 0, but inodes are numbered from 1".into())),
                }
            }

            /// `rows` must have lent its store to `cells`.
            #[inline]
            pub(super) fn read_into_inode(self, cells: &mut Cells<'_>, rows: &mut InodeRows) -> Result<(), RowError> {
                match self {
                    $(Self::$inode => rows.$inode_field.read_row(cells),)*
                    $(Self::$both => rows.$both_field.read_row(cells),)*
                    _ => Ok(()),
                }
            }
        }

        /// Writes every row of `volume` but those of free space.
        pub(super) fn write_volume(volume: &Volume, lines: &mut Lines<'_>) {
            $(volume.$volume_field.rows().iter().for_each(|row| lines.row(row));)*
            $(volume.$both_field.rows().iter().for_each(|row| lines.row(row));)*
        }

        pub(super) fn write_inode(rows: &InodeRows, lines: &mut Lines<'_>) {
            $(rows.$inode_field.rows().iter().for_each(|row| lines.row(row));)*
            $(rows.$both_field.rows().iter().for_each(|row| lines.row(row));)*
        }
    };
}

kinds! {
    volume {
        Header: header,
        Superblock: superblock,
        ExtSuperblock: ext,
        MiniSuperblock: mini,
        Journal: journal,
        Replay: replay,
        EditLog: edit_log,
        Mmp: mmp,
        Group: groups,
        ReplacedGroup: replaced_groups,
        Backup: backups,
        Orphan: orphans,
        Quota: quotas,
        Refcount: refcounts,
        Hidden: hidden,
    }
    free {
        FreeBlocks,
        FreeInodes,
    }
    inode {
        Inode: inode,
        Deleted: deleted,
        MiniInode: mini,
        Symlink: symlink,
        Translator: translator,
        EaInode: ea_inode,
        Indirect: indirects,
        ExtentNode: extent_nodes,
        Extent: extents,
        Dirent: entries,
        HtreeRoot: htree,
        HtreeNode: htree_nodes,
        HtreeKey: htree_keys,
        XattrBlock: xattr_block,
        Xattr: xattrs,
    }
    both {
        Checksum: checksums,
        Unreadable: unreadable,
    }
}

impl Kind {
    /// The row type with that name in any letter case.
    pub(super) fn named(name: &[u8]) -> Option<Self> {
        Self::ALL
            .iter()
            .copied()
            .find(|kind| name.eq_ignore_ascii_case(kind.schema().name.as_bytes()))
    }

    pub(super) fn is_classic(self) -> bool {
        use Kind::*;
        matches!(
            self,
            Superblock | Group | FreeBlocks | FreeInodes | Inode | Dirent | Indirect
        )
    }
}

/// Every row type of the full dialect.
pub fn schemas() -> impl Iterator<Item = &'static Schema> {
    Kind::ALL.iter().map(|kind| kind.schema())
}
