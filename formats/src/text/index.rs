//! The first pass over a dump: sets the volume's rows aside, and finds where each inode's rows
//! start.
//!
//! The pass runs before the dialect is known, since the row that names it may be anywhere.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use super::row_reader::{RowReader, Syntax};
use crate::ext::dirent::EXT4_NAME_LEN;
use crate::rows::{
    Cells, Dialect, FromCells, Header, Row, RowError, RowType, Scratch, fold_batches,
};
use crate::{
    BlockNo, Convert, Device, Escaped, InodeNo, Limit, Metered, ReadError, Run, Unit, aligned,
};

const CHUNK_BYTES: u64 = 1 << 18;
const LINE_LIMIT: usize = 1 << 20;
/// How many of the lines that are no rows are named, and how much of each is quoted.
pub(super) const STRAY_LINES_KEPT: usize = 20;
const QUOTED_BYTES: usize = 40;

/// The start of a line.
#[derive(Clone, Copy, Debug)]
pub(super) struct Place {
    pub offset: u64,
    pub line: u64,
}

/// A line that is no row.
#[derive(Clone)]
pub(super) struct StrayLine {
    pub line: u64,
    /// The start of the line, escaped.
    pub start: String,
    /// The line's first cell, if that looks like the name of a row type.
    pub unknown_type: Option<String>,
}

/// What one stretch of the file holds. Lines in here are counted from 0 at its start.
#[derive(Default)]
pub(super) struct Chunk {
    bytes: Range<u64>,
    /// The number in the file of its line 0.
    pub first_line: u64,
    lines: u64,
    pub rows: u64,
    pub last_type: Option<RowType>,
    /// The rows about the volume, but those of free space, one after another.
    pub volume_text: Vec<u8>,
    /// The line of each of those rows.
    pub volume_lines: Vec<u64>,
    pub free_blocks: Vec<Run<BlockNo>>,
    pub free_inodes: Vec<Run<InodeNo>>,
    /// The line of the first row of free space that has a count.
    pub first_counted_free: Option<u64>,
    /// The line of the first that has none.
    pub first_uncounted_free: Option<u64>,
    /// The line of the first row whose type the classic dialect lacks.
    pub first_full_row: Option<u64>,
    /// Where the first two inodes start. The first may continue the previous chunk's last.
    pub first_owners: Vec<(InodeNo, Place)>,
    pub last_owner: InodeNo,
    pub is_unordered: bool,
    pub stray_lines: Vec<StrayLine>,
    pub stray_count: u64,
    pub first_unknown_row: Option<StrayLine>,
    /// An error counts only once it is sure that the chunk started at the start of a row.
    error: Option<ReadError>,
}

/// A `BFREE` or `IFREE` row of either dialect.
#[derive(Default)]
struct FreeRun {
    first: u64,
    count: Option<u64>,
}

impl FromCells for FreeRun {
    #[inline]
    fn read(&mut self, cells: &mut Cells<'_>) -> Result<(), RowError> {
        self.first = cells.take("first")?;
        if !cells.is_exhausted() {
            self.count = Some(cells.take("count")?);
        }
        Ok(())
    }
}

/// Scans the whole file in parallel.
pub(super) fn scan(device: &Metered<'_>, mut syntax: Syntax) -> Result<Vec<Chunk>, ReadError> {
    // Only a classic row can span lines, and looking for that costs time.
    let header = Header::SCHEMA.name.as_bytes();
    if device.read_up_to(0, header.len())? != header {
        syntax.dialect = Dialect::Classic;
    }
    let held = AtomicU64::new(0);
    let scan_one = |chunks: &mut Vec<_>, index: usize, scratch: &mut Scratch| {
        let start = index.to_u64() * CHUNK_BYTES;
        let bounds = start..device.size().min(start + CHUNK_BYTES);
        let chunk = Chunk::scan(
            device,
            bounds.clone(),
            index > 0,
            syntax,
            &mut scratch.batch,
        )?;
        let held_before = held.fetch_add(chunk.footprint(), Ordering::Relaxed);
        device.budget().may_hold(held_before + chunk.footprint())?;
        chunks.push((bounds, chunk));
        Ok::<_, ReadError>(())
    };
    let count = device.size().div_ceil(CHUNK_BYTES).to_usize();
    let by_thread = fold_batches(count, Vec::new, scan_one)?;
    let mut scanned: Vec<_> = by_thread.into_iter().flatten().collect();
    scanned.sort_unstable_by_key(|(bounds, _)| bounds.start);
    join(device, scanned, syntax)
}

