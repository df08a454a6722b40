//! Stands between an archive and the `tar` crate, to see what the crate keeps to itself.

use std::cell::{Cell, RefCell};
use std::io::{self, Read, Seek, SeekFrom};

use super::pax::{RECORD, invalid};
use fsaudit_formats::convert::Convert;

/// No real member comes near this; it keeps a made-up length from taking all memory.
const HEADER_LIMIT: usize = 16 << 20;

pub(super) struct Recorder {
    /// Its limit counts down, which gives the true position.
    stream: RefCell<io::Take<Box<dyn Read>>>,
    /// Where the crate believes itself to be.
    position: Cell<u64>,
    tape: RefCell<Option<Vec<u8>>>,
}

impl Recorder {
    pub fn new(stream: Box<dyn Read>) -> Self {
        Self {
            stream: stream.take(u64::MAX).into(),
            position: 0.into(),
            tape: None.into(),
        }
    }

    /// Runs `next`, which reads the headers of a member, and returns those too.
    pub fn record<T>(&self, next: impl FnOnce() -> T) -> (T, Vec<u8>) {
        self.tape.replace(Some(Vec::new()));
        (next(), self.tape.take().unwrap_or_default())
    }

    /// Reads on behind the crate's back, so that the holes of a member are not filled in.
    pub fn read_stored<T>(&self, read: impl FnOnce(&mut dyn Read) -> T) -> T {
        read(&mut *self.stream.borrow_mut())
    }
}

impl Read for &Recorder {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.stream.borrow_mut().read(buffer)?;
        self.position.set(self.position.get() + length.to_u64());
        if let Some(tape) = &mut *self.tape.borrow_mut() {
            tape.extend_from_slice(&buffer[..length]);
            if tape.len() > HEADER_LIMIT {
                return Err(io::Error::other(
                    "the headers of one member pass the limit of 16 MiB",
                ));
            }
        }
        Ok(length)
    }
}

/// It only moves forward, by reading.
impl Seek for &Recorder {
    fn seek(&mut self, target: SeekFrom) -> io::Result<u64> {
        let SeekFrom::Current(distance @ 0..) = target else {
            return Err(io::ErrorKind::NotSeekable.into());
        };
        let mut stream = self.stream.borrow_mut();
        let goal = self.position.get() + distance.cast_unsigned();
        let rest = goal.saturating_sub(u64::MAX - stream.limit());
        if let Some(tape) = self
            .tape
            .borrow_mut()
            .as_mut()
            .filter(|tape| !tape.is_empty())
        {
            // Extended headers are padded to whole records.
            tape.resize(tape.len().next_multiple_of(RECORD), 0);
        }
        if io::copy(&mut stream.by_ref().take(rest), &mut io::sink())? < rest {
            return Err(invalid("it is cut off"));
        }
        self.position.set(goal);
        Ok(goal)
    }
}
