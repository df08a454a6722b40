//! The formats of compression, and their decoders.

use std::io::{self, Read};

use fsaudit_formats::{Device, Limit};

use super::packed::Packed;
use super::{lz4, xz};
use crate::damaged;

/// The crate gives only the text of `ZSTD_error_frameParameter_windowTooLarge`.
const ZSTD_WINDOW_TOO_LARGE: &str = "Frame requires too much memory for decoding";
/// A magic number, and for a skippable frame its length.
const SIGNATURE_BYTES: usize = 10;
const SKIPPABLE_HEADER: u64 = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Codec {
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

/// As for xz, but libzstd takes only a power of two.
fn zstd_window_for(input_size: u64) -> u64 {
    1 << xz::memory_for(input_size).ilog2()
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

    /// It reads one member.
    pub(super) fn decoder<'a>(self, packed: Packed<'a>) -> io::Result<Box<dyn Read + 'a>> {
        Ok(match self {
            Self::Gzip => Box::new(flate2::bufread::GzDecoder::new(packed)),
            Self::Bzip2 => Box::new(bzip2::bufread::BzDecoder::new(packed)),
            Self::Xz => Box::new(xz::decoder(packed)?),
            Self::Zstd => {
                let window = zstd_window_for(packed.input_size());
                let mut decoder = zstd::Decoder::with_buffer(packed)?.single_frame();
                decoder.window_log_max(window.ilog2())?;
                Box::new(decoder)
            }
            Self::Lz4 => Box::new(lz4::frame(packed)),
            Self::Lz4Legacy => Box::new(lz4::Legacy::new(packed)),
        })
    }

    /// The limit on the window, if `error` says that a stream passes it.
    fn passed_window(self, error: &io::Error, input_size: u64) -> Option<u64> {
        match self {
            Self::Xz if xz::is_about_memory(error) => Some(xz::memory_for(input_size)),
            Self::Zstd if error.to_string() == ZSTD_WINDOW_TOO_LARGE => {
                Some(zstd_window_for(input_size))
            }
            _ => None,
        }
    }

    /// Tells damage from a limit, and from a fault of what lies under the stream.
    pub(super) fn explain(self, error: io::Error, input_size: u64) -> io::Error {
        if error.raw_os_error().is_some() || Limit::behind(&error).is_some() {
            error
        } else if let Some(bytes) = self.passed_window(&error, input_size) {
            Limit::Window {
                format: self.name(),
                bytes,
            }
            .into()
        } else if error.kind() == io::ErrorKind::UnexpectedEof {
            damaged(self.name(), "it is cut off")
        } else {
            damaged(self.name(), error)
        }
    }
}
