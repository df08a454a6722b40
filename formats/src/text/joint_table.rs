//! Writes one table for the rows of many volumes, in the spelling that other programs expect.

use std::io::{self, Write};

use super::stream::{Buffer, Written};
use super::write::write_all_rows;
use super::write_error::WriteError;
use crate::cell::{Cell, CellSink, Value};
use crate::rows::{Dialect, Row, RowSink, RowSource, RowType, Schema};
use crate::{InodeNo, quoted_for_csv};

/// The rows of one type from any number of volumes. The first column names the volume, names are
/// plain text, and dates are in RFC 3339. What a classic dump does not say is an empty cell.
#[derive(Clone, Copy, Debug)]
pub struct JointTable(
    /// The row type: one of [`schemas`](super::schemas).
    pub &'static Schema,
);

impl JointTable {
    /// Writes the names of the columns.
    pub fn write_header(self, out: &mut dyn Write) -> io::Result<()> {
        // A row's own column of that name must not hide the first.
        let distinct = |name| if name == "source" { "row_source" } else { name };
        let names: Vec<_> = self.0.cell_names().map(distinct).collect();
        writeln!(out, "source,{}", names.join(","))
    }

    /// Whether a dump in `dialect` can have such rows.
    pub fn exists_in(self, dialect: Dialect) -> bool {
        dialect == Dialect::Full || self.row_type().is_some_and(RowType::is_classic)
    }

    /// Writes the rows of `source`, each after `name`. The result counts the rows of all types.
    pub fn write_rows(
        self,
        name: &str,
        source: &dyn RowSource,
        out: &mut (dyn Write + Send),
    ) -> Result<Written, WriteError> {
        let dialect = source.volume().dialect();
        if !self.exists_in(dialect) {
            return Ok(Written::default());
        }
        let shape = Shape {
            name: self.0.name,
            width: self.0.cell_names().count(),
            dialect: self.columns_known_from(dialect),
            first_cell: quoted_for_csv(name.into()).into_owned(),
        };
        let new_buffer = || JointBuffer {
            shape: &shape,
            text: Vec::new(),
            rows: 0,
        };
        write_all_rows(source, &new_buffer, &mut |buffer| buffer.drain_to(out))
    }

    /// The length of a run follows from the rows of either dialect.
    fn columns_known_from(self, dialect: Dialect) -> Dialect {
        match self.row_type() {
            Some(RowType::FreeBlocks | RowType::FreeInodes | RowType::Indirect) => Dialect::Full,
            _ => dialect,
        }
    }

    fn row_type(self) -> Option<RowType> {
        RowType::named(self.0.name.as_bytes())
    }
}

struct Shape {
    name: &'static str,
    /// How many cells follow the first.
    width: usize,
    dialect: Dialect,
    first_cell: String,
}

struct JointBuffer<'a> {
    shape: &'a Shape,
    text: Vec<u8>,
    rows: u64,
}

impl JointBuffer<'_> {
    fn drain_to(&mut self, out: &mut dyn Write) -> io::Result<()> {
        out.write_all(&self.text)?;
        self.text.clear();
        self.rows = 0;
        Ok(())
    }
}

impl Buffer for JointBuffer<'_> {
    fn rows_of<'a>(&'a mut self, owner: InodeNo, store: &'a [u8]) -> impl RowSink + 'a {
        Lines {
            buffer: self,
            owner,
            store,
            cells: 0,
        }
    }

    fn row_count(&self) -> u64 {
        self.rows
    }
}

/// Writes the rows of one owner.
struct Lines<'a, 'shape> {
    buffer: &'a mut JointBuffer<'shape>,
    owner: InodeNo,
    store: &'a [u8],
    /// How many the current line has after its first.
    cells: usize,
}

impl RowSink for Lines<'_, '_> {
    fn row<R: Row>(&mut self, row: &R) {
        let shape = self.buffer.shape;
        self.buffer.rows += 1;
        if R::SCHEMA.name != shape.name {
            return;
        }
        self.buffer.text.extend(shape.first_cell.bytes());
        self.cells = 0;
        if R::SCHEMA.owned {
            let owner = self.owner;
            self.cell("inode", &owner);
        }
        row.write(self);
        let text = &mut self.buffer.text;
        text.extend(std::iter::repeat_n(b',', shape.width - self.cells));
        text.push(b'\n');
    }
}

impl CellSink for Lines<'_, '_> {
    fn dialect(&self) -> Dialect {
        self.buffer.shape.dialect
    }

    fn cell(&mut self, _: &'static str, value: &impl Cell) {
        self.cells += 1;
        let text = &mut self.buffer.text;
        text.push(b',');
        match value.plain_value(self.store) {
            Value::Unsigned(number) => text.extend(itoa::Buffer::new().format(number).bytes()),
            Value::Signed(number) => text.extend(itoa::Buffer::new().format(number).bytes()),
            Value::Text(plain) => text.extend(quoted_for_csv(plain.into()).bytes()),
        }
    }
}
