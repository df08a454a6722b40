//! What images arrive in: compression, archives, virtual disks, partition tables and LVM. Each is
//! opened as one or more devices.
//!
//! This module serves fsaudit's own crates, and may change in any release. [`open`](crate::open)
//! goes through all of it in one call.

#![allow(
    missing_docs,
    reason = "the module is not part of the stable interface"
)]

mod android;
pub mod archive;
mod compressed;
pub mod evidence;
pub mod host;
pub mod lvm;
pub mod names;
pub mod partitions;
pub mod signature;
mod streams;
pub mod tar;
mod unread;
mod unwrap;
mod virtual_disk;
mod window;
mod wrapper;

use std::io;

use fsaudit_formats::DamagedWrapper;

pub use streams::{decompress, is_worth_opening, open_file_or_stdin, peek};
pub use unread::{Forgiving, Unread, unread_in_map};
pub use unwrap::Unpacking;
pub use window::Window;
pub use wrapper::{is_tar, is_wrapped};

/// The error of a device that is a damaged wrapper.
pub fn damaged(format: &'static str, cause: impl ToString) -> io::Error {
    let cause = cause.to_string();
    io::Error::new(io::ErrorKind::InvalidData, DamagedWrapper { format, cause })
}

/// Text in UTF-16, up to its first zero.
fn utf16_text(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> String {
    let units = bytes.as_chunks().0.iter().map(|&pair| unit(pair));
    String::from_utf16_lossy(&units.take_while(|&unit| unit != 0).collect::<Vec<_>>())
}
