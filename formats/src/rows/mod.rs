//! The facts about a file system, as typed rows.
//!
//! Rows about the whole file system form a [`Volume`]. All others belong to one inode and arrive
//! together as [`InodeRows`]. A released row type never gains or loses a column: new facts become new
//! row types, so old dumps stay readable.

#[macro_use]
mod define;
mod attribute;
mod damage;
mod directory;
mod features;
mod group;
mod inode;
mod inode_columns;
mod inode_rows;
mod mapping;
mod mini;
mod mode;
mod recovery;
mod source;
mod superblock;
mod volume;

pub use attribute::{EaInode, Xattr, XattrBlock, XattrPlace};
pub use damage::{Checksum, Hidden, HidingPlace, Part, Unreadable};
pub(crate) use define::Row;
pub use define::{Blob, Column, Hex, Name, Schema};
pub use directory::{Dirent, EntryType, HtreeKey, HtreeNode, HtreeRoot};
pub use features::Features;
pub(crate) use group::{FreeBlocks, FreeInodes};
pub use group::{Group, GroupFlags, Refcount, ReplacedGroup};
pub use inode::{Deleted, Inode, InodeFlags, Storage, Symlink};
pub use inode_rows::InodeRows;
#[doc(hidden)]
pub use mapping::{
    EXT4_DIND_BLOCK, EXT4_IND_BLOCK, EXT4_N_BLOCKS, EXT4_NDIR_BLOCKS, EXT4_TIND_BLOCK,
};
pub use mapping::{Extent, ExtentNode, Indirect, Level, Mapped, NodeId, Translator};
pub use mini::{MiniInode, MiniLayout, MiniSuperblock};
pub use mode::{FileKind, Mode};
pub use recovery::{
    EditLog, Journal, Mmp, Orphan, OrphanSource, Quota, QuotaKind, Replay, ReplayOutcome,
};
pub use source::{ReadError, RowSource, Scratch, Skimmer, each_inode, fold_batches};
pub use superblock::{Backup, ExtSuperblock, FileSystem, Header, Superblock};
pub(crate) use superblock::{End, FORMAT_VERSION};
pub use volume::{Dialect, Volume};
