//! Writes the rows of the full dialect: as a dump, as a table for each type, or as one table for
//! many volumes.

use std::io::{self, Write};

use super::writer::{Form, Stream, WriteError, Written};
use crate::ReadError;
use crate::rows::{Dialect, Edition, End, FreeBlocks, FreeInodes, RowSource, RowType, Schema};

/// Every row type of the full dialect.
pub fn schemas() -> impl Iterator<Item = &'static Schema> {
    RowType::ALL.iter().map(|row_type| row_type.schema())
}

/// Writes all rows of `source` in the full dialect.
pub fn write_dump(source: &dyn RowSource, out: &mut dyn Write) -> Result<Written, WriteError> {
    require_full(source)?;
    write_all_rows(
        source,
        Form::Dump(Dialect::Full, Edition::Current),
        &mut [out],
    )
}

/// Writes a table for each of `schemas` to the same place in `outs`: a header, and then the rows
/// without their first cell. The result counts the rows of all types.
pub fn write_tables(
    source: &dyn RowSource,
    schemas: &[&'static Schema],
    outs: &mut [impl Write],
) -> Result<Written, WriteError> {
    for (schema, out) in schemas.iter().zip(&mut *outs) {
        write_names(schema.cell_names(), out).map_err(WriteError::Output)?;
    }
    require_full(source)?;
    write_all_rows(source, Form::Tables(schemas), outs)
}

/// The rows of one type from any number of volumes. The first column names the volume, names are
/// plain text, and dates are in RFC 3339. What a classic dump does not say is an empty cell.
#[derive(Clone, Copy, Debug)]
pub struct JointTable(pub &'static Schema);

impl JointTable {
    /// Writes the names of the columns.
    pub fn write_header(self, out: &mut dyn Write) -> io::Result<()> {
        // A row's own column of that name must not hide the first.
        let distinct = |name| if name == "source" { "row_source" } else { name };
        write_names(
            ["source"]
                .into_iter()
                .chain(self.0.cell_names().map(distinct)),
            out,
        )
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
        out: &mut dyn Write,
    ) -> Result<Written, WriteError> {
        let known = match (self.row_type(), source.volume().dialect()) {
            (_, dialect) if !self.exists_in(dialect) => return Ok(Written::default()),
            // The length of a run follows from the rows of either dialect.
            (Some(RowType::FreeBlocks | RowType::FreeInodes | RowType::Indirect), _) => {
                Dialect::Full
            }
            (_, dialect) => dialect,
        };
        write_all_rows(source, Form::Joint(self.0, name, known), &mut [out])
    }

    fn row_type(self) -> Option<RowType> {
        RowType::named(self.0.name.as_bytes())
    }
}

fn write_names<'a>(names: impl Iterator<Item = &'a str>, out: impl Write) -> io::Result<()> {
    let mut header = csv::Writer::from_writer(out);
    header.write_record(names)?;
    header.flush()
}

fn require_full(source: &dyn RowSource) -> Result<(), ReadError> {
    let why = "a classic dump lacks what the full dialect says; dump the image itself";
    match source.volume().dialect() {
        Dialect::Full => Ok(()),
        Dialect::Classic => Err(ReadError::Unsupported(why.to_owned())),
    }
}

fn write_all_rows(
    source: &dyn RowSource,
    form: Form<'_>,
    outs: &mut [impl Write],
) -> Result<Written, WriteError> {
    let volume = source.volume();
    let mut stream = Stream::new(source, form, outs);
    volume.each_row(&mut stream.pending);
    let blocks = volume
        .free_blocks
        .runs()
        .map(|run| (run.first(), run.len()));
    stream.volume_rows(blocks.map(|(first, count)| FreeBlocks { first, count }))?;
    let inodes = volume
        .free_inodes
        .runs()
        .map(|run| (run.first(), run.len()));
    stream.volume_rows(inodes.map(|(first, count)| FreeInodes { first, count }))?;
    let rows = stream.inode_rows(|rows, lines| rows.each_row(lines))? + 1;
    stream.volume_rows([End { rows }])?;
    stream.finish()
}
