//! A dump as a source of rows.

use std::fmt;

use super::batches::Batches;
use super::index::{Chunk, STRAY_LINES_KEPT};
use super::row_reader::{RowReader, Syntax};
use super::volume::{dialect_of, read_volume};
use super::{encoding, index};
use crate::rows::{Dialect, InodeRows, RowSource, RowType, Scratch, Volume};
use crate::{Budget, Convert, Device, InodeNo, Layout, Metered, ReadError, aligned};

/// How to read a dump.
#[derive(Clone, Debug, Default)]
pub struct ReadOptions {
    /// The code page that the file was saved in, such as `windows-1250`. A byte-order mark wins
    /// over it. Without either, a full dump must be in UTF-8.
    pub encoding: Option<String>,
    /// Refuse a classic name that a code page has shortened. An audit needs no such care.
    pub exact_names: bool,
}

/// A line that was passed over.
#[derive(Clone, Debug, PartialEq, Eq)]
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
    device: Metered<'static>,
    syntax: Syntax,
    volume: Volume,
    layout: Option<Layout>,
    batches: Batches,
    skipped: Vec<Skipped>,
    skipped_count: u64,
    missing_rows: u64,
}

impl CsvDump {
    /// Whether most lines at the start of `device` are rows.
    pub fn recognises(device: &dyn Device) -> Result<bool, ReadError> {
        encoding::recognises(device)
    }

    /// Reads the volume's rows, and makes sure that none is missing.
    pub fn open(device: Box<dyn Device>, options: &ReadOptions) -> Result<Self, ReadError> {
        Self::open_metered(Metered::new(device, Budget::default()), options)
    }

    /// Like [`CsvDump::open`], with a budget that the caller shares with other readers.
    pub fn open_metered(
        device: Metered<'static>,
        options: &ReadOptions,
    ) -> Result<Self, ReadError> {
        if device.size() == 0 {
            return Err(ReadError::Incomplete("the file is empty".to_owned()));
        }
        let (mut syntax, decoded) = encoding::decode(&device, options.encoding.as_deref())?;
        syntax.exact_names = options.exact_names;
        let device = match decoded {
            Some(copy) => Metered::new(copy, device.budget().clone()),
            None => device,
        };

        let chunks = index::scan(&device, syntax)?;
        syntax.dialect = dialect_of(&chunks, syntax)?;
        let (volume, missing_rows) = read_volume(&chunks, syntax)?;
        Ok(Self {
            layout: Layout::of(&volume)?,
            batches: Batches::plan(&device, &chunks, syntax)?,
            skipped: first_skipped(&chunks, syntax.dialect),
            skipped_count: chunks.iter().map(|chunk| chunk.stray_count).sum(),
            missing_rows,
            device,
            syntax,
            volume,
        })
    }

    /// The first lines that were no rows, and how many there were in all.
    pub fn skipped(&self) -> (&[Skipped], u64) {
        (&self.skipped, self.skipped_count)
    }

    /// How many more rows its `END` row counts than it has. Faults that they showed go unnoticed.
    pub fn missing_rows(&self) -> u64 {
        self.missing_rows
    }
}

fn first_skipped(chunks: &[Chunk], dialect: Dialect) -> Vec<Skipped> {
    let mut skipped = Vec::new();
    for chunk in chunks {
        let room = STRAY_LINES_KEPT - skipped.len();
        for stray in chunk.stray_lines.iter().take(room) {
            let mut why = format!("`{}` is no known row", stray.start);
            if stray.unknown_type.is_some() && dialect == Dialect::Full {
                why += "; upgrade fsaudit if a newer one wrote it";
            }
            skipped.push(Skipped {
                line: chunk.first_line + stray.line,
                why,
            });
        }
    }
    skipped
}

/// Gathers the rows of one inode after another.
struct Gathering<'a> {
    dialect: Dialect,
    rows: &'a mut InodeRows,
    /// The names of `rows`, kept apart so that both can be changed at once.
    store: Vec<u8>,
    visit: &'a mut dyn FnMut(&InodeRows),
}

