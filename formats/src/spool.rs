//! Makes a stream readable at any position.

use std::io::{self, Read};
use std::os::unix::fs::FileExt;

use crate::text::{LINE_LIMIT, LINE_TOO_LONG};
use crate::{Device, FileDevice, is_zero};

/// The longest stream that stays in memory.
const HEAD: usize = 1 << 20;
/// Small enough to stay in a core's cache between the read and the write.
const PART: usize = 256 << 10;

/// Keeps a short stream in memory, and a longer one in a nameless temporary file where stretches of
/// zeros stay holes. `limit_for` sees the first bytes, and says how many to take in all.
pub fn spool(
    mut stream: impl Read,
    limit_for: impl FnOnce(&Vec<u8>) -> u64,
) -> io::Result<Box<dyn Device>> {
    let mut piece = Vec::with_capacity(HEAD);
    if stream.by_ref().take(HEAD as u64).read_to_end(&mut piece)? < HEAD {
        return Ok(Box::new(piece));
    }
    let mut rest = stream.take(limit_for(&piece).saturating_sub(HEAD as u64));
    let file = tempfile::tempfile().map_err(explain)?;
    let (mut size, is_text, mut unbroken) = (0, !piece.contains(&0), 0);
    let mut length = piece.len();
    while length > 0 {
        for part in piece[..length].chunks(PART) {
            if !is_zero(part) {
                file.write_all_at(part, size).map_err(explain)?;
            }
            size += part.len() as u64;
        }
        unbroken = memchr::memrchr3(b'\n', b'\r', 0, &piece[..length])
            .map_or(unbroken + length, |end| length - end - 1);
        if is_text && unbroken > 8 * LINE_LIMIT {
            return Err(io::Error::other(LINE_TOO_LONG));
        }
        length = fill(&mut rest, &mut piece[..PART])?;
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
