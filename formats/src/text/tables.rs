//! Writes rows as rectangular tables, one for each row type.

use std::io::{self, Write};

use super::stream::{Buffer, Written};
use super::write::{require_full, write_all_rows};
use super::write_error::WriteError;
use crate::InodeNo;
use crate::rows::{Row, RowSink, RowSource, Schema, WholeRow};

/// Where the rows of one type go.
#[derive(Debug)]
pub struct Table<W> {
    /// The row type: one of [`schemas`](super::schemas).
    pub schema: &'static Schema,
    /// Takes a header, and then the rows without their first cell.
    pub out: W,
}

/// Writes the rows of `source` that have a place among `tables`. The result counts all rows.
pub fn write_tables<W: Write + Send>(
    source: &dyn RowSource,
    tables: &mut [Table<W>],
) -> Result<Written, WriteError> {
    for table in tables.iter_mut() {
        write_header(table).map_err(WriteError::Output)?;
    }
    require_full(source)?;
    let schemas: Vec<_> = tables.iter().map(|table| table.schema).collect();
    let new_buffer = || TableBuffer::new(&schemas);
    let written = write_all_rows(source, &new_buffer, &mut |buffer| buffer.drain_to(tables))?;
    for table in tables {
        table.out.flush().map_err(WriteError::Output)?;
    }
    Ok(written)
}

fn new_writer() -> csv::Writer<Vec<u8>> {
    csv::WriterBuilder::new()
        .has_headers(false)
        .from_writer(Vec::new())
}

fn text_of(writer: csv::Writer<Vec<u8>>) -> io::Result<Vec<u8>> {
    writer.into_inner().map_err(|error| error.into_error())
}

fn write_header(table: &mut Table<impl Write>) -> io::Result<()> {
    let mut writer = new_writer();
    writer.write_record(table.schema.cell_names())?;
    table.out.write_all(&text_of(writer)?)
}

struct TableBuffer<'a> {
    schemas: &'a [&'static Schema],
    /// For each of those, its text, unless it has no row.
    writers: Vec<Option<csv::Writer<Vec<u8>>>>,
    rows: u64,
    error: Option<csv::Error>,
}

impl<'a> TableBuffer<'a> {
    fn new(schemas: &'a [&'static Schema]) -> Self {
        Self {
            schemas,
            writers: schemas.iter().map(|_| None).collect(),
            rows: 0,
            error: None,
        }
    }

    fn drain_to(&mut self, tables: &mut [Table<impl Write>]) -> io::Result<()> {
        if let Some(error) = self.error.take() {
            return Err(error.into());
        }
        for (writer, table) in self.writers.iter_mut().zip(tables) {
            if let Some(writer) = writer.take() {
                table.out.write_all(&text_of(writer)?)?;
            }
        }
        self.rows = 0;
        Ok(())
    }
}

impl Buffer for TableBuffer<'_> {
    fn rows_of<'a>(&'a mut self, owner: InodeNo, store: &'a [u8]) -> impl RowSink + 'a {
        OwnersRows {
            buffer: self,
            owner,
            store,
        }
    }

    fn row_count(&self) -> u64 {
        self.rows
    }
}

struct OwnersRows<'a, 'schemas> {
    buffer: &'a mut TableBuffer<'schemas>,
    owner: InodeNo,
    store: &'a [u8],
}

impl RowSink for OwnersRows<'_, '_> {
    fn row<R: Row>(&mut self, row: &R) {
        let buffer = &mut *self.buffer;
        buffer.rows += 1;
        let mut schemas = buffer.schemas.iter();
        let Some(table) = schemas.position(|schema| schema.name == R::SCHEMA.name) else {
            return;
        };
        let writer = buffer.writers[table].get_or_insert_with(new_writer);
        let whole = WholeRow {
            owner: Some(self.owner),
            row,
            store: self.store,
        };
        if let Err(error) = writer.serialize(whole) {
            buffer.error = Some(error);
        }
    }
}
