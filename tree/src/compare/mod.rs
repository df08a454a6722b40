//! Compares two trees by path, two dumps by row, or two disks by partition.

mod aspects;
mod content;
mod difference;
mod disk;
mod fields;
mod files;
mod pairs;
mod rows;
mod sharing;
mod side;
mod table;
mod volume;

use crate::Tree;

pub use difference::{Aspect, CompareOptions, Difference, Excluded, Field};
pub use disk::compare_disks;
pub use side::{Operand, Side};

/// What differs between two trees, in the order of the paths.
///
/// A directory that only one side has is one difference, unless [`CompareOptions::all`] is set.
/// Inode numbers, placement, the sizes of directories, an empty `lost+found` and the counters of
/// ext2s never count. Whatever cannot be read differs.
pub fn compare(left: &Tree, right: &Tree, options: &CompareOptions) -> Vec<Difference> {
    files::compare([left.stream(), right.stream()], options)
        .expect("only the stream of an image can fail")
}
