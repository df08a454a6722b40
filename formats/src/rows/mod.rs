//! The facts about a file system, as typed rows.
//!
//! Rows about the whole file system form a [`Volume`]. All others belong to one inode and arrive
//! together as [`InodeRows`]. A released row type never gains or loses a column: new facts become
//! new row types, so old dumps stay readable.
//!
//! For serde, a row is a struct with the columns of its table, and [`Volume`] and [`InodeRows`]
//! are sequences of rows, each under its type's name.

#[macro_use]
mod define;

mod attribute;
mod damage;
mod directory;
mod features;
mod group;
mod inode;
mod inode_columns;
mod inode_repeats;
mod inode_rows;
mod mapping;
mod mini;
mod mode;
mod number_cells;
mod recovery;
mod row_type;
mod serialize;
mod source;
mod superblock;
mod text_cells;
mod values;
mod volume;

pub use crate::cell::Dialect;
pub use attribute::{EaInode, Xattr, XattrBlock, XattrPlace};
pub use damage::{
    Checksum, FileSlack, Hidden, HidingPlace, Part, Search, SuperblockFault, Unreadable,
};
pub use define::{Column, Schema};
pub(crate) use define::{FromCells, Row};
pub use directory::{Dirent, EntryType, HtreeKey, HtreeNode, HtreeRoot};
pub use features::Features;
pub(crate) use group::{FreeBlocks, FreeInodes};
pub use group::{Group, GroupFlags, Refcount, ReplacedGroup};
pub use inode::{Deleted, Inode, InodeFlags, Storage, Symlink};
pub(crate) use inode_columns::DATE_COLUMNS;
pub use inode_rows::InodeRows;
pub use mapping::{
    EXT4_DIND_BLOCK, EXT4_IND_BLOCK, EXT4_N_BLOCKS, EXT4_NDIR_BLOCKS, EXT4_TIND_BLOCK, Extent,
    ExtentNode, Indirect, Level, Mapped, NodeId, Translator,
};
pub use mini::{MiniInode, MiniLayout, MiniMagic, MiniSuperblock};
pub use mode::{FileKind, Mode};
pub(crate) use number_cells::parse_integer;
pub use recovery::{
    EditLog, Journal, Mmp, Orphan, OrphanSource, Quota, QuotaKind, Replay, ReplayOutcome,
};
pub(crate) use row_type::{RowSink, RowType, UnreadRow};
pub(crate) use serialize::WholeRow;
pub use source::{InodeVisitor, RowSource, SameAttributes, Scratch, each_inode, fold_batches};
pub use superblock::{Backup, ExtSuperblock, FileSystem, Header, Superblock};
pub(crate) use superblock::{End, FORMAT_VERSION};
pub use values::{Blob, Hex, Name};
pub use volume::Volume;

#[cfg(test)]
pub(crate) use row_type::RowTypeVisitor;
