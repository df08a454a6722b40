//! Decodes one frame of zstd after another, and verifies their checksums.

use std::io::{self, BufRead, Read};

use fsaudit_formats::Limit;
use fsaudit_formats::convert::Convert;
use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

const DECODED_AT_ONCE: usize = 1 << 20;
/// The decoder takes twice the window that is in use, which is too much for a small input if that
/// is 128 MiB.
const SMALL_INPUT_WINDOW: usize = 96 << 20;

pub(in crate::containers) struct ZstdFrames<R> {
    packed: R,
    frame: Option<FrameDecoder>,
    is_small_input: bool,
    /// How much has been decoded since the last output. The decoder keeps a window's worth back.
    withheld: usize,
}

impl<R: BufRead> ZstdFrames<R> {
    pub fn new(packed: R, is_small_input: bool) -> Self {
        Self {
            packed,
            frame: None,
            is_small_input,
            withheld: 0,
        }
    }

    fn next_frame(&mut self) -> io::Result<Option<FrameDecoder>> {
        let mut frame = FrameDecoder::new();
        // No magic number starts with a zero, so that is padding.
        while !matches!(self.packed.fill_buf()?, [] | [0, ..]) {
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
                Err(FrameDecoderError::WindowSizeTooBig { max, .. }) => {
                    return Err(Limit::Window {
                        format: "zstd",
                        bytes: max,
                    }
                    .into());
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
            if self.frame.is_none() {
                self.frame = self.next_frame()?;
            }
            let Some(frame) = &mut self.frame else {
                return Ok(0);
            };
            if frame.can_collect() > 0 {
                self.withheld = 0;
                return frame.read(buffer);
            }
            if !frame.is_finished() {
                self.withheld += DECODED_AT_ONCE;
                if self.is_small_input && self.withheld > SMALL_INPUT_WINDOW {
                    return Err(Limit::Window {
                        format: "zstd",
                        bytes: SMALL_INPUT_WINDOW.to_u64(),
                    }
                    .into());
                }
                let strategy = BlockDecodingStrategy::UptoBytes(DECODED_AT_ONCE);
                frame
                    .decode_blocks(&mut self.packed, strategy)
                    .map_err(io::Error::other)?;
                continue;
            }
            let stored = frame.get_checksum_from_data();
            if stored.is_some() && stored != frame.get_calculated_checksum() {
                return Err(io::Error::other("a frame's checksum is wrong"));
            }
            self.frame = None;
        }
    }
}
