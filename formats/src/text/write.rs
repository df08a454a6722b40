//! Streams rows as the full dialect, in the same order at any thread count.

use std::io::{self, Write};

use super::ordered::Ordered;
use super::{Line, kinds};
use crate::InodeNo;
use crate::rows::{Dialect, End, FreeBlocks, FreeInodes, InodeRows, ReadError, RowSource, fold_batches};

/// Why a dump stopped.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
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
#[non_exhaustive]
pub struct Written {
    /// How many rows.
    pub rows: u64,
    /// How many parts of the image could not be parsed.
    pub unreadable: u64,
}

/// Writes all rows of `source` in the full dialect.
pub fn write_dump(source: &dyn RowSource, out: &mut (dyn Write + Send)) -> Result<Written, WriteError> {
    let volume = source.volume();
    if volume.dialect() != Dialect::Full {
        return Err(ReadError::Unsupported("a classic dump lacks what the full dialect says".into()).into());
    }
    let mut stream = Stream::new(source, Dialect::Full, out);
    stream.volume_rows(|line| kinds::write_volume(volume, line))?;
    for run in volume.free_blocks.runs() {
        stream.volume_rows(|line| line.row(&FreeBlocks { first: run.first(), count: run.len() }))?;
    }
    for run in volume.free_inodes.runs() {
        stream.volume_rows(|line| line.row(&FreeInodes { first: run.first(), count: run.len() }))?;
    }
    stream.inode_rows(kinds::write_inode)?;
    let end = End { rows: stream.written.rows + 1 };
    stream.volume_rows(|line| line.row(&end))?;
    stream.finish()
}

/// A dump in progress, in either dialect.
pub(super) struct Stream<'a> {
    source: &'a dyn RowSource,
    dialect: Dialect,
    out: &'a mut (dyn Write + Send),
    pending: Vec<u8>,
    written: Written,
}

impl<'a> Stream<'a> {
    pub(super) fn new(source: &'a dyn RowSource, dialect: Dialect, out: &'a mut (dyn Write + Send)) -> Self {
        let written = Written { rows: 0, unreadable: source.volume().unreadable.len() as u64 };
        Self { source, dialect, out, pending: Vec::new(), written }
    }

    pub(super) fn volume_rows(&mut self, write: impl FnOnce(&mut Line<'_>)) -> Result<(), WriteError> {
        let mut line = Line::new(&mut self.pending, self.dialect, InodeNo::NONE, &[]);
        write(&mut line);
        self.written.rows += line.rows;
        if self.pending.len() > 1 << 16 { self.drain() } else { Ok(()) }
    }

    pub(super) fn inode_rows(
        &mut self,
        write: impl Fn(&InodeRows, &mut Line<'_>) + Sync,
    ) -> Result<(), WriteError> {
        self.drain()?;
        let (source, dialect) = (self.source, self.dialect);
        let ordered = Ordered::new(self.out);
        let totals = fold_batches(source.batch_count(), Written::default, |total, batch, scratch| {
            let mut text = ordered.buffer(batch);
            let read = source.read_batch(batch, scratch, &mut |rows| {
                let mut line = Line::new(&mut text, dialect, rows.number, &rows.store);
                write(rows, &mut line);
                total.rows += line.rows;
                total.unreadable += rows.unreadable.len() as u64;
            });
            read.inspect_err(|_| ordered.abandon())?;
            ordered.deliver(batch, text).map_err(WriteError::Output)
        })?;
        for total in totals {
            self.written.rows += total.rows;
            self.written.unreadable += total.unreadable;
        }
        Ok(())
    }

    pub(super) fn finish(mut self) -> Result<Written, WriteError> {
        self.drain()?;
        self.out.flush().map_err(WriteError::Output)?;
        Ok(self.written)
    }

    fn drain(&mut self) -> Result<(), WriteError> {
        self.out.write_all(&self.pending).map_err(WriteError::Output)?;
        self.pending.clear();
        Ok(())
    }
}
