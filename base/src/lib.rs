//! What every crate of fsaudit stands on: devices and the limits on reading them, typed numbers and
//! runs of them, names that are safe to print, and the making of output files. It knows no file system.
//!
//! This crate is internal, and may change in any release. `fsaudit_formats` has its stable part.

#![allow(missing_docs, reason = "the crate is internal")]

mod allowance;
pub mod budget;
mod buffers;
pub mod convert;
mod depths;
mod device;
pub mod host;
mod limit;
pub mod name;
pub mod output;
pub mod path;
mod resized;
mod runs;
mod sector_size;
mod spool;
mod units;
pub mod words;

pub use allowance::{Allowance, Proportion};
pub use buffers::{aligned, is_zero, overlap};
pub use depths::{contested, depths, each_depth};
pub use device::{Device, DeviceReader, FileDevice, stored_runs};
pub use limit::Limit;
pub use resized::Resized;
pub use runs::{Run, RunSet, Unit};
pub use sector_size::SectorSize;
pub use spool::{Quota, Shelf, UNPACK_LIMIT, spool};
pub use units::{
    BlockNo, ByteNo, DeviceNumber, EntryTarget, FileTime, GroupNo, InodeNo, LogicalBlock, Pointer,
    Timestamp, Uuid,
};
