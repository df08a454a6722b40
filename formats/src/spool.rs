//! Makes a stream readable at any position.

use std::io::{self, Read};

use crate::convert::Convert;
use crate::{Device, FileDevice, Limit, host, is_zero};

/// The longest stream that stays in memory.
const HEAD: usize = 1 << 20;
/// Small enough to stay in a core's cache between the read and the write.
const PIECE: usize = 256 << 10;
/// Text that goes on for so long without a line end is no dump, and may have no end at all.
const UNBROKEN_TEXT_LIMIT: usize = 8 << 20;

/// Keeps a short stream in memory, and a longer one in a nameless temporary file where stretches
/// of zeros stay holes. `limit_for` sees the first bytes, and says how many to take in all.
pub fn spool(
    mut stream: impl Read,
    limit_for: impl FnOnce(&dyn Device) -> u64,
) -> io::Result<Box<dyn Device>> {
    let mut buffer = Vec::with_capacity(HEAD);
    let mut length = stream
        .by_ref()
        .take(HEAD.to_u64())
        .read_to_end(&mut buffer)?;
    if length < HEAD {
        return Ok(Box::new(buffer));
    }
    let mut rest = stream.take(limit_for(&buffer).saturating_sub(HEAD.to_u64()));
    let is_text = !buffer.contains(&0);

    let file = tempfile::tempfile().map_err(explain)?;
    let mut size = 0;
    let mut unbroken = 0;
    while length > 0 {
        let bytes = &buffer[..length];
        for piece in bytes.chunks(PIECE) {
            if !is_zero(piece) {
                host::write_exactly(&file, size, piece).map_err(explain)?;
            }
            size += piece.len().to_u64();
        }
        unbroken = match memchr::memrchr3(b'\n', b'\r', 0, bytes) {
            Some(end) => length - end - 1,
            None => unbroken + length,
        };
        if is_text && unbroken > UNBROKEN_TEXT_LIMIT {
            return Err(Limit::LineLength.into());
        }
        length = fill(&mut rest, &mut buffer[..PIECE])?;
    }
    file.set_len(size).map_err(explain)?;
    Ok(Box::new(FileDevice::new(file)?))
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
