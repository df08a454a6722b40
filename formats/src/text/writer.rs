//! The one writer of rows: dumps of both dialects, and tables.

use std::io;

use csv::{QuoteStyle, WriterBuilder};
use serde::ser::{Serialize, SerializeSeq, Serializer};

use crate::rows::{
    CellWriter, Dialect, Edition, InodeRows, Row, RowSink, RowSource, Schema, Scratch, Style,
};
use crate::{Convert, InodeNo, ReadError, in_order, usual_width};

/// How many of the volume's rows are written at once.
const PENDING_ROWS: u64 = 4096;

/// Why a dump stopped.
#[derive(Debug, thiserror::Error)]
pub enum WriteError {
    /// The rows could not be read.
    #[error(transparent)]
    Read(#[from] ReadError),
    /// The text could not be written.
    #[error("cannot write the dump")]
    Output(#[source] io::Error),
}

/// What a finished dump holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Written {
    /// How many rows.
    pub rows: u64,
    /// How many parts of the image could not be parsed.
    pub unreadable: u64,
}

/// Which rows go to which output, and how they are spelled.
#[derive(Clone, Copy)]
pub(super) enum Form<'a> {
    /// Every row, after the name of its type.
    Dump(Dialect, Edition),
    /// An output for each of these types.
    Tables(&'a [&'static Schema]),
    /// The rows of one type after the name of their volume, with the columns that a dialect knows.
    Joint(&'static Schema, &'a str, Dialect),
}

/// Rows on their way out.
pub(super) struct Lines<'a> {
    form: Form<'a>,
    /// For each output, its text, unless it has no row.
    writers: Vec<Option<csv::Writer<Vec<u8>>>>,
    written: Written,
    failure: Option<csv::Error>,
}

impl<'a> Lines<'a> {
    fn new(form: Form<'a>) -> Self {
        let outputs = if let Form::Tables(schemas) = form {
            schemas.len()
        } else {
            1
        };
        Self {
            form,
            writers: (0..outputs).map(|_| None).collect(),
            written: Written::default(),
            failure: None,
        }
    }
}

impl RowSink for Lines<'_> {
    fn row<R: Row>(&mut self, row: &R, owner: InodeNo, store: &[u8]) {
        self.written.rows += 1;
        let is_wanted = |schema: &&Schema| schema.name == R::SCHEMA.name;
        let (output, first, dialect, edition) = match self.form {
            Form::Dump(dialect, edition) => (Some(0), Some(R::SCHEMA.name), dialect, edition),
            Form::Tables(all) => (
                all.iter().position(is_wanted),
                None,
                Dialect::Full,
                Edition::Current,
            ),
            Form::Joint(only, name, known) => (
                is_wanted(&only).then_some(0),
                Some(name),
                known,
                Edition::Current,
            ),
        };
        let Some(output) = output else { return };
        let is_plain = matches!(self.form, Form::Joint(..));
        let writer = self.writers[output].get_or_insert_with(|| {
            // A dump escapes what would need quotes, and the classic dialect has raw names.
            let quotes = if is_plain {
                QuoteStyle::Necessary
            } else {
                QuoteStyle::Never
            };
            let mut builder = WriterBuilder::new();
            builder
                .has_headers(false)
                .flexible(true)
                .quote_style(quotes)
                .from_writer(Vec::new())
        });
        let style = Style {
            dialect,
            edition,
            is_plain,
            store,
        };
        if let Err(error) = writer.serialize(Line(first, owner, row, style)) {
            self.failure = Some(error);
        }
    }
}

/// A row with its first cell and its owner.
struct Line<'a, R>(Option<&'a str>, InodeNo, &'a R, Style<'a>);

impl<R: Row> Serialize for Line<'_, R> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let &Self(first, owner, row, style) = self;
        let mut cells = out.serialize_seq(None)?;
        first
            .iter()
            .try_for_each(|first| cells.serialize_element(first))?;
        let mut record = CellWriter {
            cells,
            style,
            count: 0,
        };
        if R::SCHEMA.owned {
            record.put(&owner)?;
        }
        row.write(&mut record)?;
        if style.is_plain && style.dialect == Dialect::Classic {
            for _ in R::SCHEMA.cell_names().skip(record.count) {
                record.cells.serialize_element("")?;
            }
        }
        record.cells.end()
    }
}

/// A dump or tables in progress. They are the same at any thread count.
pub(super) struct Stream<'a, W> {
    source: &'a dyn RowSource,
    outs: &'a mut [W],
    /// Rows about the volume.
    pub pending: Lines<'a>,
    written: Written,
}

impl<'a, W: io::Write> Stream<'a, W> {
    pub fn new(source: &'a dyn RowSource, form: Form<'a>, outs: &'a mut [W]) -> Self {
        let unreadable = source.volume().unreadable.len().to_u64();
        let written = Written {
            rows: 0,
            unreadable,
        };
        Self {
            source,
            outs,
            pending: Lines::new(form),
            written,
        }
    }

    /// Writes rows that have no owner, and returns how many rows there have been in all.
    pub fn volume_rows(
        &mut self,
        rows: impl IntoIterator<Item = impl Row>,
    ) -> Result<u64, WriteError> {
        for row in rows {
            self.pending.row(&row, InodeNo::NONE, &[]);
            if self.pending.written.rows >= PENDING_ROWS {
                self.drain_pending()?;
            }
        }
        self.drain_pending()
    }

    /// Has `write` pick the rows of each inode, on every thread. Returns as `volume_rows` does.
    pub fn inode_rows(
        &mut self,
        write: impl Fn(&InodeRows, &mut Lines<'_>) + Sync,
    ) -> Result<u64, WriteError> {
        let (source, form) = (self.source, self.pending.form);
        let write_batch = |batch, scratch: &mut Scratch| {
            let mut lines = Lines::new(form);
            let read = source.read_batch(batch, scratch, &mut |rows| {
                write(rows, &mut lines);
                lines.written.unreadable += rows.unreadable.len().to_u64();
            });
            read.map(|()| lines)
        };
        in_order(
            0..source.batch_count(),
            usual_width(),
            write_batch,
            |lines| self.drain(lines?),
        )?;
        Ok(self.written.rows)
    }

    pub fn finish(self) -> Result<Written, WriteError> {
        self.outs
            .iter_mut()
            .try_for_each(W::flush)
            .map_err(WriteError::Output)?;
        Ok(self.written)
    }

    fn drain_pending(&mut self) -> Result<u64, WriteError> {
        let empty = Lines::new(self.pending.form);
        let lines = std::mem::replace(&mut self.pending, empty);
        self.drain(lines).map(|()| self.written.rows)
    }

    fn drain(&mut self, lines: Lines<'_>) -> Result<(), WriteError> {
        if let Some(error) = lines.failure {
            return Err(WriteError::Output(error.into()));
        }
        self.written.rows += lines.written.rows;
        self.written.unreadable += lines.written.unreadable;
        for (writer, out) in lines.writers.into_iter().zip(&mut *self.outs) {
            if let Some(mut writer) = writer {
                let written = writer
                    .flush()
                    .and_then(|()| out.write_all(writer.get_ref()));
                written.map_err(WriteError::Output)?;
            }
        }
        Ok(())
    }
}
