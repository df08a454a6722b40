//! The first pass over a dump: sets the volume's rows aside, and finds where each inode's rows start.
//!
//! It runs before the dialect is known, since the row that names it may be anywhere.

use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use super::cells::{Syntax, is_padding};
use super::kinds::Kind;
use super::record::{NAME_BYTES, Record, Records};
use super::{Cells, RowError, Skipped};
use crate::name::Escaped;
use crate::rows::{Dialect, ReadError, fold_batches};
use crate::{BlockNo, Device, InodeNo, Run, Unit, aligned};

const CHUNK_BYTES: u64 = 1 << 18;
pub(crate) const LINE_LIMIT: usize = 1 << 20;
pub(crate) const LINE_TOO_LONG: &str =
    "a line is longer than the limit of 1 MiB; dump the image again";
pub(super) const SKIPPED_SHOWN: usize = 20;

/// The start of a line. Lines are counted from the start of the chunk, then from that of the file.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Place {
    pub offset: u64,
    pub line: u64,
}

/// What one stretch of the file holds.
#[derive(Default)]
pub(super) struct Chunk {
    pub bytes: Range<u64>,
    pub first_line: u64,
    lines: u64,
    pub rows: u64,
    pub last_kind: Option<Kind>,
    /// The volume's rows but those of free space, each with its line.
    pub volume_rows: Vec<(u64, Box<[u8]>)>,
    pub free_blocks: Vec<Run<BlockNo>>,
    pub free_inodes: Vec<Run<InodeNo>>,
    /// The line of the first row of free space without a count, and of the first with one.
    pub free_shapes: [Option<u64>; 2],
    /// The line of the first row whose type the classic dialect lacks.
    pub first_full_row: Option<u64>,
    /// Where the first two inodes start. The first may continue the previous chunk's last.
    pub first_owners: Vec<(InodeNo, Place)>,
    pub last_owner: InodeNo,
    pub unordered: bool,
    pub skipped: Vec<Skipped>,
    pub skipped_count: u64,
    error: Option<(u64, String)>,
}

/// Scans the whole file in parallel.
pub(super) fn scan(
    device: &dyn Device,
    delimiter: u8,
    may_hold: impl Fn(u64) -> io::Result<()> + Sync,
) -> Result<Vec<Chunk>, ReadError> {
    // Only a classic row can span lines, and looking for that costs time.
    let dialect = if device.read_up_to(0, 7)? == b"FSAUDIT" {
        Dialect::Full
    } else {
        Dialect::Classic
    };
    let syntax = Syntax { delimiter, dialect };
    let bounds = |index: usize| {
        index as u64 * CHUNK_BYTES..device.size().min((index as u64 + 1) * CHUNK_BYTES)
    };
    let held = AtomicU64::new(0);
    let scanned = fold_batches(
        device.size().div_ceil(CHUNK_BYTES) as usize,
        Vec::new,
        |chunks, index, scratch| {
            let chunk = Chunk::scan(device, bounds(index), index > 0, syntax, &mut scratch.batch)?;
            let bytes = chunk.footprint();
            may_hold(held.fetch_add(bytes, Ordering::Relaxed) + bytes)?;
            chunks.push((index, chunk));
            Ok::<_, ReadError>(())
        },
    )?;
    let mut scanned: Vec<_> = scanned.into_iter().flatten().collect();
    scanned.sort_unstable_by_key(|(index, _)| *index);

    let (mut chunks, mut next) = (Vec::new(), Place { offset: 0, line: 1 });
    for (index, mut chunk) in scanned {
        if next.offset >= bounds(index).end {
            continue;
        }
        // The line feed that the chunk started after was inside a name.
        if chunk.bytes.start != next.offset {
            chunk = Chunk::scan(
                device,
                next.offset..bounds(index).end,
                false,
                syntax,
                &mut Vec::new(),
            )?;
        }
        if let Some((line, cause)) = chunk.error {
            return Err(ReadError::Malformed {
                line: next.line + line,
                cause,
            });
        }
        chunk.first_line = next.line;
        next = Place {
            offset: chunk.bytes.end,
            line: next.line + chunk.lines,
        };
        chunks.push(chunk);
    }
    Ok(chunks)
}

impl Chunk {
    pub(super) fn last_line(&self) -> u64 {
        self.first_line + self.lines.saturating_sub(1)
    }

