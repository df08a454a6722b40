//! Text in a temporary file, in frames that are each packed by itself.
//!
//! A dump so takes about a third of its size. That is faster too wherever fresh memory is dear, as
//! it is in a virtual machine that hands its free pages back to the host.

use std::io::{self, Read};
use std::ops::Range;

use super::line_delta;
use super::pieces::{PIECE, Piece, store_each};
use super::temporary::Temporary;
use crate::convert::Convert;
use crate::{Device, FileDevice, Limit, overlap};

/// Each frame has to learn its templates anew, and a read has to unpack its first from the start.
const FRAME: usize = 32 << 10;
/// Text that goes on for so long without a line end is no dump, and may have no end at all.
const UNBROKEN_TEXT_LIMIT: usize = 8 << 20;

/// Where the frames lie. One that takes no room is all zeros, and one that takes as much as its
/// text is that text.
struct Frames {
    /// The start of each in the file, and then the end of the last.
    bounds: Vec<u64>,
    text_size: u64,
}

impl Frames {
    /// The frames that hold `text`.
    fn of(&self, text: &Range<u64>) -> Range<usize> {
        let frame = FRAME.to_u64();
        let end = text.end.min(self.text_size).div_ceil(frame);
        (text.start / frame).min(end).to_usize()..end.to_usize()
    }

    fn text(&self, frame: usize) -> Range<u64> {
        let start = frame.to_u64() * FRAME.to_u64();
        start..self.text_size.min(start + FRAME.to_u64())
    }

    fn stored_size(&self, frames: Range<usize>) -> usize {
        (self.bounds[frames.end] - self.bounds[frames.start]).to_usize()
    }

    fn add(&mut self, text_size: usize, stored_size: usize) {
        let start = self.bounds[self.bounds.len() - 1];
        self.bounds.push(start + stored_size.to_u64());
        self.text_size += text_size.to_u64();
    }
}

pub(super) struct PackedText {
    file: FileDevice,
    frames: Frames,
}

impl PackedText {
    pub fn keep(stream: impl Read) -> io::Result<Self> {
        let mut packer = Packer {
            file: Temporary::new()?,
            frames: Frames {
                bounds: vec![0],
                text_size: 0,
            },
            unbroken: 0,
            pending: vec![0; PIECE + FRAME],
            pending_size: 0,
            written: 0,
        };
        store_each(stream, |piece| packer.take(piece))?;
        packer.write(packer.pending_size)?;
        Ok(Self {
            file: packer.file.finish(packer.written)?,
            frames: packer.frames,
        })
    }
}

impl Device for PackedText {
    fn size(&self) -> u64 {
        self.frames.text_size
    }

    fn stored_bytes(&self) -> u64 {
        let filled = self.frames.bounds.windows(2).filter(|it| it[0] < it[1]);
        self.size().min(filled.count().to_u64() * FRAME.to_u64())
    }

    fn is_hole(&self, bytes: Range<u64>) -> bool {
        bytes.end <= self.size() && self.frames.stored_size(self.frames.of(&bytes)) == 0
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let wanted = offset..offset.saturating_add(buffer.len().to_u64());
        if wanted.end > self.size() {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let frames = self.frames.of(&wanted);
        let start = self.frames.bounds[frames.start];
        let stored = self
            .file
            .read_up_to(start, self.frames.stored_size(frames.clone()))?;
        let mut rest = &stored[..];
        for frame in frames {
            let stored;
            (stored, rest) = rest.split_at(self.frames.stored_size(frame..frame + 1));
            let text = self.frames.text(frame);
            let text_size = (text.end - text.start).to_usize();
            let (part, skipped) = overlap(buffer, offset, text);
            read_frame(stored, text_size, skipped.to_usize(), part)
                .ok_or_else(|| io::Error::other("its copy in TMPDIR has been damaged"))?;
        }
        Ok(())
    }
}

/// Fills `part` with a frame's text after the `skipped` bytes.
fn read_frame(stored: &[u8], text_size: usize, skipped: usize, part: &mut [u8]) -> Option<()> {
    if stored.is_empty() {
        part.fill(0);
    } else if stored.len() == text_size {
        part.copy_from_slice(&stored[skipped..][..part.len()]);
    } else if skipped == 0 {
        line_delta::unpack(stored, part)?;
    } else {
        let mut text = vec![0; skipped + part.len()];
        line_delta::unpack(stored, &mut text)?;
        part.copy_from_slice(&text[skipped..]);
    }
    Some(())
}

/// Turns the pieces of a text into frames, and writes those.
struct Packer {
    file: Temporary,
    frames: Frames,
    /// How much has been taken since the last line end.
    unbroken: usize,
    /// Frames on their way out, and then room for more. The host is fastest with whole pieces.
    pending: Vec<u8>,
    pending_size: usize,
    written: u64,
}

impl Packer {
    fn take(&mut self, piece: &Piece) -> io::Result<()> {
        // The pieces that were left out are zeros.
        while self.frames.text_size < piece.offset {
            self.frames.add(FRAME, 0);
            self.unbroken = 0;
        }
        self.unbroken = match memchr::memrchr3(b'\n', b'\r', 0, &piece.bytes) {
            Some(end) => piece.bytes.len() - end - 1,
            None => self.unbroken + piece.bytes.len(),
        };
        if self.unbroken > UNBROKEN_TEXT_LIMIT {
            return Err(Limit::LineLength.into());
        }
        for text in piece.bytes.chunks(FRAME) {
            let size = store_frame(text, &mut self.pending[self.pending_size..]);
            self.frames.add(text.len(), size);
            self.pending_size += size;
            if self.pending_size >= PIECE {
                self.write(PIECE)?;
            }
        }
        Ok(())
    }

    /// Writes the first `size` of the pending bytes.
    fn write(&mut self, size: usize) -> io::Result<()> {
        self.file
            .write_densely(self.written, &self.pending[..size])?;
        self.written += size.to_u64();
        self.pending.copy_within(size..self.pending_size, 0);
        self.pending_size -= size;
        Ok(())
    }
}

/// Returns how much of `room` the frame takes.
fn store_frame(text: &[u8], room: &mut [u8]) -> usize {
    line_delta::pack(text, &mut room[..text.len() - 1]).unwrap_or_else(|| {
        room[..text.len()].copy_from_slice(text);
        text.len()
    })
}
