//! The structures of ext2, ext3 and ext4, for reading and writing. Raw fields keep their kernel names.

pub mod checksum;
pub mod descriptor;
pub mod dirent;
pub mod extent;
pub mod features;
pub mod hash;
pub mod htree;
pub mod inode;
pub mod inode_checksum;
pub mod journal;
mod lanes;
pub mod plain;
pub mod quota;
pub mod refmap;
pub mod superblock;
pub mod xattr;
