//! Creates, edits and deliberately damages ext2, ext3, ext4, ext2s and MiniVSFS images.
//!
//! Each job is planned in memory and audited before any byte is written.
//!
//! ```
//! use fsaudit_builder::{AddOptions, Format, MkfsOptions, add, mkfs};
//!
//! let folder = tempfile::tempdir()?;
//! let (image, file) = (folder.path().join("disk.img"), folder.path().join("hello.txt"));
//! std::fs::write(&file, "hello\n")?;
//!
//! let mut options = MkfsOptions::default();
//! options.size = Some(16 << 20);
//! mkfs(Format::Ext4, &image, &options)?;
//! add(&image, &file, b"/", &AddOptions::default())?;
//! assert!(add(&image, &file, b"/", &AddOptions::default()).is_err(), "the name is taken");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#[macro_use]
mod error;
mod clock;
mod edit;
mod ext;
pub mod ext2s;
pub mod inject;
mod minivsfs;
mod mkfs;
mod plan;
mod source;
mod write;

pub use edit::{AddOptions, Added, Removed, add, recover, remove};
pub use error::BuildError;
#[doc(hidden)]
pub use ext::Structures;
pub use mkfs::{Format, Made, MkfsOptions, Owner, mkfs};
#[doc(hidden)]
pub use plan::Plan;
pub use write::{is_recovery_log, with_pending_log};
