//! The formats of compression, their decoders, and the memory that those may use.

use std::io::{self, BufRead, Read};

use fsaudit_formats::{Convert, Device, Limit};
use liblzma::bufread::XzDecoder;
use liblzma::stream::{Error, MtStreamBuilder};
use lz4_flex::block::{decompress_into, get_maximum_output_size};
use lz4_flex::frame::FrameDecoder;

use super::packed::Packed;
use crate::containers::damaged;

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
    /// A frame of so many bytes of metadata, as zstd and lz4 both have.
    Skippable(u64),
    Other,
}

impl Next {
    pub fn at(device: &dyn Device, offset: u64) -> io::Result<Self> {
        let codec = match device.read_up_to(offset, SIGNATURE_BYTES)?[..] {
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
                return Ok(Self::Skippable(length));
            }
            _ => return Ok(Self::Other),
        };
        Ok(Self::Member(codec))
    }
}

/// As for xz, but libzstd takes only a power of two.
fn zstd_window_for(input_size: u64) -> u64 {
    1 << memory_for(input_size).ilog2()
}

impl Codec {
    pub fn of(device: &dyn Device) -> io::Result<Option<Self>> {
        Ok(match Next::at(device, 0)? {
            Next::Member(codec) => Some(codec),
            // The first real frame will tell. Until then, errors name the commoner of the two.
            Next::Skippable(_) => Some(Self::Zstd),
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

    /// A decoder that reads one member.
    pub(super) fn decoder<'a>(self, packed: Packed<'a>) -> io::Result<Box<dyn Read + 'a>> {
        Ok(match self {
            Self::Gzip => Box::new(flate2::bufread::GzDecoder::new(packed)),
            Self::Bzip2 => Box::new(bzip2::bufread::BzDecoder::new(packed)),
            Self::Xz => Box::new(xz_decoder(packed)?),
            Self::Zstd => {
                let window = zstd_window_for(packed.input_size());
                let mut decoder = zstd::Decoder::with_buffer(packed)?.single_frame();
                decoder.window_log_max(window.ilog2())?;
                Box::new(decoder)
            }
            Self::Lz4 => Box::new(FrameDecoder::new(MustGoOn(packed))),
            Self::Lz4Legacy => Box::new(LegacyLz4Decoder::new(packed)?),
        })
    }

    /// The limit on the window, if `error` says that a stream passes it.
    fn passed_window(self, error: &io::Error, input_size: u64) -> Option<u64> {
        let cause = error.get_ref().and_then(|cause| cause.downcast_ref());
        match self {
            Self::Xz if matches!(cause, Some(Error::MemLimit)) => Some(memory_for(input_size)),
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
            let format = self.name();
            Limit::Window { format, bytes }.into()
        } else if error.kind() == io::ErrorKind::UnexpectedEof {
            damaged(self.name(), "it is cut off")
        } else {
            damaged(self.name(), error)
        }
    }
}

/// What each block of the legacy framing unpacks to, except the last.
const LEGACY_BLOCK: usize = 8 << 20;
const WORD: usize = 4;

/// The crate takes the end of its input for the end of a frame, which would hide a cut.
struct MustGoOn<R>(R);

impl<R: Read> Read for MustGoOn<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.0.read(buffer)? {
            0 if !buffer.is_empty() => Err(io::Error::other("it is cut off")),
            length => Ok(length),
        }
    }
}

/// A magic number, and then blocks, each after its length. Nothing marks the end, so the crate's
/// decoder fails on whatever follows, such as the size that Linux's build appends.
struct LegacyLz4Decoder<'a> {
    packed: Packed<'a>,
    block: io::Cursor<Vec<u8>>,
}

impl<'a> LegacyLz4Decoder<'a> {
    /// Passes the magic number.
    fn new(mut packed: Packed<'a>) -> io::Result<Self> {
        packed.read_exact(&mut [0; WORD])?;
        let block = io::Cursor::default();
        Ok(Self { packed, block })
    }

    /// None if what follows is no block.
    fn next_length(&self) -> io::Result<Option<usize>> {
        // A block has at least one byte.
        let [a, b, c, d, _] = self.packed.peek(WORD + 1)?[..] else {
            return Ok(None);
        };
        let length = u32::from_le_bytes([a, b, c, d]).to_usize();
        Ok((1..=get_maximum_output_size(LEGACY_BLOCK))
            .contains(&length)
            .then_some(length))
    }

    fn decode_block(&mut self, length: usize) -> io::Result<()> {
        // No byte of lz4 stands for more than so many.
        const BEST_RATIO: usize = 255;
        let mut packed = vec![0; WORD + length];
        self.packed.read_exact(&mut packed)?;
        let mut block = vec![0; LEGACY_BLOCK.min(length * BEST_RATIO)];
        let length = decompress_into(&packed[WORD..], &mut block).map_err(io::Error::other)?;
        block.truncate(length);
        self.block = io::Cursor::new(block);
        Ok(())
    }
}

impl Read for LegacyLz4Decoder<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let length = self.block.read(buffer)?;
            if length > 0 || buffer.is_empty() {
                return Ok(length);
            }
            match self.next_length()? {
                Some(length) => self.decode_block(length)?,
                None => return Ok(0),
            }
        }
    }
}

/// What any input may use. The dictionary of `xz -9` is half of it.
const LEAST_MEMORY: u64 = 128 << 20;
/// The widest window that xz or zstd can write.
const MOST_MEMORY: u64 = 2 << 30;
const MEMORY_PER_PACKED_BYTE: u64 = 8;
/// What a decoder needs beside its dictionary.
const OVERHEAD: u64 = 1 << 20;

/// The largest dictionary that an input of `size` bytes may have. As many blocks are decoded at
/// once as fit the same memory, since liblzma has no higher limit for them.
fn memory_for(size: u64) -> u64 {
    size.saturating_mul(MEMORY_PER_PACKED_BYTE)
        .clamp(LEAST_MEMORY, MOST_MEMORY)
}

fn xz_decoder(packed: Packed<'_>) -> io::Result<impl Read + '_> {
    let memory = memory_for(packed.input_size()) + OVERHEAD;
    let stream = MtStreamBuilder::new()
        .threads(rayon::current_num_threads().to_u32())
        .memlimit_threading(memory)
        .memlimit_stop(memory)
        .decoder()?;
    Ok(XzDecoder::new_stream(packed, stream))
}

/// The format allows zeros between streams.
pub(super) fn skip_padding(mut packed: Packed<'_>) -> io::Result<()> {
    loop {
        let bytes = packed.fill_buf()?;
        match bytes.iter().take_while(|&&byte| byte == 0).count() {
            0 => return Ok(()),
            zeros => packed.consume(zeros),
        }
    }
}
