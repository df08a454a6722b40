//! Creates, edits, repairs and deliberately damages ext2, ext3, ext4, ext2s and MiniVSFS images.
//!
//! Each job is a method of [`ImageFile`]. It is planned in memory, and passes two gates before any
//! byte is written: the result is audited, and its files are held against what was asked for.
//!
//! ```
//! use fsaudit_builder::error::{BadPath, Error};
//! use fsaudit_builder::{AddOptions, Format, ImageFile, MkfsOptions};
//!
//! let folder = tempfile::tempdir()?;
//! let file = folder.path().join("hello.txt");
//! std::fs::write(&file, "hello\n")?;
//!
//! let image = ImageFile::at(folder.path().join("disk.img"));
//! let options = MkfsOptions { size: Some(16 << 20), ..MkfsOptions::default() };
//! image.mkfs(Format::Ext4, &options)?;
//! image.add(&file, b"/", &AddOptions::default())?;
//!
//! let again = image.add(&file, b"/", &AddOptions::default());
//! assert!(matches!(again, Err(Error::Path(BadPath::Taken(_)))));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A [`Tree`](fsaudit_tree::Tree) can be made in memory, and several changes can share one plan:
//!
//! ```
//! use fsaudit_builder::{AddOptions, Format, ImageFile, MkfsOptions};
//! use fsaudit_tree::{Node, Tree};
//!
//! let time = fsaudit_formats::FileTime::default();
//! let mut tree = Tree::empty(time);
//! tree.insert(b"/etc/hostname", Node::file(0o644, time, b"box\n".to_vec()))?;
//!
//! let folder = tempfile::tempdir()?;
//! let image = ImageFile::at(folder.path().join("disk.img"));
//! image.mkfs_from(Format::Ext4, tree.clone(), &MkfsOptions::default())?;
//! image.edit(|edit| {
//!     edit.add(&tree, b"/backup", &AddOptions::default())?;
//!     edit.remove(b"/etc", true)
//! })?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod address;
mod amendment;
mod archive;
mod conservation;
mod edit;
pub mod error;
mod ext;
pub mod ext2s;
mod host;
mod image_file;
pub mod inject;
mod minivsfs;
mod mkfs;
mod moves;
mod options;
mod original;
mod plan;
pub mod repair;
mod resize;
mod stamps;
mod warning;
mod write;

use original::Original;
use plan::Plan;

pub use amendment::Amendment;
pub use edit::{AddOptions, Added, Copies, Edit, Links, Removed};
pub use ext::preview;
pub use image_file::ImageFile;
pub use mkfs::{Made, Place};
pub use options::{Format, MkfsOptions, Tuning};
pub use stamps::{Clock, random_uuid, uuid_by_time};
pub use warning::Warning;
