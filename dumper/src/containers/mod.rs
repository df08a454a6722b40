//! What images arrive in: compression, virtual disks and partition tables.
//!
//! [`open`](crate::open) goes through all of these in one call.

mod android;
mod compressed;
mod partitions;
mod qcow2;
mod streams;
mod unwrap;
mod window;
mod wrapper;

pub use partitions::{Partition, partitions};
pub use streams::buffer;
pub(crate) use streams::buffer_within;
pub(crate) use unwrap::{NESTING_LIMIT, reading_content, take_off_wrappers};
pub use unwrap::{UNPACK_LIMIT, unwrap};
pub use window::Window;
pub use wrapper::is_wrapped;
