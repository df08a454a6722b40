//! The one list of row types: their order in a dump, and where each is kept in memory.

use super::*;
use crate::InodeNo;

/// Takes rows of any type.
pub(crate) trait RowSink {
    /// Takes a row of `owner`, whose names are in `store`.
    fn row<R: Row>(&mut self, row: &R, owner: InodeNo, store: &[u8]);
}

/// A field of [`Volume`] or [`InodeRows`] that holds rows of one type.
trait RowList {
    fn add(&mut self, cells: &mut Cells<'_>) -> Result<(), RowError>;
}

impl<R: Row> RowList for Vec<R> {
    #[inline]
    fn add(&mut self, cells: &mut Cells<'_>) -> Result<(), RowError> {
        let position = self.len();
        self.push(R::default());
        self[position].read_all(cells)
    }
}

impl<R: Row + PartialEq> RowList for Option<R> {
    #[inline]
    fn add(&mut self, cells: &mut Cells<'_>) -> Result<(), RowError> {
        let Some(earlier) = self else {
            return self.insert(R::default()).read_all(cells);
        };
        let mut again = R::default();
        again.read_all(cells)?;
        if again == *earlier {
            Ok(())
        } else {
            Err(RowError::Contradiction)
        }
    }
}

macro_rules! row_types {
    (
        volume { $($volume:ident: $volume_field:ident,)* }
        free { $($free:ident,)* }
        inode { $($inode:ident: $inode_field:ident,)* }
        both { $($both:ident: $both_field:ident,)* }
    ) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub(crate) enum RowType { $($volume,)* $($free,)* $($inode,)* $($both,)* End }

        impl RowType {
            pub const ALL: &[Self] = &[
                $(Self::$volume,)* $(Self::$free,)* $(Self::$inode,)* $(Self::$both,)* Self::End
            ];

            #[inline]
            pub fn is_owned(self) -> bool {
                matches!(self, $(Self::$inode)|* | $(Self::$both)|*)
            }


            /// The row type with that name in any letter case.
            pub fn named(name: &[u8]) -> Option<Self> {
                let is = |schema: &Schema| name.eq_ignore_ascii_case(schema.name.as_bytes());
                // Most rows are of these types, and each comparison here has a known length.
                $(if is($inode::SCHEMA) { return Some(Self::$inode); })*
                $(if is($free::SCHEMA) { return Some(Self::$free); })*
                Self::ALL.iter().copied().find(|row_type| is(row_type.schema()))
            }

            pub fn schema(self) -> &'static Schema {
                match self {
                    $(Self::$volume => $volume::SCHEMA,)*
                    $(Self::$free => $free::SCHEMA,)*
                    $(Self::$inode => $inode::SCHEMA,)*
                    $(Self::$both => $both::SCHEMA,)*
                    Self::End => End::SCHEMA,
                }
            }
        }

        impl Volume {
            /// Adds a row that has no owner, other than `END` and those of free space.
            pub(crate) fn add(&mut self, row_type: RowType, cells: &mut Cells<'_>) -> Result<(), RowError> {
                match row_type {
                    $(RowType::$volume => self.$volume_field.add(cells),)*
                    $(RowType::$both => self.$both_field.add(cells),)*
                    _ => Err(RowError::InodeZero),
                }
            }

            /// Gives `sink` every row but those of free space.
            pub(crate) fn each_row(&self, sink: &mut impl RowSink) {
                $(self.$volume_field.iter().for_each(|row| sink.row(row, InodeNo::NONE, &[]));)*
                $(self.$both_field.iter().for_each(|row| sink.row(row, InodeNo::NONE, &[]));)*
            }
        }

        impl InodeRows {
            /// Adds a row that has an owner.
            #[inline]
            pub(crate) fn add(&mut self, row_type: RowType, cells: &mut Cells<'_>) -> Result<(), RowError> {
                match row_type {
                    $(RowType::$inode => self.$inode_field.add(cells),)*
                    $(RowType::$both => self.$both_field.add(cells),)*
                    _ => Ok(()),
                }
            }

            pub(crate) fn each_row(&self, sink: &mut impl RowSink) {
                $(self.$inode_field.iter().for_each(|row| sink.row(row, self.number, &self.store));)*
                $(self.$both_field.iter().for_each(|row| sink.row(row, self.number, &self.store));)*
            }
        }
    };
}

row_types! {
    volume {
        Header: header,
        Superblock: superblock,
        ExtSuperblock: ext,
        MiniSuperblock: mini,
        MiniMagic: mini_magic,
        SuperblockFault: superblock_fault,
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
        Search: search,
        Hidden: hidden,
        FileSlack: file_slack,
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

impl RowType {
    /// How many of its first cells, with the owner, tell one of its rows from the others.
    pub fn key_cells(self) -> usize {
        use RowType::*;
        match self {
            Indirect | HtreeKey | Xattr | Hidden | Checksum | Unreadable => 3,
            Dirent | Extent | ExtentNode | HtreeNode | Quota => 2,
            Group | ReplacedGroup | Backup | Orphan | Refcount | FileSlack | FreeBlocks
            | FreeInodes => 1,
            _ => usize::from(self.is_owned()),
        }
    }

    pub fn is_classic(self) -> bool {
        use RowType::*;
        matches!(
            self,
            Superblock | Group | FreeBlocks | FreeInodes | Inode | Dirent | Indirect
        )
    }
}
