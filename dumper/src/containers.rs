//! What images arrive in: compression, archives, virtual disks, partition tables and LVM.
//!
//! [`open`](crate::open) goes through all of these in one call.

use fsaudit_formats::Device;
use fsaudit_formats::rows::ReadError;

pub use fsaudit_containers::partitions::{Partition, partitions};
pub use fsaudit_containers::{UNPACK_LIMIT, Window};

#[allow(deprecated)]
pub use crate::legacy::wrappers::{buffer, unwrap};

/// Whether `device` is compressed, or is an archive or a virtual disk.
pub fn is_wrapped(device: &dyn Device) -> Result<bool, ReadError> {
    Ok(fsaudit_containers::is_wrapped(device)?)
}
