//! The one list of row types: their order in a dump, and where each is kept in memory.

use super::*;
use crate::cell::RowError;
use crate::{BlockNo, InodeNo, Run};

/// Takes rows of any type.
pub(crate) trait RowSink {
    fn row<R: Row>(&mut self, row: &R);
}

/// One row whose cells have yet to be read.
pub(crate) trait UnreadRow {
    /// Fills `row`, which has its defaults.
    fn read(self, row: &mut impl FromCells) -> Result<(), RowError>;
}

/// Lets a test be generic over every row type.
#[cfg(test)]
pub(crate) trait RowTypeVisitor {
    fn row_type<R: Row + PartialEq + std::fmt::Debug>(&mut self);
}

/// A field of [`Volume`] or [`InodeRows`] that holds rows of one type.
trait RowList {
    fn add(&mut self, unread: impl UnreadRow) -> Result<(), RowError>;
}

impl<R: Row> RowList for Vec<R> {
    #[inline]
    fn add(&mut self, unread: impl UnreadRow) -> Result<(), RowError> {
        let position = self.len();
        self.push(R::default());
        unread.read(&mut self[position])
    }
}

impl<R: Row + PartialEq> RowList for Option<R> {
    #[inline]
    fn add(&mut self, unread: impl UnreadRow) -> Result<(), RowError> {
        let Some(earlier) = self else {
            return unread.read(self.insert(R::default()));
        };
        let mut again = R::default();
        unread.read(&mut again)?;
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

            #[cfg(test)]
            pub fn visit_all(visitor: &mut impl RowTypeVisitor) {
                $(visitor.row_type::<$volume>();)*
                $(visitor.row_type::<$free>();)*
                $(visitor.row_type::<$inode>();)*
                $(visitor.row_type::<$both>();)*
                visitor.row_type::<End>();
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
            pub(crate) fn add(
                &mut self,
                row_type: RowType,
                unread: impl UnreadRow,
            ) -> Result<(), RowError> {
                match row_type {
                    $(RowType::$volume => self.$volume_field.add(unread),)*
                    $(RowType::$both => self.$both_field.add(unread),)*
                    _ => Err(RowError::InodeZero),
                }
            }

            /// Gives `sink` every row but those of free space.
            pub(crate) fn each_row(&self, sink: &mut impl RowSink) {
                $(self.$volume_field.iter().for_each(|row| sink.row(row));)*
                $(self.$both_field.iter().for_each(|row| sink.row(row));)*
            }
        }

        impl InodeRows {
            /// Adds a row that has an owner.
            #[inline]
            pub(crate) fn add(
                &mut self,
                row_type: RowType,
                unread: impl UnreadRow,
            ) -> Result<(), RowError> {
                match row_type {
                    $(RowType::$inode => self.$inode_field.add(unread),)*
                    $(RowType::$both => self.$both_field.add(unread),)*
                    _ => Ok(()),
                }
            }

            pub(crate) fn each_row(&self, sink: &mut impl RowSink) {
                $(self.$inode_field.iter().for_each(|row| sink.row(row));)*
                $(self.$both_field.iter().for_each(|row| sink.row(row));)*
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
    /// The row type with that name in any letter case.
    pub fn named(name: &[u8]) -> Option<Self> {
        let mut all = Self::ALL.iter().copied();
        all.find(|row_type| name.eq_ignore_ascii_case(row_type.schema().name.as_bytes()))
    }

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

impl From<Run<BlockNo>> for FreeBlocks {
    fn from(run: Run<BlockNo>) -> Self {
        Self {
            first: run.first(),
            count: run.len(),
        }
    }
}

impl From<Run<InodeNo>> for FreeInodes {
    fn from(run: Run<InodeNo>) -> Self {
        Self {
            first: run.first(),
            count: run.len(),
        }
    }
}
