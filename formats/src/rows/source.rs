//! The one interface between whatever reads rows and whatever uses them.

use std::io;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::{InodeRows, Volume};
use crate::ext::plain::PlainFile;

/// A file system's rows. Batches may be read in any order, in parallel, and more than once.
pub trait RowSource: Sync {
    /// The rows about the file system as a whole.
    fn volume(&self) -> &Volume;

    /// How many batches of inodes there are. Inode numbers ascend within and across batches.
    fn batch_count(&self) -> usize;

    /// Calls `visit` with the rows of each inode in one batch.
    fn read_batch(
        &self,
        batch: usize,
        scratch: &mut Scratch,
        visit: &mut dyn FnMut(&InodeRows),
    ) -> Result<(), ReadError>;

    /// Like [`RowSource::read_batch`], but a source may offer a plain file before it makes its rows.
    #[doc(hidden)]
    fn skim_batch(
        &self,
        batch: usize,
        scratch: &mut Scratch,
        skimmer: &mut dyn Skimmer,
    ) -> Result<(), ReadError> {
        self.read_batch(batch, scratch, &mut |rows| skimmer.visit(rows))
    }
}

/// Takes the inodes of a batch, each in one of two forms.
#[doc(hidden)]
pub trait Skimmer {
    /// Says whether this is enough. If not, the file's rows come next.
    fn accept(&mut self, file: &PlainFile) -> bool;

    fn visit(&mut self, rows: &InodeRows);
}

/// Calls `visit` with the rows of each inode, in ascending order.
#[doc(hidden)]
pub fn each_inode(
    source: &dyn RowSource,
    mut visit: impl FnMut(&InodeRows),
) -> Result<(), ReadError> {
    let mut scratch = Scratch::default();
    (0..source.batch_count())
        .try_for_each(|batch| source.read_batch(batch, &mut scratch, &mut visit))
}

/// Deals the batch numbers `0..batches` out to every thread in ascending order, and returns each
/// thread's state. Of several errors the earliest is returned, whatever the thread count.
pub fn fold_batches<S: Send, E: Send>(
    batches: usize,
    start: impl Fn() -> S + Sync,
    fold: impl Fn(&mut S, usize, &mut Scratch) -> Result<(), E> + Sync,
) -> Result<Vec<S>, E> {
    let next = AtomicUsize::new(0);
    let work = |_| {
        let (mut state, mut scratch) = (start(), Scratch::default());
        loop {
            let batch = next.fetch_add(1, Ordering::Relaxed);
            if batch >= batches {
                return Ok(state);
            }
            if let Err(error) = fold(&mut state, batch, &mut scratch) {
                next.store(batches, Ordering::Relaxed);
                return Err((batch, error));
            }
        }
    };
    let workers = rayon::current_num_threads().min(batches).max(1);
    let mut results: Vec<_> = (0..workers).into_par_iter().map(work).collect();
    results.sort_by_key(|result| result.as_ref().err().map(|failure| failure.0));
    results
        .into_iter()
        .map(|result| result.map_err(|failure| failure.1))
        .collect()
}

/// Memory that one thread lends to [`RowSource::read_batch`] again and again.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Scratch {
    /// The batch's raw bytes.
    pub batch: Vec<u8>,
    /// Other blocks that one inode leads to.
    pub blocks: Vec<u8>,
    /// The rows being gathered.
    pub rows: InodeRows,
}

/// Why there are no rows to audit. Damage inside a file system is not an error: it becomes rows.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ReadError {
    /// The bytes could not be read.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The input is something else, named here if its signature is known.
    #[error("{}", match looks_like {
        Some(what) => format!("this looks like {what}, which fsaudit does not read; check it with the tools of that format"),
        None => "no ext2, ext3, ext4 or MiniVSFS superblock, and no dump rows; name an image or a dump, and give --offset if it starts further in".to_owned(),
    })]
    Unrecognised {
        /// For example, "an XFS file system".
        looks_like: Option<&'static str>,
    },
    /// The input is of a known kind, but uses something that cannot be handled, or exceeds a limit.
    #[error("{0}")]
    Unsupported(String),
    /// A row of a dump has the wrong shape.
    #[error("line {line}: {cause}")]
    Malformed {
        /// Counted from 1.
        line: u64,
        /// What is wrong with it.
        cause: String,
    },
    /// A path leads to no inode.
    #[error("{0}")]
    NotFound(String),
    /// A dump lacks rows without which any verdict would be a guess.
    #[error("{0}")]
    Incomplete(String),
}
