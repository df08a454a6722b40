//! Temporary files: they make a stream readable at any position, and keep copies of devices.

mod quota;

use crate::require_within;
use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};

use crate::{Convert, Device, FileDevice, Run, host, is_zero, stored_runs};

pub use quota::{Quota, UNPACK_LIMIT};

/// The longest stream that stays in memory.
const HEAD: usize = 1 << 20;

/// Keeps a short stream in memory, and a longer one in a nameless temporary file. There
/// zeros take no room. `limit_for` sees the first bytes, and says how many to
/// take in all. A stream that passes `quota` is an error.
pub fn spool(
    mut stream: impl Read,
    quota: &mut Quota,
    limit_for: impl FnOnce(&dyn Device) -> u64,
) -> io::Result<Box<dyn Device>> {
    let mut head = Vec::with_capacity(HEAD);
    stream.by_ref().take(HEAD.to_u64()).read_to_end(&mut head)?;
    if head.len() < HEAD {
        quota.count_data(head.size())?;
        return Ok(Box::new(head));
    }
    let rest = stream.take(limit_for(&head).saturating_sub(HEAD.to_u64()));
    let whole = io::Cursor::new(head).chain(rest);
    let file = Temporary::new()?;
    let size = store_each(whole, quota, |piece| file.write(piece.offset, &piece.bytes))?;
    // What has not been written reads as zeros.
    file.set_len(size)?;
    Ok(Box::new(FileDevice::new(file.0)?))
}

/// Small enough to stay in the cache between the read and the write.
const PIECE: usize = 256 << 10;
/// So many pieces may be on their way, so that neither thread waits for each one.
const PIECES: usize = 8;

/// A piece of a stream. The last, and only that, is shorter than [`PIECE`]. It may be empty.
struct Piece {
    offset: u64,
    bytes: Vec<u8>,
}

/// Gives `store` each piece but whole ones of zeros, and returns the length of the stream.
fn store_each(
    stream: impl Read,
    quota: &mut Quota,
    mut store: impl FnMut(&Piece) -> io::Result<()> + Send,
) -> io::Result<u64> {
    let (to_writer, filled) = channel();
    let (to_reader, emptied) = channel();
    let write_pieces = move || {
        for piece in filled {
            store(&piece)?;
            // The reader may have finished.
            _ = to_reader.send(piece.bytes);
        }
        Ok(())
    };
    std::thread::scope(|scope| {
        let writer = std::thread::Builder::new().spawn_scoped(scope, write_pieces)?;
        let size = read_pieces(stream, quota, to_writer, emptied);
        let written: io::Result<()> = writer
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        written.and(size)
    })
}

