//! Tells wrappers by their signatures.

use std::io;

use fsaudit_formats::Device;
use fsaudit_formats::rows::ReadError;

use crate::image::starts_as_image;

#[derive(Clone, Copy)]
pub(super) enum Codec {
    Gzip,
    Xz,
    Zstd,
}

#[derive(Clone, Copy)]
pub(super) enum Wrapper {
    Compressed(Codec),
    Qcow2,
    AndroidSparse,
}

impl Wrapper {
    pub fn of(device: &dyn Device) -> io::Result<Option<Self>> {
        let wrapper = match device.read_up_to(0, 6)?[..] {
            [0x1f, 0x8b, 8, ..] => Self::Compressed(Codec::Gzip),
            [0xfd, b'7', b'z', b'X', b'Z', 0] => Self::Compressed(Codec::Xz),
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                Self::Compressed(Codec::Zstd)
            }
            [b'Q', b'F', b'I', 0xfb, ..] => Self::Qcow2,
            [0x3a, 0xff, 0x26, 0xed, ..] => Self::AndroidSparse,
            _ => return Ok(None),
        };
        let is_image = matches!(wrapper, Self::Compressed(_)) && starts_as_image(device)?;
        Ok((!is_image).then_some(wrapper))
    }
}

/// Whether `device` is compressed, or is a virtual disk.
pub fn is_wrapped(device: &dyn Device) -> Result<bool, ReadError> {
    Ok(Wrapper::of(device)?.is_some())
}
