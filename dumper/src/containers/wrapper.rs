//! Tells wrappers by their signatures.

use std::io;

use fsaudit_formats::Device;
use fsaudit_formats::rows::ReadError;

use super::compressed::Codec;
use super::virtual_disk::Format;
use super::{android, zip};
use crate::image::starts_as_image;

/// Every signature ends within so many bytes.
const HEAD_BYTES: usize = 128;

#[derive(Clone, Copy)]
pub(super) enum Wrapper {
    Compressed(Codec),
    VirtualDisk(Format),
    AndroidSparse,
    Zip,
}

impl Wrapper {
    pub fn of(device: &dyn Device) -> io::Result<Option<Self>> {
        let head = device.read_up_to(0, HEAD_BYTES)?;
        // An image's boot area may hold anything. A wrapper that stores bytes as they are may in
        // turn have a superblock in that very place, but its signature is too long for chance.
        Ok(if let Some(format) = Format::of(&head) {
            Some(Self::VirtualDisk(format))
        } else if head.starts_with(&android::MAGIC) {
            Some(Self::AndroidSparse)
        } else if starts_as_image(device)? {
            None
        } else if zip::recognises(&head) {
            Some(Self::Zip)
        } else {
            Codec::of(device)?.map(Self::Compressed)
        })
    }
}

/// Whether `device` is compressed, or is an archive or a virtual disk.
pub fn is_wrapped(device: &dyn Device) -> Result<bool, ReadError> {
    Ok(Wrapper::of(device)?.is_some())
}
