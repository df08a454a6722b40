//! Cuts a dump into batches that each hold all the rows of their inodes.

use std::ops::Range;

use rayon::slice::ParallelSliceMut;

use super::index::{Chunk, Place};
use super::row_reader::{RowReader, Syntax};
use crate::{Device, InodeNo, Metered, ReadError};

const SORTED_ROWS_PER_BATCH: usize = 4096;

pub(super) enum Batches {
    /// The inodes ascend in the file, so each batch is a stretch of it.
    InPlace(Vec<Stretch>),
    /// The inodes are out of order, so the text is held in memory with its rows sorted by owner.
    Sorted {
        text: Vec<u8>,
        rows: Vec<SortedRow>,
        batches: Vec<Range<usize>>,
    },
}

pub(super) struct Stretch {
    pub bytes: Range<u64>,
    pub first_line: u64,
}

pub(super) struct SortedRow {
    owner: InodeNo,
    pub line: u64,
    pub start: usize,
}

impl Batches {
    pub fn plan(device: &Metered<'_>, chunks: &[Chunk], syntax: Syntax) -> Result<Self, ReadError> {
        let Some(starts) = batch_starts(chunks) else {
            device.budget().may_hold(device.size())?;
            return Self::sort(device.read_up_to(0, usize::MAX)?, syntax);
        };
        let ends = starts
            .iter()
            .skip(1)
            .map(|next| next.offset)
            .chain([device.size()]);
        let mut stretches = Vec::new();
        for (start, end) in starts.iter().zip(ends) {
            device.budget().may_hold(end - start.offset)?;
            stretches.push(Stretch {
                bytes: start.offset..end,
                first_line: start.line,
            });
        }
        Ok(Self::InPlace(stretches))
    }

    fn sort(text: Vec<u8>, syntax: Syntax) -> Result<Self, ReadError> {
        let mut row = RowReader::new(&text, 1, syntax);
        let mut rows = Vec::new();
        while row.skim() {
            let (owner, line, start) = (row.owner()?, row.lines.start, row.span.start);
            if owner != InodeNo::NONE {
                rows.push(SortedRow { owner, line, start });
            }
        }
        rows.par_sort_unstable_by_key(|row| (row.owner, row.line));

        let mut batches = Vec::new();
        let mut start = 0;
        while start < rows.len() {
            let last = rows.len().min(start + SORTED_ROWS_PER_BATCH) - 1;
            let end = rows.partition_point(|row| row.owner <= rows[last].owner);
            batches.push(start..end);
            start = end;
        }
        Ok(Self::Sorted {
            text,
            rows,
            batches,
        })
    }

    pub fn count(&self) -> usize {
        match self {
            Self::InPlace(stretches) => stretches.len(),
            Self::Sorted { batches, .. } => batches.len(),
        }
    }
}

/// The first new inode of each chunk, unless the inodes do not ascend.
fn batch_starts(chunks: &[Chunk]) -> Option<Vec<Place>> {
    let mut starts = Vec::new();
    let mut previous = InodeNo::NONE;
    for chunk in chunks {
        let Some(&(first, _)) = chunk.first_owners.first() else {
            continue;
        };
        if chunk.is_unordered || first < previous {
            return None;
        }
        if let Some((_, place)) = chunk
            .first_owners
            .iter()
            .find(|(owner, _)| *owner != previous)
        {
            starts.push(Place {
                offset: place.offset,
                line: chunk.first_line + place.line,
            });
        }
        previous = chunk.last_owner;
    }
    Some(starts)
}
