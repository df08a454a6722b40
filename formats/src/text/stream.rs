//! Streams rows to an output, in the same order at any thread count.

use super::ordered::{Drain, Ordered};
use super::write_error::WriteError;
use crate::rows::{InodeRows, RowSink, RowSource, Scratch, fold_batches};
use crate::{Convert, InodeNo};

/// So many of the volume's rows are written at once.
const PENDING_ROWS: u64 = 4096;

/// What a finished dump holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Written {
    /// How many rows.
    pub rows: u64,
    /// How many parts of the image could not be parsed.
    pub unreadable: u64,
}

/// Rows on their way out.
pub(super) trait Buffer: Send {
    /// Takes rows of `owner`, whose names are in `store`.
    fn rows_of<'a>(&'a mut self, owner: InodeNo, store: &'a [u8]) -> impl RowSink + 'a;

    /// How many rows it has been given since it was last drained.
    fn row_count(&self) -> u64;
}

/// A dump in progress.
pub(super) struct Stream<'a, B> {
    source: &'a dyn RowSource,
    new_buffer: &'a (dyn Fn() -> B + Sync),
    drain: &'a mut Drain<'a, B>,
    pending: B,
    written: Written,
}

impl<'a, B: Buffer> Stream<'a, B> {
    pub fn new(
        source: &'a dyn RowSource,
        new_buffer: &'a (dyn Fn() -> B + Sync),
        drain: &'a mut Drain<'a, B>,
    ) -> Self {
        let unreadable = source.volume().unreadable.len().to_u64();
        Self {
            source,
            new_buffer,
            drain,
            pending: new_buffer(),
            written: Written {
                rows: 0,
                unreadable,
            },
        }
    }

    /// How many rows there have been so far.
    pub fn row_count(&self) -> u64 {
        self.written.rows + self.pending.row_count()
    }

    /// Takes rows that have no owner.
    pub fn volume_rows(&mut self) -> Result<impl RowSink, WriteError> {
        if self.pending.row_count() >= PENDING_ROWS {
            self.drain_pending()?;
        }
        Ok(self.pending.rows_of(InodeNo::NONE, &[]))
    }

    /// Has `write` turn the rows of each inode into text, on every thread.
    pub fn inode_rows(
        &mut self,
        write: impl Fn(&InodeRows, &mut B) + Sync,
    ) -> Result<(), WriteError> {
        self.drain_pending()?;
        let Self {
            source, new_buffer, ..
        } = *self;
        let ordered = Ordered::new(self.drain);
        let write_batch = |total: &mut Written, batch, scratch: &mut Scratch| {
            let mut buffer = ordered.wait_for(batch).unwrap_or_else(new_buffer);
            let read = source.read_batch(batch, scratch, &mut |rows| {
                write(rows, &mut buffer);
                total.unreadable += rows.unreadable.len().to_u64();
            });
            read.inspect_err(|_| ordered.abandon())?;
            total.rows += buffer.row_count();
            ordered.deliver(batch, buffer).map_err(WriteError::Output)
        };
        for total in fold_batches(source.batch_count(), Written::default, write_batch)? {
            self.written.rows += total.rows;
            self.written.unreadable += total.unreadable;
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<Written, WriteError> {
        self.drain_pending()?;
        Ok(self.written)
    }

    fn drain_pending(&mut self) -> Result<(), WriteError> {
        self.written.rows += self.pending.row_count();
        (self.drain)(&mut self.pending).map_err(WriteError::Output)
    }
}
