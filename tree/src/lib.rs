//! Trees of files: read from an image, a folder or a tar archive, or made in memory; compared with
//! each other; and written to a folder or an archive. The builder writes them to images.
//!
//! A [`Tree`] has all metadata in memory, and leaves content where it is.
//!
//! ```
//! use fsaudit_formats::FileTime;
//! use fsaudit_tree::{CompareOptions, Field, Node, Tree, compare};
//!
//! let time = FileTime::default();
//! let mut left = Tree::empty(time);
//! left.insert(b"/etc/hostname", Node::file(0o644, time, b"box\n".to_vec()))?;
//! let mut right = left.clone();
//! right.insert(b"/etc/hostname", Node::file(0o644, time, b"fox\n".to_vec()))?;
//!
//! let differences = compare(&left, &right, &CompareOptions::default());
//! assert_eq!(differences[0].path, "/etc/hostname");
//! assert_eq!(differences[0].field, Field::Content);
//! # Ok::<(), fsaudit_tree::Error>(())
//! ```

mod capabilities;
mod compare;
mod container;
mod content;
mod device_table;
mod error;
mod fields;
mod folder;
mod holes;
#[allow(missing_docs)]
pub mod host;
mod image;
mod layer;
mod node;
mod resolve;
mod tar;
mod tree;

pub use capabilities::{CAPABILITY_ATTRIBUTE, capability_value, is_capability_value};
pub use compare::{
    Aspect, CompareOptions, Difference, Excluded, Field, Operand, Side, compare, compare_disks,
};
pub use content::Content;
pub use error::{Error, Fault, Note};
pub use fields::{Fields, INLINE_DATA_ATTRIBUTE};
pub use image::{ImageFiles, Selection};
pub use node::{Body, Children, Node, NodeId, Owner};
pub use tar::is_archive;
pub use tree::Tree;
