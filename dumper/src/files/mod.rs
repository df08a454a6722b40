//! The files of an [`Image`](crate::Image), much as `std::fs` offers those of the host.
//!
//! Nothing here passes damage off as data. A [`File`] fails to read what it cannot vouch for, and
//! a [`Walk`] yields an error for a directory that it can list only in part, and then goes on.
//!
//! ```
//! use fsaudit_dumper::OpenOptions;
//!
//! # let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../samples/healthy/ext4.img");
//! let image = fsaudit_dumper::open(path, &OpenOptions::default())?.into_only_volume()?.image()?;
//! let mut names = Vec::new();
//! for entry in image.read_dir("/home")? {
//!     names.push(String::from_utf8(entry?.name().to_vec())?);
//! }
//! assert_eq!(names, ["notes", "numbers.txt", "todo"]);
//! assert_eq!(image.metadata("/home/todo")?.size(), 29);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod attributes;
mod credibility;
mod deleted;
mod deleted_files;
mod directory;

mod entry;
mod file;
mod holdings;
mod location;
mod lookup;
mod map_doubts;
mod metadata;
mod names;
mod remnants;
mod rewind;
mod walk;

pub use credibility::Credibility;
pub use deleted_files::DeletedFiles;
pub use directory::{Directory, Link, each_directory};
pub use entry::{DirEntry, EntryState};
pub use file::{Doubt, File};
pub use holdings::{Holder, Holding, Role, holdings};
pub use location::{Location, stand_in};
pub use lookup::{Lookup, entry_named};
pub use metadata::{Attribute, Memory, Metadata};
pub use names::{IndexedName, NameIndex, Naming, PathCursor};
pub use remnants::Remnants;
pub use walk::Walk;
