//! Reads a stream on one thread, which for a packed input is to decode it, while another stores it.

use std::io::{self, Read};
use std::sync::mpsc::{Receiver, Sender, channel};

use super::Quota;
use crate::convert::Convert;
use crate::is_zero;

/// Small enough to stay in the cache between the read and the write.
pub(super) const PIECE: usize = 256 << 10;
/// So many pieces may be on their way, so that neither thread waits for each one.
const PIECES: usize = 8;

/// The last, and only that, is shorter than [`PIECE`]. It may be empty.
pub(super) struct Piece {
    pub offset: u64,
    pub bytes: Vec<u8>,
}

/// Gives `store` each piece but whole ones of zeros, and returns the length of the stream.
pub(super) fn store_each(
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

#[cfg(test)]
mod tests {
    use super::*;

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
}
