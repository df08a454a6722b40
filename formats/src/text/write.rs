//! Writes the full dialect.

use std::io::Write;

use super::buffer::TextBuffer;
use super::ordered::Drain;
use super::stream::{Buffer, Stream, Written};
use super::write_error::WriteError;
use crate::ReadError;
use crate::rows::{Dialect, End, FreeBlocks, FreeInodes, RowSink, RowSource, RowType, Schema};

/// Every row type of the full dialect.
pub fn schemas() -> impl Iterator<Item = &'static Schema> {
    RowType::ALL.iter().map(|row_type| row_type.schema())
}

/// Writes all rows of `source` in the full dialect.
pub fn write_dump(
    source: &dyn RowSource,
    out: &mut (dyn Write + Send),
) -> Result<Written, WriteError> {
    require_full(source)?;
    let new_buffer = || TextBuffer::new(Dialect::Full);
    let written = write_all_rows(source, &new_buffer, &mut |buffer| buffer.drain_to(out))?;
    out.flush().map_err(WriteError::Output)?;
    Ok(written)
}

pub(super) fn require_full(source: &dyn RowSource) -> Result<(), ReadError> {
    let why = "a classic dump lacks what the full dialect says; dump the image itself";
    match source.volume().dialect() {
        Dialect::Full => Ok(()),
        Dialect::Classic => Err(ReadError::Unsupported(why.to_owned())),
    }
}

/// Puts every row of the full dialect through buffers of any kind.
pub(super) fn write_all_rows<B: Buffer>(
    source: &dyn RowSource,
    new_buffer: &(dyn Fn() -> B + Sync),
    drain: &mut Drain<'_, B>,
) -> Result<Written, WriteError> {
    let volume = source.volume();
    let mut stream = Stream::new(source, new_buffer, drain);
    volume.each_row(&mut stream.volume_rows()?);
    for blocks in volume.free_blocks.runs() {
        stream.volume_rows()?.row(&FreeBlocks::from(blocks));
    }
    for inodes in volume.free_inodes.runs() {
        stream.volume_rows()?.row(&FreeInodes::from(inodes));
    }
    stream
        .inode_rows(|rows, buffer| rows.each_row(&mut buffer.rows_of(rows.number, &rows.store)))?;
    let end = End {
        rows: stream.row_count() + 1,
    };
    stream.volume_rows()?.row(&end);
    stream.finish()
}
