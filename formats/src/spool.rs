//! Makes a stream readable at any position.

use std::fs::File;
use std::io::{self, Read, Seek, Write};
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
    let mut file = tempfile::tempfile().map_err(explain)?;
    if piece.contains(&0) {
        copy_sparsely(piece, &mut rest, &mut file)?;
    } else {
        file.write_all(&piece).map_err(explain)?;
        copy_text(&mut rest, &mut file)?;
    }
    Ok(Box::new(FileDevice::new(file)?))
}

fn explain(error: io::Error) -> io::Error {
    io::Error::other(format!("cannot keep a copy in TMPDIR: {error}"))
}

fn copy_sparsely(mut piece: Vec<u8>, rest: &mut impl Read, file: &mut File) -> io::Result<()> {
    let mut size = 0;
    while !piece.is_empty() {
        for part in piece.chunks(64 << 10) {
            if !is_zero(part) {
                file.write_all_at(part, size).map_err(explain)?;
            }
            size += part.len() as u64;
        }
        piece.clear();
        rest.take(PIECE as u64).read_to_end(&mut piece)?;
    }
    file.set_len(size).map_err(explain)
}

/// The kernel moves text from a pipe without a detour through here, so only its end is looked at now and then.
fn copy_text(rest: &mut impl Read, file: &mut File) -> io::Result<()> {
    const STRIDE: u64 = 32 << 20;
    let mut tail = vec![0; LINE_LIMIT + 1];
    let explain_if_full =
        |error: io::Error| if error.kind() == io::ErrorKind::StorageFull { explain(error) } else { error };
    while io::copy(&mut rest.take(STRIDE), file).map_err(explain_if_full)? == STRIDE {
        let start = file.stream_position()? - tail.len() as u64;
        file.read_exact_at(&mut tail, start)?;
        if memchr::memchr3(b'\n', b'\r', 0, &tail).is_none() {
            return Err(io::Error::other("a line is longer than the limit of 1 MiB"));
        }
    }
    Ok(())
}
