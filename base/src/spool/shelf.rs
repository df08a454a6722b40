//! Keeps any number of devices in one temporary file.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::pieces::PIECE;
use super::temporary::Temporary;
use crate::convert::Convert;
use crate::{Device, Run, host, is_zero, stored_runs};

/// A device on it takes neither memory nor a file handle of its own.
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
                self.file.as_file(),
                self.start + bytes.start..self.start + bytes.end,
            )
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        if offset.saturating_add(buffer.len().to_u64()) > self.size {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        host::read_exactly(self.file.as_file(), self.start + offset, buffer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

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
