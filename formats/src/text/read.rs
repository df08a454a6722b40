//! A dump as a source of rows.

use std::fmt;
use std::ops::Range;

use rayon::slice::ParallelSliceMut;

use super::cells::Syntax;
use super::encoding::Head;
use super::index::{self, Chunk, Place, SKIPPED_SHOWN};
use super::kinds::{Kind, read_row};
use super::record::{Record, Records};
use crate::layout::Layout;
use crate::rows::{Dialect, End, FORMAT_VERSION, InodeRows, ReadError, RowSource, Scratch, Volume};
use crate::{Device, InodeNo, aligned};

/// How to read a dump.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The code page that the file was saved in, such as `windows-1250`. Without one, UTF-8 and UTF-16
    /// are detected, and names that are neither are tried as `windows-1252`.
    pub encoding: Option<String>,
}

/// A line that was passed over.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Skipped {
    /// Counted from 1.
    pub line: u64,
    /// The reason.
    pub why: String,
}

impl fmt::Display for Skipped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "skipped line {}: {}", self.line, self.why)
    }
}

/// A dump in either dialect, as written or as a spreadsheet saved it again.
pub struct CsvDump {
    device: Box<dyn Device>,
    syntax: Syntax,
    volume: Volume,
    batches: Batches,
    skipped: Vec<Skipped>,
    skipped_count: u64,
}

enum Batches {
    /// The inodes ascend in the file, so each batch runs from one place to the next.
    InPlace(Vec<Place>),
    /// They do not, so the text is held in memory with its rows listed by owner.
    Gathered { text: Vec<u8>, rows: Vec<GatheredRow>, batches: Vec<Range<usize>> },
}

struct GatheredRow {
    owner: InodeNo,
    line: u64,
    span: Range<usize>,
}

impl CsvDump {
    /// Whether most lines at the start of `device` are rows.
    pub fn recognises(device: &dyn Device) -> Result<bool, ReadError> {
        Ok(Head::read(device, None)?.mostly_rows)
    }

    /// Reads the volume's rows, and makes sure that none is missing.
    pub fn open(device: Box<dyn Device>, options: &ReadOptions) -> Result<Self, ReadError> {
        if device.size() == 0 {
            return Err(ReadError::Incomplete("the file is empty, so line 1 has no SUPERBLOCK row".into()));
        }
        let head = Head::read(&*device, options.encoding.as_deref())?;
        let delimiter = head.delimiter.ok_or(ReadError::Unrecognised { looks_like: None })?;
        let device = head.normalise(device)?;
        let chunks = index::scan(&*device, delimiter)?;
        let syntax = Syntax { delimiter, dialect: dialect_of(&chunks, delimiter)? };

        let mut dump = Self {
            volume: read_volume(&chunks, syntax)?,
            batches: plan_batches(&*device, &chunks, syntax)?,
            skipped: Vec::new(),
            skipped_count: chunks.iter().map(|chunk| chunk.skipped_count).sum(),
            device,
            syntax,
        };
        let skipped = chunks.iter().flat_map(|chunk| {
            chunk
                .skipped
                .iter()
                .map(|skipped| Skipped { line: chunk.first_line + skipped.line, ..skipped.clone() })
        });
        dump.skipped.extend(skipped.take(SKIPPED_SHOWN));
        Layout::of(&dump.volume)?;
        Ok(dump)
    }

    /// The first lines that were no rows, and how many there were in all.
    pub fn skipped(&self) -> (&[Skipped], u64) {
        (&self.skipped, self.skipped_count)
    }

