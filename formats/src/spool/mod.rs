//! Makes a stream readable at any position.

use std::fs::File;
use std::io::{self, Read};
use std::sync::mpsc::{Receiver, Sender, channel};

use crate::convert::Convert;
use crate::{Device, FileDevice, Limit, host, is_zero};

/// The longest stream that stays in memory.
const HEAD: usize = 1 << 20;
/// Small enough to stay in the cache between the read and the write.
const PIECE: usize = 256 << 10;
/// So many pieces may be on their way, so that neither thread waits for each one.
const PIECES: usize = 8;

const PREALLOCATED: u64 = 8 << 20;
/// Text that goes on for so long without a line end is no dump, and may have no end at all.
const UNBROKEN_TEXT_LIMIT: usize = 8 << 20;

/// Keeps a short stream in memory, and a longer one in a nameless temporary file where stretches
/// of zeros stay holes. `limit_for` sees the first bytes, and says how many to take in all.
pub fn spool(
    mut stream: impl Read,
    limit_for: impl FnOnce(&dyn Device) -> u64,
) -> io::Result<Box<dyn Device>> {
    let mut head = Vec::with_capacity(HEAD);
    stream.by_ref().take(HEAD.to_u64()).read_to_end(&mut head)?;
    if head.len() < HEAD {
        return Ok(Box::new(head));
    }
    let rest = stream.take(limit_for(&head).saturating_sub(HEAD.to_u64()));
    let is_text = !head.contains(&0);
    let whole = io::Cursor::new(head).chain(rest);

    // One thread writes while this one reads, which for a packed input is to decode.
    let file = tempfile::tempfile().map_err(explain)?;
    let (to_writer, filled) = channel();
    let (to_reader, emptied) = channel();
    let size = std::thread::scope(|scope| {
        let writer = std::thread::Builder::new();
        let writer =
            writer.spawn_scoped(scope, || write_pieces(&file, is_text, filled, to_reader))?;
        let size = read_pieces(whole, is_text, to_writer, emptied);
        let written = writer
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        written.map_err(explain).and(size)
    })?;
    file.set_len(size).map_err(explain)?;
    Ok(Box::new(FileDevice::new(file)?))
}

struct Piece {
    offset: u64,
    bytes: Vec<u8>,
}

/// Returns the length of the stream. It stops early if the writer has failed.
fn read_pieces(
    mut stream: impl Read,
    is_text: bool,
    to_writer: Sender<Piece>,
    emptied: Receiver<Vec<u8>>,
) -> io::Result<u64> {
    let mut offset = 0;
    let mut unbroken = 0;
    let fresh = std::iter::repeat_with(|| vec![0; PIECE]).take(PIECES);
    for mut bytes in fresh.chain(emptied) {
        let mut length = fill(&mut stream, &mut bytes)?;
        while length > 0 && is_zero(&bytes[..length]) {
            offset += length.to_u64();
            unbroken = 0;
            length = fill(&mut stream, &mut bytes)?;
        }
        bytes.truncate(length);
        unbroken = match memchr::memrchr3(b'\n', b'\r', 0, &bytes) {
            Some(end) => length - end - 1,
            None => unbroken + length,
        };
        if is_text && unbroken > UNBROKEN_TEXT_LIMIT {
            return Err(Limit::LineLength.into());
        }
        let is_taken = to_writer.send(Piece { offset, bytes }).is_ok();
        offset += length.to_u64();
        if !is_taken || length < PIECE {
            break;
        }
    }
    Ok(offset)
}

fn write_pieces(
    file: &File,
    is_text: bool,
    filled: Receiver<Piece>,
    to_reader: Sender<Vec<u8>>,
) -> io::Result<()> {
    for Piece { offset, bytes } in filled {
        // Text has no holes to keep.
        if is_text && offset.is_multiple_of(PREALLOCATED) {
            host::preallocate(file, offset..offset + PREALLOCATED);
        }
        host::write_exactly(file, offset, &bytes)?;
        // The reader may have finished.
        _ = to_reader.send(bytes);
    }
    Ok(())
}

/// Reads until `buffer` is full or the stream ends, and returns how much that is.
fn fill(stream: &mut impl Read, buffer: &mut [u8]) -> io::Result<usize> {
    let mut length = 0;
    while length < buffer.len() {
        match stream.read(&mut buffer[length..]) {
            Ok(0) => break,
            Ok(more) => length += more,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(length)
}

fn explain(error: io::Error) -> io::Error {
    io::Error::other(format!(
        "cannot keep a copy in TMPDIR: {error}; set that to a folder with room"
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_stream_comes_back_whatever_its_zeros_and_its_length() {
        for length in [HEAD, HEAD + 1, 20 * PIECE, 21 * PIECE + 5, 22 * PIECE + 5] {
            let byte_at = |at: usize| (at / PIECE % 3 * (at % 100)).to_u8();
            let bytes: Vec<_> = (0..length).map(byte_at).collect();
            let device = spool(&bytes[..], |_| u64::MAX).unwrap();
            assert!(
                device.read_up_to(0, usize::MAX).unwrap() == bytes,
                "{length}"
            );
        }
    }
}
