//! The formats of compression, and their decoders.

use std::io::{self, Read};

use fsaudit_formats::budget::Budget;
use fsaudit_formats::convert::Convert;
use fsaudit_formats::{Device, Limit};

use super::lz4;
use super::packed::Packed;
use super::zstd::ZstdFrames;
use crate::error::damaged;

/// The largest dictionary of xz. `xz -9` has half of it.
const XZ_WINDOW: u64 = 128 << 20;
/// What its decoder needs beside that.
const XZ_OVERHEAD: u64 = 1 << 20;
/// A magic number, and for a skippable frame its length.
const SIGNATURE_BYTES: usize = 10;
const SKIPPABLE_HEADER: u64 = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::containers) enum Codec {
    Gzip,
    Bzip2,
    Xz,
    Zstd,
    Lz4,
    /// As `lz4 -l` and Linux's build write it.
    Lz4Legacy,
}

/// What starts at some byte of a compressed file.
pub(super) enum Next {
    Member(Codec),
    /// zstd and lz4 both have these frames, for metadata.
    Skippable {
        length: u64,
    },
    Other,
}

impl Next {
    pub fn at(device: &dyn Device, offset: u64) -> io::Result<Self> {
        Ok(Self::Member(
            match device.read_up_to(offset, SIGNATURE_BYTES)?[..] {
                [0x1f, 0x8b, 8, ..] => Codec::Gzip,
                // A block starts with the digits of pi, and the end with those of its root.
                [b'B', b'Z', b'h', b'1'..=b'9', 0x31, 0x41, 0x59, ..]
                | [b'B', b'Z', b'h', b'1'..=b'9', 0x17, 0x72, 0x45, ..] => Codec::Bzip2,
                [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Codec::Xz,
                [0x28, 0xb5, 0x2f, 0xfd, ..] => Codec::Zstd,
                [0x04, 0x22, 0x4d, 0x18, ..] => Codec::Lz4,
                [0x02, 0x21, 0x4c, 0x18, ..] => Codec::Lz4Legacy,
                [0x50..=0x5f, 0x2a, 0x4d, 0x18, a, b, c, d, ..] => {
                    let length = SKIPPABLE_HEADER + u64::from(u32::from_le_bytes([a, b, c, d]));
                    return Ok(Self::Skippable { length });
                }
                _ => return Ok(Self::Other),
            },
        ))
    }
}

impl Codec {
    pub fn of(device: &dyn Device) -> io::Result<Option<Self>> {
        Ok(match Next::at(device, 0)? {
            Next::Member(codec) => Some(codec),
            // The first real frame will tell. Until then, errors name the commoner of the two.
            Next::Skippable { .. } => Some(Self::Zstd),
            Next::Other => None,
        })
    }

    fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Bzip2 => "bzip2",
            Self::Xz => "xz",
            Self::Zstd => "zstd",
            Self::Lz4 | Self::Lz4Legacy => "lz4",
        }
    }

    /// It reads one member. Those of xz and zstd read on to the end of the file.
    pub(super) fn decoder<'a>(self, packed: Packed<'a>, budget: &Budget) -> Box<dyn Read + 'a> {
        match self {
            Self::Gzip => Box::new(flate2::bufread::GzDecoder::new(packed)),
            Self::Bzip2 => Box::new(bzip2::bufread::BzDecoder::new(packed)),
            Self::Xz => {
                let memory_kib = ((XZ_WINDOW + XZ_OVERHEAD) >> 10).to_u32();
                Box::new(lzma_rust2::XzReader::new_mem_limit(
                    packed, true, memory_kib,
                ))
            }
            Self::Zstd => Box::new(ZstdFrames::new(packed, budget.is_small())),
            Self::Lz4 => Box::new(lz4::frame(packed)),
            Self::Lz4Legacy => Box::new(lz4::Legacy::new(packed)),
        }
    }

    /// Tells damage from a limit, and from a fault of what lies under the stream.
    pub(super) fn explain(self, error: io::Error) -> io::Error {
        if error.raw_os_error().is_some() || Limit::behind(&error).is_some() {
            error
        } else if self == Self::Xz && error.kind() == io::ErrorKind::OutOfMemory {
            Limit::Window {
                format: self.name(),
                bytes: XZ_WINDOW,
            }
            .into()
        } else if error.kind() == io::ErrorKind::UnexpectedEof {
            damaged(self.name(), "it is cut off")
        } else {
            damaged(self.name(), error)
        }
    }
}
