//! The structures of ext2, ext3 and ext4, for reading and writing.
//!
//! Fields and constants have the names that Linux gives them, and each module says in which of its
//! headers. `Documentation/filesystems/ext4` there describes the format.
//!
//! This module serves fsaudit's own crates, and may change in any release.

pub mod acl;
pub mod casefold;
pub mod checksum;
pub mod descriptor;
pub mod dirent;
pub mod extent;
pub mod fast_commit;
pub mod hash;
pub mod htree;
pub mod inode;
pub mod inode_checksum;
mod interleaved_crc;
pub mod journal;
pub mod mmp;
pub mod orphan;
pub mod plain;
pub mod quota;
pub mod refmap;
pub mod superblock;
pub mod superblock_rows;
pub mod unused;
pub mod xattr;
