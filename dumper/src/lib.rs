//! Opens an input into named volumes, states a volume's facts as rows, and gives its files.
//!
//! The dumper never judges: damage becomes rows too.
//!
//! ```
//! use std::io::Read;
//!
//! use fsaudit_dumper::OpenOptions;
//!
//! # let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../samples/damaged/ext4.img");
//! let input = fsaudit_dumper::open(path, &OpenOptions::default())?;
//! for region in input.passed_over() {
//!     eprintln!("{} is not read: it holds {}", region.name(), region.content());
//! }
//! let mut text = String::new();
//! for volume in input.volumes() {
//!     let image = volume.image()?;
//!     let findings = fsaudit_auditor::audit(&image)?;
//!     assert_eq!(findings[0].kind.code, "block-on-freelist");
//!     for entry in image.walk("/etc") {
//!         // It is `Read + Seek`, and knows its holes and its damage.
//!         let mut file = image.open_file(&entry?)?;
//!         file.read_to_string(&mut text)?;
//!     }
//! }
//! assert_eq!(text, "sample\n");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! An [`Image`] can also be opened on any bare [`Device`](fsaudit_formats::Device):
//!
//! ```
//! use fsaudit_dumper::{Image, OpenOptions};
//! use fsaudit_formats::ReadError;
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
mod ext;
pub mod files;
mod hidden;
mod history;
mod image;
mod input;
mod minivsfs;
mod options;
#[allow(missing_docs)]
pub mod recovery_log;

// Shared with the builder; not part of the stable interface.

pub use ext::past;
pub use files::Lookup;
pub use history::{History, RecordedError};
pub use image::Image;
pub use input::{
    FoundVolume, Input, NamedVolume, Region, Scan, Source, Step, VolumeName, inputs_of, open,
    open_device, open_stdin, open_stream, scan,
};
pub use options::OpenOptions;

/// The outcome of reading an input, unless another error is named.
type Result<T, E = fsaudit_formats::ReadError> = std::result::Result<T, E>;
