//! What images arrive in: compression, archives, virtual disks, partition tables and LVM.
//!
//! [`open`](crate::open) goes through all of these in one call.

mod android;
mod archive_stream;
mod compressed;
pub(crate) mod lvm;
pub(crate) mod partitions;
mod streams;
mod unwrap;
mod virtual_disk;
mod window;
mod wrapper;
pub(crate) mod zip;

pub use archive_stream::{decompress, open_file_or_stdin, peek};
pub use partitions::{Partition, partitions};
#[doc(hidden)]
pub use partitions::{Table, read_table};
pub use streams::buffer;
pub(crate) use streams::{buffer_within, is_worth_opening};
pub use unwrap::{UNPACK_LIMIT, unwrap};
pub(crate) use unwrap::{Unpacking, reading_content};
pub use window::Window;
pub use wrapper::is_wrapped;
