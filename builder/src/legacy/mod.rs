//! The free functions of the first release, on top of the methods of `ImageFile`.
#![allow(deprecated, reason = "they use each other")]

pub(crate) mod error;
pub(crate) mod ext2s;
pub(crate) mod jobs;
