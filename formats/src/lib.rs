//! What bytes and rows mean: the vocabulary that fsaudit's dumper, auditor and builder share.
//!
//! A [`rows::RowSource`] hands out a file system's metadata as typed rows. The dumper is one such
//! source and [`text::CsvDump`] is another; [`text::write_dump`] and the auditor take either.
//!
//! ```
//! use fsaudit_formats::rows::RowSource;
//! use fsaudit_formats::text::{CsvDump, ReadOptions};
//!
//! let text = b"SUPERBLOCK,64,24,1024,128,8192,24,11\nGROUP,0,64,24,2,0,3,4,5\nBFREE,9\nBFREE,10\n";
//! let dump = CsvDump::open(Box::new(text.to_vec()), &ReadOptions::default())?;
//! assert_eq!(dump.volume().free_blocks.count(), 2);
//! # Ok::<(), fsaudit_formats::ReadError>(())
//! ```

#![allow(
    missing_docs,
    reason = "the fields of on-disk structures have the names that Linux documents"
)]

pub mod bitmap;
mod budget;

mod change;
mod convert;
mod device;
pub mod directory;
mod error;
pub mod ext;
mod file_map;
pub mod host;
mod layout;
mod limit;
pub mod minivsfs;
mod name;
mod ordered;
pub mod output;
mod overlay;
mod path;
mod raw;
pub mod recovery_log;
pub mod region;
pub mod rows;
mod runs;
mod segment;
mod spool;
mod structures;
pub mod text;
mod units;
mod words;

pub use budget::*;
pub use change::{ChangeError, FreeBlocks};
pub use convert::*;
pub use device::{Device, DeviceReader, FileDevice, Resized, stored_runs};
pub use directory::Directory;
pub use error::{Cause, DamagedWrapper, FileError, FileErrorKind, JournalFault, ReadError};
pub use file_map::{FileMap, Mapping};
pub use layout::*;
pub use limit::Limit;
pub use name::*;
pub use ordered::{in_order, usual_width};
pub use overlay::{Held, Overlay};
pub use path::*;
pub use raw::*;
pub use runs::{Run, RunSet, Unit, contested, depths, each_depth};
pub use segment::*;
pub use spool::{Quota, Shelf, UNPACK_LIMIT, spool};
pub use structures::Structures;
pub use units::{
    BlockNo, ByteNo, DeviceNumber, EntryTarget, FileTime, GroupNo, InodeNo, LogicalBlock, Pointer,
    SectorSize, Timestamp, Uuid,
};
pub use words::*;
