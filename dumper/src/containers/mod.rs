//! Opens what images arrive in: compression, virtual disks and partition tables.

mod android;
mod compressed;
mod partitions;
mod qcow2;

use std::io::{self, Read};
use std::ops::Range;

use compressed::Codec;
use fsaudit_formats::rows::ReadError;
use fsaudit_formats::text::CsvDump;
use fsaudit_formats::{Device, spool};
pub use partitions::{Partition, partitions};

use crate::{Image, signature};

/// How many bytes a compressed input may unpack to, unless the caller says otherwise.
pub const UNPACK_LIMIT: u64 = 64 << 30;
/// Content that starts as nothing known can only be an image whose start is ruined. It is taken far
/// enough for most of those, and not so far that a stream of nothing but zeros holds up a run.
const UNKNOWN_CONTENT_LIMIT: u64 = 512 << 20;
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
pub fn unwrap(mut device: Box<dyn Device>, limit: u64) -> Result<Box<dyn Device>, ReadError> {
    for _ in 0..=NESTING_LIMIT {
        device = match Wrapper::of(&device)? {
            None => return Ok(device),
            Some(Wrapper::Compressed(codec)) => compressed::unpack(&device, codec, limit)?,
            Some(Wrapper::Qcow2) => Box::new(qcow2::Qcow2::open(device)?),
            Some(Wrapper::AndroidSparse) => Box::new(android::Sparse::open(device)?),
        };
    }
    Err(ReadError::Unsupported(format!(
        "its wrappers are nested past the limit of {NESTING_LIMIT}; unpack it to a file"
    )))
}

/// Makes a stream of at most `limit` bytes readable at any position.
pub fn buffer(stream: impl Read, limit: u64) -> Result<Box<dyn Device>, ReadError> {
    let (mut allowed, mut looks_like) = (limit, None);
    // The head of a stream shows how much of it is worth keeping.
    let device = spool(stream, |head| {
        let is_image = Image::recognises(head).unwrap_or(false) || partitions::has_table(head);
        looks_like = signature::identify(head).ok().flatten().filter(|_| !is_image);
        if looks_like.is_some() {
            allowed = 0;
        } else if !is_image
            && !CsvDump::recognises(head).unwrap_or(false)
            && !is_wrapped(head).unwrap_or(false)
        {
            allowed = limit.min(UNKNOWN_CONTENT_LIMIT);
        }
        allowed.saturating_add(1)
    })?;
    let mebibytes = allowed as f64 / f64::from(1 << 20);
    Err(match looks_like {
        _ if device.size() <= allowed => return Ok(device),
        Some(_) => ReadError::Unrecognised { looks_like },
        None if allowed == limit => ReadError::Unsupported(format!(
            "it unpacks past the limit of {mebibytes} MiB; raise that with --unpack-limit"
        )),
        None => ReadError::Unsupported(format!(
            "it starts as no image or dump, and passes the limit of {mebibytes} MiB for such content; unpack it to a file"
        )),
    })
}

/// A stretch of a device, such as a partition.
#[derive(Debug)]
pub struct Window<D> {
    device: D,
    start: u64,
    size: u64,
}

impl<D: Device> Window<D> {
    /// Up to `size` bytes from `start`.
    pub fn new(device: D, start: u64, size: u64) -> Self {
        Self { size: size.min(device.size().saturating_sub(start)), start, device }
    }
}

impl<D: Device> Device for Window<D> {
    fn size(&self) -> u64 {
        self.size
    }

    fn is_hole(&self, bytes: Range<u64>) -> bool {
        bytes.end <= self.size && self.device.is_hole(self.start + bytes.start..self.start + bytes.end)
    }

    fn stored_bytes(&self) -> u64 {
        self.size.min(self.device.stored_bytes())
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        if offset.saturating_add(buffer.len() as u64) > self.size {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        self.device.read_at(self.start + offset, buffer)
    }
}

fn damaged(format: &str, cause: impl std::fmt::Display) -> io::Error {
    io::Error::new(
        io::ErrorKind::InvalidData,
        format!("the {format} wrapper is damaged: {cause}; fetch or make it again"),
    )
}
