//! Opens what images arrive in: compression, virtual disks and partition tables.

mod android;
mod compressed;
mod partitions;
mod qcow2;
mod ration;
mod streams;
mod window;

use std::io;

use compressed::Codec;
use fsaudit_formats::Device;
use fsaudit_formats::rows::ReadError;
pub use partitions::{Partition, partitions};
use ration::{Ration, Rationed};
pub use streams::buffer;
pub use window::Window;

use crate::Image;

/// How many bytes a compressed input may unpack to, unless the caller says otherwise.
pub const UNPACK_LIMIT: u64 = 64 << 30;
const NESTING_LIMIT: usize = 4;

#[derive(Clone, Copy)]
enum Wrapper {
    Compressed(Codec),
    Qcow2,
    AndroidSparse,
}

impl Wrapper {
    fn of(device: &dyn Device) -> Result<Option<Self>, ReadError> {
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
        // An image's boot area may hold anything, and a wrapper may store the start of an image as it is.
        let is_image = matches!(wrapper, Self::Compressed(_)) && Image::recognises(device)?;
        Ok((!is_image).then_some(wrapper))
    }
}

/// Whether `device` is compressed, or is a virtual disk.
pub fn is_wrapped(device: &dyn Device) -> Result<bool, ReadError> {
    Ok(Wrapper::of(device)?.is_some())
}

/// Takes off every layer of gzip, xz, zstd, qcow2 and Android sparse format.
/// Compressed layers are unpacked into sparse temporary files of at most `limit` bytes.
/// Reading fails once the metadata inside is out of all proportion to the size of `device`.
pub fn unwrap(mut device: Box<dyn Device>, limit: u64) -> Result<Box<dyn Device>, ReadError> {
    let ration = Ration::for_packed(device.size());
    for layers in 0..=NESTING_LIMIT {
        device = match Wrapper::of(&device)? {
            None if layers == 0 => return Ok(device),
            None => return Ok(Box::new(Rationed::new(device, ration))),
            Some(Wrapper::Compressed(codec)) => compressed::unpack(&device, codec, limit, ration)?,
            Some(Wrapper::Qcow2) => Box::new(qcow2::Qcow2::open(device)?),
            Some(Wrapper::AndroidSparse) => Box::new(android::Sparse::open(device)?),
        };
    }
    Err(ReadError::Unsupported(format!(
        "its wrappers are nested past the limit of {NESTING_LIMIT}; unpack it to a file"
    )))
}

fn damaged(format: &str, cause: impl std::fmt::Display) -> io::Error {
    io::Error::new(
        io::ErrorKind::InvalidData,
        format!("the {format} wrapper is damaged: {cause}; fetch or make it again"),
    )
}