    fn visit_owners<'a>(
        &self,
        records: impl Iterator<Item = (u64, Record<'a>)>,
        rows: &mut InodeRows,
        visit: &mut dyn FnMut(&InodeRows),
    ) -> Result<(), ReadError> {
        let mut store = Vec::new();
        let mut flush = |rows: &mut InodeRows, store: &mut Vec<u8>, next: InodeNo| {
            if rows.number != InodeNo::NONE {
                std::mem::swap(&mut rows.store, store);
                rows.sort();
                visit(rows);
            }
            rows.reset(next);
            store.clear();
        };
        rows.reset(InodeNo::NONE);
        for (first_line, record) in records {
            let Some(kind) = record.kind else { continue };
            let refuse = |error| record.refuse(error, first_line, self.syntax);
            let (owner, cells) = record.open(self.syntax, &mut store).map_err(refuse)?;
            let rest = cells.rest.len();
            if owner == InodeNo::NONE {
                continue;
            }
            // The course's tests list an inode twice to give it blocks twice.
            let again =
                kind == Kind::Inode && rows.inode.is_some() && self.syntax.dialect == Dialect::Classic;
            if owner != rows.number || again {
                flush(rows, &mut store, owner);
            }
            let mut cells =
                super::Cells::new(&record.cells[record.cells.len() - rest..], self.syntax, &mut store);
            kind.read_into_inode(&mut cells, rows).map_err(refuse)?;
        }
        flush(rows, &mut store, InodeNo::NONE);
        Ok(())
    }
}

impl RowSource for CsvDump {
    fn volume(&self) -> &Volume {
        &self.volume
    }

    fn batch_count(&self) -> usize {
        match &self.batches {
            Batches::InPlace(starts) => starts.len(),
            Batches::Gathered { batches, .. } => batches.len(),
        }
    }

    fn read_batch(
        &self,
        batch: usize,
        scratch: &mut Scratch,
        visit: &mut dyn FnMut(&InodeRows),
    ) -> Result<(), ReadError> {
        let syntax = self.syntax;
        match &self.batches {
            Batches::InPlace(starts) => {
                let (start, end) =
                    (starts[batch], starts.get(batch + 1).map_or(self.device.size(), |end| end.offset));
                let text = aligned(&mut scratch.batch, (end - start.offset) as usize);
                self.device.read_at(start.offset, text)?;
                let records = Records::new(text, syntax).map(|record| (start.line, record));
                self.visit_owners(records, &mut scratch.rows, visit)
            }
            Batches::Gathered { text, rows, batches } => {
                let record = |row: &GatheredRow| {
                    Some((row.line, Records::new(&text[row.span.clone()], syntax).next()?))
                };
                self.visit_owners(
                    rows[batches[batch].clone()].iter().filter_map(record),
                    &mut scratch.rows,
                    visit,
                )
            }
        }
    }
}

fn volume_records(chunks: &[Chunk], delimiter: u8) -> impl Iterator<Item = (u64, Record<'_>)> {
    chunks.iter().flat_map(move |chunk| {
        let rows = chunk.volume_rows.iter();
        rows.filter_map(move |(line, text)| {
            Some((
                chunk.first_line + line,
                Records::new(text, Syntax { delimiter, dialect: Dialect::Full }).next()?,
            ))
        })
    })
}

fn dialect_of(chunks: &[Chunk], delimiter: u8) -> Result<Dialect, ReadError> {
    let first = |line_of: &dyn Fn(&Chunk) -> Option<u64>| {
        chunks.iter().find_map(|chunk| Some(chunk.first_line + line_of(chunk)?))
    };
    let refuse = |line, cause: &str| Err(ReadError::Malformed { line, cause: cause.to_owned() });
    let header = volume_records(chunks, delimiter).find(|(_, record)| record.kind == Some(Kind::Header));
    let Some((line, header)) = header else {
        if let Some(line) = first(&|chunk| chunk.first_full_row) {
            return refuse(
                line,
                "this row is of the full dialect, but the FSAUDIT row that opens one is missing",
            );
        }
        return match first(&|chunk| chunk.free_shapes[1]) {
            Some(line) => refuse(line, "a classic BFREE or IFREE row has one number, but this has two"),
            None => Ok(Dialect::Classic),
        };
    };
    let (syntax, mut store) = (Syntax { delimiter, dialect: Dialect::Full }, Vec::new());
    let version = header.open(syntax, &mut store).and_then(|(_, mut cells)| cells.column::<u32>("version"));
    match version.map_err(|error| header.refuse(error, line, syntax))? {
        1..=FORMAT_VERSION => match first(&|chunk| chunk.free_shapes[0]) {
            Some(line) => refuse(line, "the row ends before its `count` cell"),
            None => Ok(Dialect::Full),
        },
        version => Err(ReadError::Unsupported(format!(
            "the dump is of version {version}, and this fsaudit reads up to {FORMAT_VERSION}; upgrade fsaudit"
        ))),
    }
}