/// Makes each chunk start where the one before it ends, and numbers their lines.
fn join(
    device: &dyn Device,
    scanned: Vec<(Range<u64>, Chunk)>,
    syntax: Syntax,
) -> Result<Vec<Chunk>, ReadError> {
    let mut chunks = Vec::new();
    let mut next = Place { offset: 0, line: 1 };
    for (bounds, mut chunk) in scanned {
        if next.offset >= bounds.end {
            continue;
        }
        // The line feed that the chunk started after was inside a name.
        if chunk.bytes.start != next.offset {
            chunk = Chunk::scan(
                device,
                next.offset..bounds.end,
                false,
                syntax,
                &mut Vec::new(),
            )?;
        }
        if let Some(mut error) = chunk.error {
            if let ReadError::Malformed { line, .. } = &mut error {
                *line += next.line;
            }
            return Err(error);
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
    pub fn last_line(&self) -> u64 {
        self.first_line + self.lines.saturating_sub(1)
    }

    /// Roughly how much memory it takes.
    fn footprint(&self) -> u64 {
        let rows = self.volume_text.len() + size_of_val(&self.volume_lines[..]);
        let runs = size_of_val(&self.free_blocks[..]) + size_of_val(&self.free_inodes[..]);
        (rows + runs).to_u64()
    }

    /// Scans the rows that start within `bounds`, which may start in the middle of a line.
    fn scan(
        device: &dyn Device,
        bounds: Range<u64>,
        may_start_midway: bool,
        syntax: Syntax,
        buffer: &mut Vec<u8>,
    ) -> Result<Self, ReadError> {
        // The byte before the bounds shows whether a line starts right at them.
        let origin = bounds.start - u64::from(may_start_midway);
        let length = (bounds.end - origin).to_usize();
        let text = read_whole_rows(device, origin, length, syntax.line_end, buffer)?;
        let mut row = RowReader::new(text, 0, syntax);
        if may_start_midway {
            let first_end = memchr::memchr(syntax.line_end, &text[..length]);
            row.seek(first_end.map_or(length, |end| end + 1), 0);
        }

        let mut chunk = Self::default();
        chunk.bytes.start = origin + row.span.end.to_u64();
        while chunk.error.is_none() && row.span.end < length && row.skim() {
            chunk.error = chunk.note(&row, origin, syntax.line_end).err();
        }
        chunk.bytes.end = origin + row.span.end.to_u64();
        chunk.lines = row.lines.end;
        Ok(chunk)
    }

    #[inline]
    fn note(&mut self, row: &RowReader<'_>, origin: u64, line_end: u8) -> Result<(), ReadError> {
        let line = row.lines.start;
        if row.span.len() > LINE_LIMIT {
            let cause = Limit::LineLength.to_string();
            return Err(ReadError::Malformed { line, cause });
        }
        let Some(row_type) = row.row_type else {
            if !row.is_blank() {
                self.note_stray(row);
            }
            return Ok(());
        };
        self.rows += 1;
        self.last_type = Some(row_type);
        if !row_type.is_classic() {
            self.first_full_row.get_or_insert(line);
        }

        let owner = row.owner()?;
        if matches!(row_type, RowType::FreeBlocks | RowType::FreeInodes) {
            self.note_free(row_type, line, &row.read()?);
        } else if owner == InodeNo::NONE {
            self.volume_text.extend(row.text.iter().chain([&line_end]));
            self.volume_lines.push(line);
        } else if owner != self.last_owner {
            self.is_unordered |= owner < self.last_owner;
            self.last_owner = owner;
            if self.first_owners.len() < 2 {
                let offset = origin + row.span.start.to_u64();
                self.first_owners.push((owner, Place { offset, line }));
            }
        }
        Ok(())
    }

    #[inline]
    fn note_free(&mut self, row_type: RowType, line: u64, run: &FreeRun) {
        match run.count {
            Some(_) => self.first_counted_free.get_or_insert(line),
            None => self.first_uncounted_free.get_or_insert(line),
        };
        let count = run.count.unwrap_or(1);
        if row_type == RowType::FreeBlocks {
            Run::new(BlockNo(run.first), count).append_to(&mut self.free_blocks);
        } else {
            Run::new(InodeNo::at(run.first), count).append_to(&mut self.free_inodes);
        }
    }

    #[inline(never)]
    fn note_stray(&mut self, row: &RowReader<'_>) {
        self.stray_count += 1;
        let unknown_type = row.unknown_type().filter(|name| name.len() <= QUOTED_BYTES);
        let is_first_unknown = unknown_type.is_some() && self.first_unknown_row.is_none();
        let is_kept = self.stray_lines.len() < STRAY_LINES_KEPT;
        if !is_kept && !is_first_unknown {
            return;
        }
        let start = Escaped(&row.text[..row.text.len().min(QUOTED_BYTES)]).to_string();
        let stray = StrayLine {
            line: row.lines.start,
            start,
            unknown_type,
        };
        if is_first_unknown {
            self.first_unknown_row = Some(stray.clone());
        }
        if is_kept {
            self.stray_lines.push(stray);
        }
    }
}

/// Reads `length` bytes, and then on to the end of the last row that starts in them.
fn read_whole_rows<'a>(
    device: &dyn Device,
    origin: u64,
    length: usize,
    line_end: u8,
    buffer: &'a mut Vec<u8>,
) -> Result<&'a [u8], ReadError> {
    /// A line feed nearer than this may be inside a classic name, even a recoded one.
    const NAME_REACH: usize = 2 * EXT4_NAME_LEN;
    const USUAL_REACH: usize = 1 << 12;
    let left = (device.size() - origin).to_usize();
    let mut size = 0;
    for reach in [USUAL_REACH, LINE_LIMIT + NAME_REACH] {
        size = left.min(length + reach);
        let text = aligned(buffer, size);
        device.read_at(origin, text)?;
        let beyond = text.get(length + NAME_REACH..);
        if beyond.is_none_or(|beyond| beyond.contains(&line_end)) {
            break;
        }
    }
    Ok(aligned(buffer, size))
}
