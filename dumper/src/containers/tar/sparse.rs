//! Finds where a member's bytes lie, in each of GNU tar's four formats for holes.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use fsaudit_formats::{Convert, Device, Segment, read_segments, require_within, segments_within};
use tar::{GnuExtSparseHeader, GnuSparseHeader};

use super::pax::{Fault, number};
use super::{Cursor, GNUTYPE_SPARSE, Member, RECORD};

const MALFORMED: Fault = Fault::Malformed("its map of holes");
/// The digits of the largest 64-bit number.
const LONGEST_NUMBER: usize = 20;

/// The bytes of a member, left in their archive.
#[derive(Clone)]
pub struct Content {
    archive: Arc<dyn Device>,
    size: u64,
    /// In ascending order. What lies between them is a hole.
    pub segments: Vec<Segment>,
}

impl Device for Content {
    fn size(&self) -> u64 {
        self.size
    }

    fn stored_bytes(&self) -> u64 {
        self.segments.iter().map(|it| it.run().len()).sum()
    }

    fn is_hole(&self, bytes: Range<u64>) -> bool {
        let is_hole_in_archive = |segment: &Segment| {
            let Range { start, end } = segment.bytes;
            let place = |offset: u64| segment.at + (offset.clamp(start, end) - start);
            self.archive.is_hole(place(bytes.start)..place(bytes.end))
        };
        bytes.end <= self.size
            && segments_within(&self.segments, bytes.clone()).all(is_hole_in_archive)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        require_within(self.size, offset, buffer)?;
        buffer.fill(0);
        let read = |at: &u64, skipped, part: &mut [u8]| self.archive.read_at(at + skipped, part);
        read_segments(&self.segments, offset, buffer, read)
    }
}

/// Reads the content of `member`, at which `cursor` stands.
pub fn content(
    archive: &Arc<dyn Device>,
    member: &Member,
    cursor: &mut Cursor<'_>,
) -> Result<Content, Fault> {
    let records = &member.records;
    let mut stored = member.stored_size()?;
    // Offsets and lengths, in turn.
    let map: Vec<u64>;
    let size;
    let is_old_format = member.type_flag() == GNUTYPE_SPARSE;
    if let Some(gnu) = member.header.as_gnu().filter(|_| is_old_format) {
        size = gnu.real_size().map_err(|_| MALFORMED)?;
        map = in_headers(&gnu.sparse, gnu.is_extended(), cursor)?;
    } else if let Some(real_size) = records
        .number("GNU.sparse.realsize")?
        .or(records.number("GNU.sparse.size")?)
    {
        size = real_size;
        map = if records.get("GNU.sparse.major") == Some(b"1") {
            before_content(cursor, &mut stored)?
        } else if let Some(list) = records.get("GNU.sparse.map") {
            numbers(list.split(|&byte| byte == b','))?
        } else {
            let is_listed =
                |key: &[u8]| matches!(key, b"GNU.sparse.offset" | b"GNU.sparse.numbytes");
            let listed = records.iter().filter(|(key, _)| is_listed(key));
            numbers(listed.map(|(_, value)| value))?
        };
    } else {
        size = stored;
        map = vec![0, stored];
    }
    let start = cursor.skip(stored)?;
    let segments = segments(&map, size, start..start + stored).ok_or(MALFORMED)?;
    Ok(Content {
        archive: Arc::clone(archive),
        size,
        segments,
    })
}

fn numbers<'a>(texts: impl Iterator<Item = &'a [u8]>) -> Result<Vec<u64>, Fault> {
    texts.map(number).collect()
}

/// None unless the pieces ascend, and fit both the file and its bytes in the archive.
fn segments(map: &[u64], size: u64, mut stored: Range<u64>) -> Option<Vec<Segment>> {
    let (pieces, []) = map.as_chunks() else {
        return None;
    };
    let mut segments = Vec::new();
    let mut done = 0;
    for &[start, length] in pieces.iter().filter(|[_, length]| *length > 0) {
        let end = start.checked_add(length)?;
        if start < done || end > size || length > stored.end - stored.start {
            return None;
        }
        segments.push(Segment {
            bytes: start..end,
            at: stored.start,
        });
        stored.start += length;
        done = end;
    }
    Some(segments)
}

/// The old GNU format has four pieces in the header, and the rest in records of their own.
fn in_headers(
    first: &[GnuSparseHeader],
    mut is_extended: bool,
    cursor: &mut Cursor<'_>,
) -> Result<Vec<u64>, Fault> {
    let mut map = Vec::new();
    let mut add = |pieces: &[GnuSparseHeader]| {
        for piece in pieces.iter().filter(|piece| !piece.is_empty()) {
            map.push(piece.offset().map_err(|_| MALFORMED)?);
            map.push(piece.length().map_err(|_| MALFORMED)?);
        }
        Ok::<_, Fault>(())
    };
    add(first)?;
    while is_extended {
        let mut record = GnuExtSparseHeader::new();
        record.as_mut_bytes().copy_from_slice(&cursor.take(RECORD)?);
        add(record.sparse())?;
        is_extended = record.is_extended();
    }
    Ok(map)
}

/// Format 1.0 starts the content with a count and the map, one number to a line.
fn before_content(cursor: &mut Cursor<'_>, stored: &mut u64) -> Result<Vec<u64>, Fault> {
    let mut count = None;
    let mut map = Vec::new();
    let mut line = Vec::new();
    loop {
        *stored = stored.checked_sub(RECORD).ok_or(MALFORMED)?;
        for byte in cursor.take(RECORD)? {
            line.push(byte);
            if byte != b'\n' && line.len() <= LONGEST_NUMBER {
                continue;
            }
            let value: u64 = number(&std::mem::take(&mut line))?;
            match count {
                None => count = Some(value.saturating_mul(2)),
                Some(_) => map.push(value),
            }
            if count == Some(map.len().to_u64()) {
                return Ok(map);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_map_must_ascend_and_fit() {
        let expected = [
            Segment {
                bytes: 10..15,
                at: 512,
            },
            Segment {
                bytes: 20..23,
                at: 517,
            },
        ];
        assert_eq!(
            segments(&[10, 5, 20, 3, 30, 0], 30, 512..520).unwrap(),
            expected
        );
        let wrong: [&[u64]; 5] = [&[10], &[10, 5, 12, 1], &[28, 3], &[0, 9], &[u64::MAX, 2]];
        for map in wrong {
            assert_eq!(segments(map, 30, 512..520), None, "{map:?}");
        }
    }
}
