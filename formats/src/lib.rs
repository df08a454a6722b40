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

mod cell;
mod error;
pub mod name;
pub mod region;
pub mod rows;
pub mod text;

// Shared between fsaudit's own crates; not part of the stable interface.
#[allow(missing_docs)]
pub mod bitmap;
#[allow(missing_docs)]
pub mod ext;
#[allow(missing_docs)]
pub mod layout;
#[allow(missing_docs)]
pub mod minivsfs;
pub mod raw;
#[allow(missing_docs)]
pub mod recovery_log;

pub use error::{Cause, DamagedWrapper, FileError, FileErrorKind, JournalFault, ReadError};
pub use fsaudit_base::{
    BlockNo, Device, DeviceNumber, EntryTarget, FileDevice, FileTime, GroupNo, InodeNo, Limit,
    LogicalBlock, Pointer, Run, RunSet, SectorSize, Timestamp, Unit, Uuid, depths,
};