    /// Roughly how much memory it takes.
    fn footprint(&self) -> u64 {
        let rows: usize = self
            .volume_rows
            .iter()
            .map(|row| size_of_val(row) + row.1.len())
            .sum();
        (rows + size_of_val(&self.free_blocks[..]) + size_of_val(&self.free_inodes[..])) as u64
    }

    /// Scans the rows that start within `bounds`.
    fn scan(
        device: &dyn Device,
        bounds: Range<u64>,
        find_start: bool,
        syntax: Syntax,
        buffer: &mut Vec<u8>,
    ) -> Result<Self, ReadError> {
        let origin = bounds.start - u64::from(find_start);
        let length = (bounds.end - origin) as usize;
        let text = read_whole_lines(device, origin, length, buffer)?;
        let mut records = Records::new(text, syntax);
        if find_start {
            records.position = memchr::memchr(b'\n', &text[..length]).map_or(length, |end| end + 1);
        }

        let (mut chunk, mut store) = (Self::default(), Vec::new());
        chunk.bytes.start = origin + records.position as u64;
        while records.position < length && chunk.error.is_none() {
            let Some(record) = records.next() else { break };
            if record.span.len() > LINE_LIMIT {
                chunk.error = Some((record.line, LINE_TOO_LONG.to_owned()));
            } else if let Err(error) = chunk.note(&record, text, origin, syntax, &mut store)
                && let ReadError::Malformed { line, cause } = record.refuse(error, 0, syntax)
            {
                chunk.error = Some((line, cause));
            }
        }
        (chunk.bytes.end, chunk.lines) = (origin + records.position as u64, records.lines);
        Ok(chunk)
    }

    #[inline]
    fn note(
        &mut self,
        record: &Record<'_>,
        text: &[u8],
        origin: u64,
        syntax: Syntax,
        store: &mut Vec<u8>,
    ) -> Result<(), RowError> {
        let Some(kind) = record.kind else {
            self.skip(record, syntax);
            return Ok(());
        };
        (self.rows, self.last_kind) = (self.rows + 1, Some(kind));
        if !kind.is_classic() {
            self.first_full_row.get_or_insert(record.line);
        }
        let mut cells = Cells::new(record.cells, syntax, store);
        let owner = record.take_owner(&mut cells)?;
        if matches!(kind, Kind::FreeBlocks | Kind::FreeInodes) {
            let first: u64 = cells.column("first")?;
            let count: Option<u64> = if cells.is_exhausted() {
                None
            } else {
                Some(cells.column("count")?)
            };
            cells.finish()?;
            self.free_shapes[usize::from(count.is_some())].get_or_insert(record.line);
            match kind {
                Kind::FreeBlocks => {
                    Run::new(BlockNo(first), count.unwrap_or(1)).append_to(&mut self.free_blocks)
                }
                _ => Run::new(InodeNo::at(first), count.unwrap_or(1))
                    .append_to(&mut self.free_inodes),
            }
        } else if owner == InodeNo::NONE {
            self.volume_rows
                .push((record.line, text[record.span.clone()].into()));
        } else if owner != self.last_owner {
            self.unordered |= owner < self.last_owner;
            self.last_owner = owner;
            if self.first_owners.len() < 2 {
                self.first_owners.push((
                    owner,
                    Place {
                        offset: origin + record.span.start as u64,
                        line: record.line,
                    },
                ));
            }
        }
        Ok(())
    }

    fn skip(&mut self, record: &Record<'_>, syntax: Syntax) {
        if is_padding(record.cells, syntax.delimiter) {
            return;
        }
        self.skipped_count += 1;
        if self.skipped.len() < SKIPPED_SHOWN {
            let start = Escaped(&record.cells[..record.cells.len().min(40)]).to_string();
            self.skipped.push(Skipped {
                line: record.line,
                why: format!("`{start}` is no known row"),
            });
        }
    }
}

/// Reads `length` bytes, and then on to the end of the last row that starts in them.
fn read_whole_lines<'a>(
    device: &dyn Device,
    origin: u64,
    length: usize,
    buffer: &'a mut Vec<u8>,
) -> Result<&'a [u8], ReadError> {
    let mut size = 0;
    for extra in [1 << 12, LINE_LIMIT + 2 * NAME_BYTES] {
        size = (device.size() - origin).min((length + extra) as u64) as usize;
        let text = aligned(buffer, size);
        device.read_at(origin, text)?;
        if text
            .get(length + 2 * NAME_BYTES..)
            .is_none_or(|beyond| beyond.contains(&b'\n'))
        {
            break;
        }
    }
    Ok(aligned(buffer, size))
}
