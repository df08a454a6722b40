//! The extended headers of a tar member. The `tar` crate splits them at line feeds, which the value
//! of a capability or an ACL may hold, so they are taken from a recording of what it has read.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::io::{self, Read, Seek, SeekFrom};

use crate::clock::Time;

const RECORD: usize = 512;
/// No real member comes near this; it keeps a made-up length from taking all memory.
const HEADER_LIMIT: usize = 16 << 20;

pub(super) type Extensions = BTreeMap<Vec<u8>, Vec<u8>>;

#[derive(Default)]
pub(super) struct Tape(RefCell<Option<Vec<u8>>>);

/// Passes a stream on, and keeps what is read while the tape runs.
pub(super) struct Recorder<'a, R> {
    stream: R,
    tape: &'a Tape,
    position: u64,
}

impl<'a, R> Recorder<'a, R> {
    pub fn new(stream: R, tape: &'a Tape) -> Self {
        Self { stream, tape, position: 0 }
    }
}

impl<R: Read> Read for Recorder<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.stream.read(buffer)?;
        self.position += length as u64;
        if let Some(recording) = &mut *self.tape.0.borrow_mut() {
            recording.extend_from_slice(&buffer[..length]);
            if recording.len() > HEADER_LIMIT {
                return Err(io::Error::other("the headers of one member pass the limit of 16 MiB"));
            }
        }
        Ok(length)
    }
}

/// It only moves forward, by reading.
impl<R: Read> Seek for Recorder<'_, R> {
    fn seek(&mut self, target: SeekFrom) -> io::Result<u64> {
        let SeekFrom::Current(distance @ 0..) = target else { return Err(io::ErrorKind::NotSeekable.into()) };
        for rest in (1..=distance).rev().step_by(RECORD) {
            let record = &mut [0; RECORD][..RECORD.min(rest as usize)];
            self.read_exact(record).map_err(|error| match error.kind() {
                io::ErrorKind::UnexpectedEof => invalid("it is cut off"),
                _ => error,
            })?;
        }
        Ok(self.position)
    }
}

impl Tape {
    /// Runs `next`, which reads the headers of a member. Its extensions are none if they are malformed.
    pub fn record<T>(&self, next: impl FnOnce() -> T) -> (T, Option<Extensions>) {
        self.0.replace(Some(Vec::new()));
        let member = next();
        let recording = self.0.take().unwrap_or_default();
        // It starts with the padding of the member before.
        (member, find(&recording[recording.len() % RECORD..]))
    }
}

fn find(mut records: &[u8]) -> Option<Extensions> {
    while let Some((header, rest)) = records.split_at_checked(RECORD) {
        let header = tar::Header::from_byte_slice(header);
        let size = header.entry_size().ok()? as usize;
        match header.entry_type().as_byte() {
            b'x' => return parse(rest.get(..size)?),
            b'L' | b'K' => records = rest.get(size.checked_next_multiple_of(RECORD)?..)?,
            _ => break,
        }
    }
    Some(Extensions::new())
}

/// Each is `LENGTH KEY=VALUE` and a line feed, where the length counts all of that.
fn parse(mut text: &[u8]) -> Option<Extensions> {
    let mut extensions = Extensions::new();
    while !text.is_empty() {
        let space = text.iter().position(|&byte| byte == b' ')?;
        let line = text.split_off(..str::from_utf8(&text[..space]).ok()?.parse().ok()?)?;
        let pair = line.get(space + 1..)?.strip_suffix(b"\n")?;
        let equals = pair.iter().position(|&byte| byte == b'=')?;
        extensions.insert(pair[..equals].to_vec(), pair[equals + 1..].to_vec());
    }
    Some(extensions)
}

pub(super) fn invalid(cause: impl std::fmt::Display) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause.to_string())
}

/// For a fault that has no remedy of its own.
pub(super) fn malformed(cause: impl std::fmt::Display) -> io::Error {
    invalid(format_args!("{cause}; make the archive again, or name a folder"))
}

pub(super) fn number<T: std::str::FromStr>(text: &[u8]) -> io::Result<T> {
    str::from_utf8(text)
        .ok()
        .and_then(|text| text.trim().parse().ok())
        .ok_or_else(|| malformed("it has a malformed number"))
}

pub(super) fn parse_time(text: &[u8]) -> io::Result<Time> {
    let (seconds, fraction) = text.split_at(text.iter().position(|&byte| byte == b'.').unwrap_or(text.len()));
    let nanoseconds: Vec<u8> = fraction.iter().skip(1).copied().chain([b'0'; 9]).take(9).collect();
    Ok(match (number::<i64>(seconds)?, number(&nanoseconds)?) {
        (seconds, nanoseconds @ 1..) if text.starts_with(b"-") => {
            Time::new(seconds.saturating_sub(1), 1_000_000_000 - nanoseconds)
        }
        (seconds, nanoseconds) => Time::new(seconds, nanoseconds),
    })
}
