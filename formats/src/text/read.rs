//! A dump as a source of rows.

use std::fmt;

use super::Cells;
use super::batches::{Batches, GatheredRow, plan_batches};
use super::cells::Syntax;
use super::encoding::Head;
use super::index::{self, SKIPPED_SHOWN};
use super::kinds::Kind;
use super::record::{Record, Records};
use super::volume::{dialect_of, read_volume};
use crate::layout::Layout;
use crate::rows::{Dialect, InodeRows, ReadError, RowSource, Scratch, Volume};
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

impl CsvDump {
    /// Whether most lines at the start of `device` are rows.
    pub fn recognises(device: &dyn Device) -> Result<bool, ReadError> {
        Ok(Head::read(device, None)?.mostly_rows)
    }

    /// Reads the volume's rows, and makes sure that none is missing.
    pub fn open(device: Box<dyn Device>, options: &ReadOptions) -> Result<Self, ReadError> {
        if device.size() == 0 {
            return Err(ReadError::Incomplete(
                "the file is empty, so line 1 has no SUPERBLOCK row; dump the image again".into(),
            ));
        }
        let head = Head::read(&*device, options.encoding.as_deref())?;
        let delimiter = head
            .delimiter
            .ok_or(ReadError::Unrecognised { looks_like: None })?;
        let converted = head.normalise(&*device)?;
        let (text, may_hold) = (converted.as_deref().unwrap_or(&*device), |bytes| {
            device.may_hold(bytes)
        });
        let chunks = index::scan(text, delimiter, may_hold)?;
        let syntax = Syntax {
            delimiter,
            dialect: dialect_of(&chunks, delimiter)?,
        };

        let mut dump = Self {
            volume: read_volume(&chunks, syntax)?,
            batches: plan_batches(text, &chunks, syntax, may_hold)?,
            skipped: Vec::new(),
            skipped_count: chunks.iter().map(|chunk| chunk.skipped_count).sum(),
            device: converted.unwrap_or(device),
            syntax,
        };
        let skipped = chunks.iter().flat_map(|chunk| {
            chunk.skipped.iter().map(|skipped| Skipped {
                line: chunk.first_line + skipped.line,
                ..skipped.clone()
            })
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
            let mut cells = Cells::new(record.cells, self.syntax, &mut store);
            let owner = record.take_owner(&mut cells).map_err(refuse)?;
            if owner == InodeNo::NONE {
                continue;
            }
            // The course's tests list an inode twice to give it blocks twice.
            let again = kind == Kind::Inode
                && rows.inode.is_some()
                && self.syntax.dialect == Dialect::Classic;
            if owner != rows.number || again {
                flush(rows, cells.store, owner);
            }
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
                let (start, end) = (
                    starts[batch],
                    starts
                        .get(batch + 1)
                        .map_or(self.device.size(), |end| end.offset),
                );
                let text = aligned(&mut scratch.batch, (end - start.offset) as usize);
                self.device.read_at(start.offset, text)?;
                let records = Records::new(text, syntax).map(|record| (start.line, record));
                self.visit_owners(records, &mut scratch.rows, visit)
            }
            Batches::Gathered {
                text,
                rows,
                batches,
            } => {
                let record = |row: &GatheredRow| {
                    Some((
                        row.line,
                        Records::new(&text[row.span.clone()], syntax).next()?,
                    ))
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
