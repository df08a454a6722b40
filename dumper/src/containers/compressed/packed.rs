//! The packed bytes as a decoder reads them.

use std::cell::Cell;
use std::io::{self, BufRead, Read};
use std::rc::Rc;

use fsaudit_formats::{Convert, Device};

/// The first reads are short, so that a file of many tiny members is not read many times over.
const SHORTEST_READ: usize = 1 << 10;
const LONGEST_READ: usize = 64 << 10;

/// The packed bytes from some offset. The owner learns from `position` how far a decoder has come,
/// and so where the next member starts.
pub(super) struct Packed<'a> {
    device: &'a dyn Device,
    position: Rc<Cell<u64>>,
    buffer: Vec<u8>,
    consumed: usize,
}

impl<'a> Packed<'a> {
    pub fn new(device: &'a dyn Device, position: Rc<Cell<u64>>) -> Self {
        Self {
            device,
            position,
            buffer: Vec::new(),
            consumed: 0,
        }
    }

    /// The size of the whole compressed file.
    pub fn input_size(&self) -> u64 {
        self.device.size()
    }

    /// The next bytes, without taking them.
    pub fn peek(&self, length: usize) -> io::Result<Vec<u8>> {
        self.device.read_up_to(self.position.get(), length)
    }
}

impl BufRead for Packed<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.consumed == self.buffer.len() {
            self.buffer = self.peek((2 * self.buffer.len()).clamp(SHORTEST_READ, LONGEST_READ))?;
            self.consumed = 0;
        }
        Ok(&self.buffer[self.consumed..])
    }

    fn consume(&mut self, length: usize) {
        self.consumed += length;
        self.position.set(self.position.get() + length.to_u64());
    }
}

impl Read for Packed<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.fill_buf()?.read(buffer)?;
        self.consume(length);
        Ok(length)
    }
}
