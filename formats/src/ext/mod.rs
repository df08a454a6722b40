//! The structures of ext2, ext3 and ext4, for reading and writing.
//!
//! Fields and constants have the names that Linux gives them, and each module says in which of its
//! headers. `Documentation/filesystems/ext4` there describes the format.

pub mod acl;
mod checksum;
pub mod descriptor;
pub mod dirent;
pub mod extent;
pub mod fast_commit;
pub mod hash;
pub mod htree;
mod inode;
pub mod inode_checksum;
pub mod journal;
pub mod orphan;
pub mod plain;
pub mod quota;
pub mod refmap;
mod superblock;
mod superblock_rows;
pub mod unused;
pub mod xattr;

pub use checksum::*;
pub use inode::*;
pub use superblock::*;
pub use superblock_rows::*;
