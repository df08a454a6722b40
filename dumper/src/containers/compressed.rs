//! Unpacks gzip, xz and zstd.

use std::io::{self, BufRead, BufReader, Read};

use fsaudit_formats::budget::Budget;
use fsaudit_formats::{Device, DeviceReader};
use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

use super::streams::buffer_within;
use super::wrapper::Codec;
use crate::Error;
use crate::error::damaged;

/// Four times what `xz -9` needs.
const XZ_MEMORY_KIB: u32 = 260 << 10;

pub(super) fn unpack(
    device: &dyn Device,
    codec: Codec,
    limit: u64,
    budget: &Budget,
) -> Result<Box<dyn Device>, Error> {
    let packed = BufReader::with_capacity(1 << 16, DeviceReader::new(device));
    let (name, decoder): (_, Box<dyn Read>) = match codec {
        Codec::Gzip => (
            "gzip",
            Box::new(flate2::bufread::MultiGzDecoder::new(packed)),
        ),
        Codec::Xz => (
            "xz",
            Box::new(lzma_rust2::XzReader::new_mem_limit(
                packed,
                true,
                XZ_MEMORY_KIB,
            )),
        ),
        Codec::Zstd => ("zstd", Box::new(ZstdFrames::new(packed))),
    };
    buffer_within(Blaming { name, decoder }, limit, budget)
}

/// Names the format in a decoder's errors.
struct Blaming<'a> {
    name: &'static str,
    decoder: Box<dyn Read + 'a>,
}

impl Read for Blaming<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.decoder.read(buffer).map_err(|error| {
            if error.raw_os_error().is_some() {
                error
            } else {
                damaged(self.name, error)
            }
        })
    }
}

/// Decodes one frame after another, and verifies their checksums.
pub(super) struct ZstdFrames<R> {
    packed: R,
    frame: Option<FrameDecoder>,
}

impl<R: BufRead> ZstdFrames<R> {
    pub fn new(packed: R) -> Self {
        Self {
            packed,
            frame: None,
        }
    }

    fn next_frame(&mut self) -> io::Result<Option<FrameDecoder>> {
        let mut frame = FrameDecoder::new();
        while !self.packed.fill_buf()?.is_empty() {
            match frame.init(&mut self.packed) {
                Ok(()) => return Ok(Some(frame)),
                Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                    length,
                    ..
                })) => {
                    io::copy(
                        &mut self.packed.by_ref().take(length.into()),
                        &mut io::sink(),
                    )?;
                }
                Err(error) => return Err(io::Error::other(error)),
            }
        }
        Ok(None)
    }
}

impl<R: BufRead> Read for ZstdFrames<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let Some(frame) = &mut self.frame else {
                self.frame = self.next_frame()?;
                if self.frame.is_some() {
                    continue;
                } else {
                    return Ok(0);
                }
            };
            if frame.can_collect() > 0 {
                return frame.read(buffer);
            } else if !frame.is_finished() {
                frame
                    .decode_blocks(&mut self.packed, BlockDecodingStrategy::UptoBytes(1 << 20))
                    .map_err(io::Error::other)?;
            } else if frame
                .get_checksum_from_data()
                .is_some_and(|stored| Some(stored) != frame.get_calculated_checksum())
            {
                return Err(io::Error::other("a frame's checksum is wrong"));
            } else {
                self.frame = None;
            }
        }
    }
}
