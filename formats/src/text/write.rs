//! Streams rows as the full dialect, in the same order at any thread count.

use std::io::{self, Write};

use super::kinds;
use super::ordered::Ordered;
use super::sheet::{Lines, Sheet};
use crate::InodeNo;
use crate::rows::{
    Dialect, End, FreeBlocks, FreeInodes, InodeRows, ReadError, RowSource, fold_batches,
};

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
pub fn write_dump(
    source: &dyn RowSource,
    out: &mut (dyn Write + Send),
) -> Result<Written, WriteError> {
    let volume = source.volume();
    if volume.dialect() != Dialect::Full {
        return Err(ReadError::Unsupported(
            "a classic dump lacks what the full dialect says; dump the image itself".into(),
        )
        .into());
    }
    let mut stream = Stream::new(source, Dialect::Full, out);
    stream.volume_rows(|lines| kinds::write_volume(volume, lines))?;
    for run in volume.free_blocks.runs() {
        stream.volume_rows(|lines| {
            lines.row(&FreeBlocks {
                first: run.first(),
                count: run.len(),
            })
        })?;
    }
    for run in volume.free_inodes.runs() {
        stream.volume_rows(|lines| {
            lines.row(&FreeInodes {
                first: run.first(),
                count: run.len(),
            })
        })?;
    }
    stream.inode_rows(kinds::write_inode)?;
    let end = End {
        rows: stream.written.rows + 1,
    };
    stream.volume_rows(|lines| lines.row(&end))?;
    stream.finish()
}

/// A dump in progress, in either dialect.
pub(super) struct Stream<'a> {
    source: &'a dyn RowSource,
    dialect: Dialect,
    out: &'a mut (dyn Write + Send),
    pending: Sheet,
    written: Written,
}

impl<'a> Stream<'a> {
    pub(super) fn new(
        source: &'a dyn RowSource,
        dialect: Dialect,
        out: &'a mut (dyn Write + Send),
    ) -> Self {
        let written = Written {
            rows: 0,
            unreadable: source.volume().unreadable.len() as u64,
        };
        Self {
            source,
            dialect,
            out,
            pending: Sheet::default(),
            written,
        }
    }

    pub(super) fn volume_rows(
        &mut self,
        write: impl FnOnce(&mut Lines<'_>),
    ) -> Result<(), WriteError> {
        let mut lines = self.pending.lines(self.dialect, InodeNo::NONE, &[]);
        write(&mut lines);
        self.written.rows += lines.count;
        if self.pending.text().len() > 1 << 16 {
            self.drain()
        } else {
            Ok(())
        }
    }

    pub(super) fn inode_rows(
        &mut self,
        write: impl Fn(&InodeRows, &mut Lines<'_>) + Sync,
    ) -> Result<(), WriteError> {
        self.drain()?;
        let (source, dialect) = (self.source, self.dialect);
        let ordered = Ordered::new(self.out);
        let totals = fold_batches(
            source.batch_count(),
            Written::default,
            |total, batch, scratch| {
                let mut sheet = ordered.sheet(batch);
                let read = source.read_batch(batch, scratch, &mut |rows| {
                    let mut lines = sheet.lines(dialect, rows.number, &rows.store);
                    write(rows, &mut lines);
                    total.rows += lines.count;
                    total.unreadable += rows.unreadable.len() as u64;
                });
                read.inspect_err(|_| ordered.abandon())?;
                ordered.deliver(batch, sheet).map_err(WriteError::Output)
            },
        )?;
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
        self.out
            .write_all(self.pending.text())
            .map_err(WriteError::Output)?;
        self.pending.clear();
        Ok(())
    }
}