impl Gathering<'_> {
    fn add(&mut self, row: &RowReader<'_>) -> Result<(), ReadError> {
        let owner = row.owner()?;
        let Some(row_type) = row.row_type.filter(|_| owner != InodeNo::NONE) else {
            return Ok(());
        };
        // The course's tests list an inode twice to give it blocks twice.
        let is_listed_again = row_type == RowType::Inode
            && self.rows.inode.is_some()
            && self.dialect == Dialect::Classic;
        if owner != self.rows.number || is_listed_again {
            self.finish_inode();
            self.rows.reset(owner);
        }
        row.read_with(&mut self.store, |cells| self.rows.add(row_type, cells))
    }

    #[inline]
    fn finish_inode(&mut self) {
        if self.rows.number != InodeNo::NONE {
            std::mem::swap(&mut self.rows.store, &mut self.store);
            self.rows.sort();
            (self.visit)(self.rows);
        }
        self.store.clear();
    }
}

impl RowSource for CsvDump {
    fn volume(&self) -> &Volume {
        &self.volume
    }

    fn layout(&self) -> Result<&Layout, ReadError> {
        self.layout.as_ref().ok_or(ReadError::NoSuperblock)
    }

    fn budget(&self) -> Budget {
        self.device.budget().clone()
    }

    fn batch_count(&self) -> usize {
        self.batches.count()
    }

    fn read_batch(
        &self,
        batch: usize,
        scratch: &mut Scratch,
        visit: &mut dyn FnMut(&InodeRows),
    ) -> Result<(), ReadError> {
        scratch.rows.reset(InodeNo::NONE);
        let mut gathering = Gathering {
            dialect: self.syntax.dialect,
            rows: &mut scratch.rows,
            store: Vec::new(),
            visit,
        };
        match &self.batches {
            Batches::InPlace(stretches) => {
                let stretch = &stretches[batch];
                let length = (stretch.bytes.end - stretch.bytes.start).to_usize();
                let bytes = aligned(&mut scratch.batch, length);
                self.device.read_at(stretch.bytes.start, bytes)?;
                let mut row = RowReader::new(bytes, stretch.first_line, self.syntax);
                while row.advance() {
                    gathering.add(&row)?;
                }
            }
            Batches::Sorted {
                text,
                rows,
                batches,
            } => {
                let mut row = RowReader::new(text, 1, self.syntax);
                for place in &rows[batches[batch].clone()] {
                    row.seek(place.start, place.line);
                    row.advance();
                    gathering.add(&row)?;
                }
            }
        }
        gathering.finish_inode();
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const START: &str = "FSAUDIT,1,ext2,2048\nUNREADABLE,0,superblock,0,1,'ruined'\n";

    fn open(rest: &str) -> Result<CsvDump, ReadError> {
        let text = format!("{START}{rest}").into_bytes();
        CsvDump::open_metered(
            Metered::new(text, Budget::default()),
            &ReadOptions::default(),
        )
    }

    fn refusal(rest: &str) -> String {
        open(rest).err().unwrap().to_string()
    }

    #[test]
    fn a_dump_without_its_end_is_cut_off() {
        assert!(refusal("").starts_with("line 2: the dump is cut off: it has no END"));
    }

    #[test]
    fn an_unknown_row_that_the_end_counts_is_named() {
        assert!(
            refusal("NOVELTY,14,1\nEND,4").starts_with("line 3: the row type NOVELTY is not known")
        );
    }

    #[test]
    fn an_unknown_row_that_the_end_does_not_count_is_skipped() {
        let dump = open("NOVELTY,14,1\nEND,3").unwrap();
        assert!(dump.skipped().0[0].why.contains("upgrade"));
    }

    #[test]
    fn rows_that_were_taken_out_are_counted() {
        assert_eq!(open("END,3").unwrap().missing_rows(), 0);
        assert_eq!(open("END,5").unwrap().missing_rows(), 2);
    }

    #[test]
    fn a_shortfall_beside_garbage_is_refused() {
        assert!(refusal("\x01garbage\nEND,4").contains("END counts 4 rows, but there are 3"));
    }

    #[test]
    fn a_shortfall_in_a_sorted_dump_is_refused() {
        assert!(refusal("END,5\nIFREE,1,1").contains("END counts 5 rows, but there are 4"));
    }
}