/// Returns the length of the stream. It stops early if the writer has failed.
fn read_pieces(
    mut stream: impl Read,
    quota: &mut Quota,
    to_writer: Sender<Piece>,
    emptied: Receiver<Vec<u8>>,
) -> io::Result<u64> {
    let mut offset = 0;
    let fresh = std::iter::repeat_with(|| vec![0; PIECE]).take(PIECES);
    for mut bytes in fresh.chain(emptied) {
        let mut length = fill(&mut stream, &mut bytes)?;
        while length == PIECE && is_zero(&bytes) {
            quota.count_zeros(length.to_u64())?;
            offset += length.to_u64();
            length = fill(&mut stream, &mut bytes)?;
        }
        quota.count_data(length.to_u64())?;
        bytes.truncate(length);
        let is_taken = to_writer.send(Piece { offset, bytes }).is_ok();
        offset += length.to_u64();
        if !is_taken || length < PIECE {
            break;
        }
    }
    Ok(offset)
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

/// Linux caches a write in one stretch of memory. A short one can reuse what has just been freed,
/// whereas long free stretches are those that a virtual machine has handed back to its host.
const SHORT_WRITE: usize = 16 << 10;

struct Temporary(File);

impl Temporary {
    fn new() -> io::Result<Self> {
        tempfile::tempfile().map(Self).map_err(explain)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let offsets = (offset..).step_by(SHORT_WRITE);
        for (offset, part) in offsets.zip(bytes.chunks(SHORT_WRITE)) {
            host::write_exactly(&self.0, offset, part).map_err(explain)?;
        }
        Ok(())
    }

    fn set_len(&self, size: u64) -> io::Result<()> {
        self.0.set_len(size).map_err(explain)
    }
}

fn explain(error: io::Error) -> io::Error {
    io::Error::other(format!(
        "cannot keep a copy in TMPDIR: {error}; set that to a folder with room"
    ))
}

/// A temporary file that keeps copies of devices. A copy takes neither memory nor a file handle of
/// its own.
#[derive(Default)]
pub struct Shelf {
    file: Option<Arc<Temporary>>,
    end: u64,
}

impl Shelf {
    /// Returns the copy.
    pub fn put(&mut self, device: &dyn Device) -> io::Result<Box<dyn Device>> {
        let file = match &self.file {
            Some(file) => file,
            None => self.file.insert(Arc::new(Temporary::new()?)),
        };
        let (start, size) = (self.end, device.size());
        self.end += size.next_multiple_of(PIECE.to_u64());
        file.set_len(self.end)?;
        let mut stored = 0;
        let runs = stored_runs(device, Run::between(0, size));
        for piece in runs.iter().flat_map(|run| run.pieces(PIECE.to_u64())) {
            let offset = piece.start();
            let bytes = device.read_up_to(offset, piece.len().to_usize())?;
            if !is_zero(&bytes) {
                file.write(start + offset, &bytes)?;
                stored += bytes.len().to_u64();
            }
        }
        let file = Arc::clone(file);
        Ok(Box::new(Shelved {
            file,
            start,
            size,
            stored,
        }))
    }
}

struct Shelved {
    file: Arc<Temporary>,
    start: u64,
    size: u64,
    stored: u64,
}

impl Device for Shelved {
    fn size(&self) -> u64 {
        self.size
    }

    fn stored_bytes(&self) -> u64 {
        self.stored
    }

    fn is_hole(&self, bytes: Range<u64>) -> bool {
        bytes.end <= self.size
            && host::is_hole(
                &self.file.0,
                self.start + bytes.start..self.start + bytes.end,
            )
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        require_within(self.size, offset, buffer)?;
        host::read_exactly(&self.file.0, self.start + offset, buffer)
    }
}

#[cfg(test)]
mod tests {
    use super::PIECE;
    use super::*;

    #[test]
    fn a_long_stream_comes_back_whatever_its_zeros_and_its_length() {
        for length in [HEAD, HEAD + 1, 20 * PIECE, 21 * PIECE + 5, 22 * PIECE + 5] {
            let byte_at = |at: usize| (at / PIECE % 3 * (at % 100)).to_u8();
            let bytes: Vec<_> = (0..length).map(byte_at).collect();
            let device = spool(&bytes[..], &mut Quota::for_pipe(None), |_| u64::MAX).unwrap();
            assert!(
                device.read_up_to(0, usize::MAX).unwrap() == bytes,
                "{length}"
            );
        }
    }

    #[test]
    fn a_stream_of_erased_flash_is_kept_like_any_other() {
        let length = 9 * HEAD.to_u64();
        let device = spool(
            io::repeat(0xff).take(length),
            &mut Quota::for_pipe(None),
            |_| u64::MAX,
        )
        .unwrap();
        assert_eq!(device.read_up_to(length - 2, 9).unwrap(), [0xff; 2]);
    }

    /// Gives so many zeros at each read. A FIFO too may go on after its end, with a new writer.
    struct Reads(std::vec::IntoIter<usize>);

    impl Read for Reads {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            let length = self.0.next().unwrap_or(0);
            buffer[..length].fill(0);
            Ok(length)
        }
    }

    #[test]
    fn nothing_is_read_after_the_first_end() {
        let stream = Reads(vec![PIECE, 5, 0, 7].into_iter());
        let size = store_each(stream, &mut Quota::for_pipe(None), |_| Ok(())).unwrap();
        assert_eq!(size, PIECE.to_u64() + 5);
    }

    #[test]
    fn each_copy_has_its_own_bytes_and_no_others() {
        let mut shelf = Shelf::default();
        let originals = [vec![1; 5], vec![0; PIECE + 1], Vec::new(), vec![2; PIECE]];
        let copies = originals.each_ref().map(|bytes| shelf.put(bytes).unwrap());
        for (copy, original) in copies.iter().zip(originals) {
            assert_eq!(copy.read_up_to(0, usize::MAX).unwrap(), original);
            assert!(copy.read_at(copy.size(), &mut [0]).is_err());
        }
    }
}
