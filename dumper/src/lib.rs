//! Reads a file system image as rows. It states facts and never judges them: damage becomes rows too.
//!
//! ```
//! use fsaudit_dumper::{Image, OpenOptions};
//! use fsaudit_formats::rows::ReadError;
//! use fsaudit_formats::text::write_dump;
//!
//! fn dump(bytes: Vec<u8>) -> Result<Vec<u8>, Box<dyn std::error::Error>> {
//!     let mut csv = Vec::new();
//!     write_dump(&Image::open(bytes, &OpenOptions::default())?, &mut csv)?;
//!     Ok(csv)
//! }
//!
//! let error = dump(vec![0; 4096]).unwrap_err();
//! assert!(matches!(error.downcast_ref(), Some(ReadError::Unrecognised { .. })));
//! ```

pub mod containers;
mod content;
mod deleted;
mod ext;
mod hidden;
mod image;
mod lookup;
mod minivsfs;
mod signature;

pub use deleted::DeletedEntry;
pub use image::{Image, OpenOptions};
pub use lookup::Lookup;
#[doc(hidden)]
pub use lookup::entry_named;
