//! Bytes that are stored in several places.

use std::io;
use std::ops::Range;

use crate::{ByteNo, Convert, Run, overlap};

/// Bytes of a file or a device that are stored together. A list of them ascends without overlap,
/// and what lies between them is a hole.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Segment<Place = u64> {
    /// Which bytes.
    pub bytes: Range<u64>,
    /// Where the bytes are stored: by default, the offset of the first.
    pub at: Place,
}

impl<Place> Segment<Place> {
    pub fn run(&self) -> Run<ByteNo> {
        Run::between(self.bytes.start, self.bytes.end)
    }
}

/// The `segments` that have any of `bytes`.
pub fn segments_within<P>(
    segments: &[Segment<P>],
    bytes: Range<u64>,
) -> impl Iterator<Item = &Segment<P>> {
    let passed = segments.partition_point(|segment| segment.bytes.end <= bytes.start);
    segments[passed..]
        .iter()
        .take_while(move |segment| segment.bytes.start < bytes.end)
}

/// Fills `buffer` with the bytes from `offset`, and leaves it as it is for holes. `read` gets a
/// segment's place, how many bytes after that to start, and what to fill.
pub fn read_segments<P>(
    segments: &[Segment<P>],
    offset: u64,
    buffer: &mut [u8],
    read: impl Fn(&P, u64, &mut [u8]) -> io::Result<()>,
) -> io::Result<()> {
    let end = offset.saturating_add(buffer.len().to_u64());
    for segment in segments_within(segments, offset..end) {
        let (part, skipped) = overlap(buffer, offset, segment.bytes.clone());
        read(&segment.at, skipped, part)?;
    }
    Ok(())
}

/// Fails unless a device of `size` bytes has all that `buffer` wants from `offset`.
pub fn require_within(size: u64, offset: u64, buffer: &[u8]) -> io::Result<()> {
    match offset.saturating_add(buffer.len().to_u64()) > size {
        true => Err(io::ErrorKind::UnexpectedEof.into()),
        false => Ok(()),
    }
}
