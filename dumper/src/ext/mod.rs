//! ext2, ext3, ext4 and ext2s: one code path with features.

mod backups;
mod bitmaps;
mod disk;
mod fast_commit;
mod groups;
mod inode;
mod inode_tables;
mod inodes;
mod journal;
mod open;
mod orphans;
mod quota;
mod refmaps;
mod special;
mod superblock;
mod superblock_fault;
mod system_file;

pub(crate) use inode::{Scope, has_short_map, inline_content};
pub(crate) use inode_tables::SlotCache;
pub(crate) use inodes::ExtInodes;
pub use journal::past;
pub(crate) use open::open;
pub(crate) use superblock::{find as find_superblock, has_backup};
