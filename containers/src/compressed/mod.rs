//! Unpacks gzip, bzip2, xz, zstd and lz4.

mod codec;
mod lz4;
mod members;
mod packed;
mod xz;

pub(super) use codec::Codec;
pub(super) use members::Members;
