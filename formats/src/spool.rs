//! Makes a stream readable at any position.

use std::io::{self, Read};
use std::os::unix::fs::FileExt;

use crate::text::LINE_LIMIT;
use crate::{Device, FileDevice, is_zero};

const PIECE: usize = 1 << 20;

/// Keeps a short stream in memory, and a longer one in a nameless temporary file where stretches of
/// zeros stay holes. `limit_for` sees the first bytes, and says how many to take in all.
pub fn spool(mut stream: impl Read, limit_for: impl FnOnce(&Vec<u8>) -> u64) -> io::Result<Box<dyn Device>> {
    let mut piece = Vec::with_capacity(PIECE);
    if stream.by_ref().take(PIECE as u64).read_to_end(&mut piece)? < PIECE {
        return Ok(Box::new(piece));
    }
    let mut rest = stream.take(limit_for(&piece).saturating_sub(PIECE as u64));
    let file = tempfile::tempfile().map_err(explain)?;
    let (mut size, is_text, mut unbroken) = (0, !piece.contains(&0), 0);
    while !piece.is_empty() {
        for part in piece.chunks(256 << 10) {
            if !is_zero(part) {
                file.write_all_at(part, size).map_err(explain)?;
            }
            size += part.len() as u64;
        }
        unbroken = memchr::memrchr3(b'\n', b'\r', 0, &piece)
            .map_or(unbroken + piece.len(), |end| piece.len() - end - 1);
        if is_text && unbroken > 8 * LINE_LIMIT {
            return Err(io::Error::other("a line is longer than the limit of 1 MiB"));
        }
        piece.clear();
        rest.by_ref().take(PIECE as u64 / 4).read_to_end(&mut piece)?;
    }
    file.set_len(size).map_err(explain)?;
    Ok(Box::new(FileDevice::new(file)?))
}

fn explain(error: io::Error) -> io::Error {
    io::Error::other(format!("cannot keep a copy in TMPDIR: {error}"))
}
