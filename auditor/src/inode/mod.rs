//! The first pass: checks each inode by itself, and notes what the checks across inodes need.

mod attributes;
mod blocks;
mod directory;
mod encryption;
mod extents;
mod fields;
mod htree;
mod inspector;
mod minivsfs;
mod names;
mod reserved;
mod resize;
mod size;
mod subject;
mod symlink;

pub(crate) use inspector::check_all;