fn read_volume(chunks: &[Chunk], syntax: Syntax) -> Result<Volume, ReadError> {
    let (mut volume, mut end, mut store) = (Volume::default(), None, Vec::new());
    for (line, record) in volume_records(chunks, syntax.delimiter) {
        let read = record.open(syntax, &mut store).and_then(|(_, mut cells)| match record.kind {
            Some(Kind::End) => read_row::<End>(&mut cells).map(|row| end = Some((line, row.rows))),
            Some(kind) => kind.read_into_volume(&mut cells, &mut volume),
            None => Ok(()),
        });
        read.map_err(|error| record.refuse(error, line, syntax))?;
    }
    if syntax.dialect == Dialect::Full {
        check_complete(chunks, end)?;
    }
    volume.free_blocks = chunks.iter().flat_map(|chunk| chunk.free_blocks.iter().copied()).collect();
    volume.free_inodes = chunks.iter().flat_map(|chunk| chunk.free_inodes.iter().copied()).collect();
    volume.sort();
    volume.groups.dedup();
    Ok(volume)
}

/// A dump that still ends in its END row may have been edited on purpose. Once it is sorted, or has
/// lines that are no rows, only the count can show that it is whole.
fn check_complete(chunks: &[Chunk], end: Option<(u64, u64)>) -> Result<(), ReadError> {
    let rows: u64 = chunks.iter().map(|chunk| chunk.rows).sum();
    let ends_in_end = chunks.iter().rev().find_map(|chunk| chunk.last_kind) == Some(Kind::End);
    let (line, cause) = match end {
        None => {
            (chunks.last().map_or(1, Chunk::last_line), "the dump is cut off: it has no END row".to_owned())
        }
        Some((line, stated))
            if rows < stated && (!ends_in_end || chunks.iter().any(|chunk| chunk.skipped_count > 0)) =>
        {
            (line, format!("the dump is cut off or garbled: END counts {stated} rows, but there are {rows}"))
        }
        Some(_) => return Ok(()),
    };
    Err(ReadError::Malformed { line, cause: cause + "; dump the image again" })
}

fn plan_batches(device: &dyn Device, chunks: &[Chunk], syntax: Syntax) -> Result<Batches, ReadError> {
    let (mut starts, mut previous) = (Vec::new(), InodeNo::NONE);
    for chunk in chunks.iter().filter(|chunk| !chunk.first_owners.is_empty()) {
        if chunk.unordered || chunk.first_owners[0].0 < previous {
            return gather(device, syntax);
        }
        let start = chunk.first_owners.iter().find(|(owner, _)| *owner != previous);
        starts.extend(start.map(|(_, place)| Place { line: chunk.first_line + place.line, ..*place }));
        previous = chunk.last_owner;
    }
    Ok(Batches::InPlace(starts))
}

fn gather(device: &dyn Device, syntax: Syntax) -> Result<Batches, ReadError> {
    const ROWS_PER_BATCH: usize = 4096;
    let (text, mut store) = (device.read_up_to(0, usize::MAX)?, Vec::new());
    let owned = |record: Record<'_>| {
        let owner = record.open(syntax, &mut store).ok()?.0;
        (owner != InodeNo::NONE).then_some(GatheredRow { owner, line: record.line + 1, span: record.span })
    };
    let mut rows: Vec<_> = Records::new(&text, syntax).filter_map(owned).collect();
    rows.par_sort_unstable_by_key(|row| (row.owner, row.line));

    let (mut batches, mut start) = (Vec::new(), 0);
    while start < rows.len() {
        let last_owner = rows[(start + ROWS_PER_BATCH).min(rows.len()) - 1].owner;
        let end = rows.partition_point(|row| row.owner <= last_owner);
        batches.push(std::mem::replace(&mut start, end)..end);
    }
    Ok(Batches::Gathered { text, rows, batches })
}
