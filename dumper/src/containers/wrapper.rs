//! Tells wrappers by their signatures.

use std::io;

use fsaudit_formats::{Convert, Device};

use super::android;
use super::compressed::Codec;
use super::signature::starts_as_image;
use super::tar::{RECORD, has_right_checksum};
use super::virtual_disk::Format;

/// Every signature ends within so many bytes.
const HEAD_BYTES: usize = 128;

const ZIP_LOCAL_HEADER: &[u8] = b"PK\x03\x04";

/// An archive that was to be split starts with one of these, even if it came to one segment.
const ZIP_SPAN_MARKERS: [&[u8]; 2] = [b"PK\x07\x08", b"PK00"];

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
        } else if starts_as_zip(&head) {
            Some(Self::Zip)
        } else {
            Codec::of(device)?.map(Self::Compressed)
        })
    }
}

/// Whether `device` is compressed, or is an archive or a virtual disk.
pub fn is_wrapped(device: &dyn Device) -> io::Result<bool> {
    Ok(Wrapper::of(device)?.is_some())
}

pub fn is_zip(device: &dyn Device) -> io::Result<bool> {
    Ok(matches!(Wrapper::of(device)?, Some(Wrapper::Zip)))
}

pub fn is_tar(device: &dyn Device) -> io::Result<bool> {
    Ok(has_right_checksum(&device.read_up_to(0, RECORD.to_usize())?) && !starts_as_image(device)?)
}

fn starts_as_zip(head: &[u8]) -> bool {
    let mut markers = ZIP_SPAN_MARKERS.iter();
    let after_marker = markers.find_map(|marker| head.strip_prefix(*marker));
    after_marker.unwrap_or(head).starts_with(ZIP_LOCAL_HEADER)
}
