//! The two framings of lz4.

use std::io::{self, Read};

use fsaudit_base::convert::Convert;
use lz4_flex::block::{decompress_into, get_maximum_output_size};
use lz4_flex::frame::FrameDecoder;

use super::packed::Packed;

/// What each block of the legacy framing unpacks to, except the last.
const LEGACY_BLOCK: usize = 8 << 20;
const WORD: usize = 4;

/// Decodes one frame.
pub(super) fn frame(packed: Packed<'_>) -> impl Read + '_ {
    FrameDecoder::new(MustGoOn(packed))
}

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
pub(super) struct Legacy<'a> {
    packed: Packed<'a>,
    has_started: bool,
    block: io::Cursor<Vec<u8>>,
}

impl<'a> Legacy<'a> {
    pub fn new(packed: Packed<'a>) -> Self {
        Self {
            packed,
            has_started: false,
            block: io::Cursor::default(),
        }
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

impl Read for Legacy<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if !self.has_started {
            self.packed.read_exact(&mut [0; WORD])?;
            self.has_started = true;
        }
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
