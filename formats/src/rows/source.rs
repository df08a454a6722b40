//! The one interface between whatever reads rows and whatever uses them.

use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::{InodeRows, Volume};
use crate::ext::plain::{PlainFile, ShortCut};
use crate::{Budget, Layout, ReadError};

/// A file system's rows. Batches may be read in any order, in parallel, and more than once.
pub trait RowSource: Sync {
    /// The rows about the file system as a whole.
    fn volume(&self) -> &Volume;

    /// Where things lie in the file system. There is no layout if no superblock is usable.
    fn layout(&self) -> Result<&Layout, ReadError>;

    /// How many batches of inodes there are. Inode numbers ascend within and across batches.
    fn batch_count(&self) -> usize;

    /// How much a reader of these rows may keep.
    fn budget(&self) -> Budget {
        Budget::default()
    }

    /// Calls `visit` with the rows of each inode in one batch.
    fn read_batch(
        &self,
        batch: usize,
        scratch: &mut Scratch,
        visit: &mut dyn FnMut(&InodeRows),
    ) -> Result<(), ReadError>;

    /// Like [`RowSource::read_batch`], but a source may spare the rows of a file that `short_cut`
    /// knows to be healthy.
    fn skim_batch(
        &self,
        batch: usize,
        scratch: &mut Scratch,
        _short_cut: &ShortCut,
        visitor: &mut dyn InodeVisitor,
    ) -> Result<(), ReadError> {
        self.read_batch(batch, scratch, &mut |rows| _ = visitor.rows(rows))
    }
}

/// Takes the inodes of a batch, each in one of two forms.
pub trait InodeVisitor {
    /// Takes a file that the short cut knows to be healthy.
    fn plain_file(&mut self, file: PlainFile);

    /// Takes any other inode.
    fn rows(&mut self, rows: &InodeRows) -> SameAttributes;
}

/// What an [`InodeVisitor`] wants of later files that have the same attributes as an inode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SameAttributes {
    /// Inodes with the same attributes may come as plain files. For the audit, that is if the rows pass every check, and the
    /// attributes depend on no other inode.
    MaySkip,
    /// Inodes with the same attributes must come as rows.
    MustShow,
}

/// Calls `visit` with the rows of each inode, in ascending order.
pub fn each_inode(
    source: &dyn RowSource,
    mut visit: impl FnMut(&InodeRows),
) -> Result<(), ReadError> {
    let mut scratch = Scratch::default();
    for batch in 0..source.batch_count() {
        source.read_batch(batch, &mut scratch, &mut visit)?;
    }
    Ok(())
}

/// Deals the batch numbers `0..batches` out to every thread in ascending order, and returns each
/// thread's state. Of several errors the earliest is returned, whatever the thread count.
pub fn fold_batches<S: Send, E: Send>(
    batches: usize,
    start: impl Fn() -> S + Sync,
    fold: impl Fn(&mut S, usize, &mut Scratch) -> Result<(), E> + Sync,
) -> Result<Vec<S>, E> {
    struct Failure<E> {
        batch: usize,
        error: E,
    }

    let next = AtomicUsize::new(0);
    let work = |_| {
        let mut state = start();
        let mut scratch = Scratch::default();
        loop {
            let batch = next.fetch_add(1, Ordering::Relaxed);
            if batch >= batches {
                return Ok(state);
            }
            if let Err(error) = fold(&mut state, batch, &mut scratch) {
                // The other threads finish the batches that they have, and then find no more.
                next.store(batches, Ordering::Relaxed);
                return Err(Failure { batch, error });
            }
        }
    };
    let workers = rayon::current_num_threads().min(batches).max(1);
    let mut results: Vec<_> = (0..workers).into_par_iter().map(work).collect();
    results.sort_by_key(|result| result.as_ref().err().map(|failure| failure.batch));
    let states: Result<Vec<S>, _> = results.into_iter().collect();
    states.map_err(|failure| failure.error)
}

/// Memory that one thread lends to [`RowSource::read_batch`] again and again.
#[derive(Debug, Default)]
pub struct Scratch {
    /// The batch's raw bytes.
    pub batch: Vec<u8>,
    /// Other blocks that one inode leads to.
    pub blocks: Vec<u8>,
    /// The rows being gathered.
    pub rows: InodeRows,
}
