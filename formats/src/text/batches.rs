//! Cuts a dump into batches that each hold all the rows of their inodes.

use std::io;
use std::ops::Range;

use rayon::slice::ParallelSliceMut;

use super::Cells;
use super::cells::Syntax;
use super::index::{Chunk, Place};
use super::record::{Record, Records};
use crate::rows::ReadError;
use crate::{Device, InodeNo};

pub(super) enum Batches {
    /// The inodes ascend in the file, so each batch runs from one place to the next.
    InPlace(Vec<Place>),
    /// They do not, so the text is held in memory with its rows listed by owner.
    Gathered {
        text: Vec<u8>,
        rows: Vec<GatheredRow>,
        batches: Vec<Range<usize>>,
    },
}

pub(super) struct GatheredRow {
    owner: InodeNo,
    pub line: u64,
    pub span: Range<usize>,
}

pub(super) fn plan_batches(
    device: &dyn Device,
    chunks: &[Chunk],
    syntax: Syntax,
    may_hold: impl Fn(u64) -> io::Result<()>,
) -> Result<Batches, ReadError> {
    let (mut starts, mut previous) = (Vec::new(), InodeNo::NONE);
    for chunk in chunks.iter().filter(|chunk| !chunk.first_owners.is_empty()) {
        if chunk.unordered || chunk.first_owners[0].0 < previous {
            may_hold(device.size())?;
            return gather(device, syntax);
        }
        let start = chunk
            .first_owners
            .iter()
            .find(|(owner, _)| *owner != previous);
        starts.extend(start.map(|(_, place)| Place {
            line: chunk.first_line + place.line,
            ..*place
        }));
        previous = chunk.last_owner;
    }
    let ends = starts
        .iter()
        .skip(1)
        .map(|next| next.offset)
        .chain([device.size()]);
    starts
        .iter()
        .zip(ends)
        .try_for_each(|(start, end)| may_hold(end - start.offset))?;
    Ok(Batches::InPlace(starts))
}

fn gather(device: &dyn Device, syntax: Syntax) -> Result<Batches, ReadError> {
    const ROWS_PER_BATCH: usize = 4096;
    let (text, mut store) = (device.read_up_to(0, usize::MAX)?, Vec::new());
    let owned = |record: Record<'_>| {
        let owner = record
            .take_owner(&mut Cells::new(record.cells, syntax, &mut store))
            .ok()?;
        (owner != InodeNo::NONE).then_some(GatheredRow {
            owner,
            line: record.line + 1,
            span: record.span,
        })
    };
    let mut rows: Vec<_> = Records::new(&text, syntax).filter_map(owned).collect();
    rows.par_sort_unstable_by_key(|row| (row.owner, row.line));

    let (mut batches, mut start) = (Vec::new(), 0);
    while start < rows.len() {
        let last_owner = rows[(start + ROWS_PER_BATCH).min(rows.len()) - 1].owner;
        let end = rows.partition_point(|row| row.owner <= last_owner);
        batches.push(std::mem::replace(&mut start, end)..end);
    }
    Ok(Batches::Gathered {
        text,
        rows,
        batches,
    })
}
