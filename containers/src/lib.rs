//! What images arrive in: compression, archives, virtual disks, partition tables and LVM. Each is
//! opened as one or more devices.
//!
//! This crate is internal, and may change in any release. `fsaudit_dumper::open` goes through all of
//! it in one call.

#![allow(missing_docs, reason = "the crate is internal")]

use std::io;

use fsaudit_formats::{DamagedWrapper, ReadError};

pub use archive_stream::{decompress, open_file_or_stdin, peek};
pub use fsaudit_base::UNPACK_LIMIT;
pub use streams::is_worth_opening;
pub use unread::{Forgiving, Unread};
pub use unwrap::Unpacking;
pub use window::Window;
pub use wrapper::{is_tar, is_wrapped};
mod android;
pub mod archive;
mod archive_stream;
mod compressed;

pub mod evidence;
pub mod host;
pub mod lvm;
pub mod names;
pub mod partitions;
pub mod rescue_map;
pub mod signature;
mod streams;
pub mod tar;
mod unread;
mod unwrap;
mod virtual_disk;
mod window;
mod wrapper;

/// The error of a device that is a damaged wrapper.
pub fn damaged(format: &'static str, cause: impl ToString) -> io::Error {
    let cause = cause.to_string();
    io::Error::new(io::ErrorKind::InvalidData, DamagedWrapper { format, cause })
}

fn unsupported(format: &'static str, obstacle: impl ToString) -> ReadError {
    let obstacle = obstacle.to_string();
    ReadError::UnsupportedWrapper { format, obstacle }
}
