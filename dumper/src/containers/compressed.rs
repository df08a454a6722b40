//! Unpacks gzip, xz and zstd.

use std::io::{self, BufRead, BufReader, Read};

use fsaudit_formats::rows::ReadError;
use fsaudit_formats::text::CsvDump;
use fsaudit_formats::{Device, spool, stream};
use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

use super::{Wrapper, damaged, partitions};
use crate::Image;

const HEAD_BYTES: u64 = 1 << 20;
/// Four times what `xz -9` needs.
const XZ_MEMORY_KIB: u32 = 260 << 10;
/// Content that starts as nothing known can only be an image whose start is ruined. It is unpacked far
/// enough for most of those, and not so far that a file of nothing but zeros holds up a run.
const UNKNOWN_CONTENT_LIMIT: u64 = 512 << 20;

#[derive(Clone, Copy)]
pub(super) enum Codec {
    Gzip,
    Xz,
    Zstd,
}

pub(super) fn unpack(device: &dyn Device, codec: Codec, limit: u64) -> Result<Box<dyn Device>, ReadError> {
    let packed = BufReader::with_capacity(1 << 16, stream(device));
    let (name, decoder): (_, Box<dyn Read>) = match codec {
        Codec::Gzip => ("gzip", Box::new(flate2::bufread::MultiGzDecoder::new(packed))),
        Codec::Xz => ("xz", Box::new(lzma_rust2::XzReader::new_mem_limit(packed, true, XZ_MEMORY_KIB))),
        Codec::Zstd => ("zstd", Box::new(ZstdFrames::new(packed))),
    };
    let mut content = Blaming { name, decoder };
    let mut head = Vec::new();
    content.by_ref().take(HEAD_BYTES).read_to_end(&mut head)?;
    let is_known = (Image::recognises(&head)? || CsvDump::recognises(&head)?)
        || (Wrapper::of(&head)?.is_some() || partitions::has_table(&head));
    let allowed = if is_known { limit } else { limit.min(UNKNOWN_CONTENT_LIMIT) };
    let unpacked = spool(head.as_slice().chain(content).take(allowed.saturating_add(1)))?;
    match unpacked.size() <= allowed {
        true => Ok(unpacked),
        false if is_known => Err(ReadError::Unsupported(format!(
            "it unpacks to more than the limit of {} MiB; raise that with --unpack-limit",
            limit >> 20
        ))),
        false => Err(match Image::foreign_content(&head)? {
            None => ReadError::Unsupported(format!(
                "it starts as no image or dump, and unpacks past the limit of {} MiB for such content",
                allowed >> 20
            )),
            looks_like => ReadError::Unrecognised { looks_like },
        }),
    }
}

/// Names the format in a decoder's errors.
struct Blaming<'a> {
    name: &'static str,
    decoder: Box<dyn Read + 'a>,
}

impl Read for Blaming<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.decoder
            .read(buffer)
            .map_err(|error| if error.raw_os_error().is_some() { error } else { damaged(self.name, error) })
    }
}

/// Decodes one frame after another, and verifies their checksums.
pub(super) struct ZstdFrames<R> {
    packed: R,
    frame: Option<FrameDecoder>,
}

impl<R: BufRead> ZstdFrames<R> {
    pub fn new(packed: R) -> Self {
        Self { packed, frame: None }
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
                    io::copy(&mut self.packed.by_ref().take(length.into()), &mut io::sink())?;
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
                if self.frame.is_some() { continue } else { return Ok(0) }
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
