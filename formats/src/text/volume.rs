//! Reads the rows that the first pass set aside: they give the dialect, and show that a dump is whole.

use super::Cells;
use super::cells::Syntax;
use super::index::Chunk;
use super::kinds::{Kind, read_row};
use super::record::{Record, Records};
use crate::rows::{Dialect, End, FORMAT_VERSION, ReadError, Volume};

fn volume_records(chunks: &[Chunk], delimiter: u8) -> impl Iterator<Item = (u64, Record<'_>)> {
    chunks.iter().flat_map(move |chunk| {
        let rows = chunk.volume_rows.iter();
        rows.filter_map(move |(line, text)| {
            Some((
                chunk.first_line + line,
                Records::new(
                    text,
                    Syntax {
                        delimiter,
                        dialect: Dialect::Full,
                    },
                )
                .next()?,
            ))
        })
    })
}

pub(super) fn dialect_of(chunks: &[Chunk], delimiter: u8) -> Result<Dialect, ReadError> {
    let first = |line_of: &dyn Fn(&Chunk) -> Option<u64>| {
        chunks
            .iter()
            .find_map(|chunk| Some(chunk.first_line + line_of(chunk)?))
    };
    let refuse = |line, cause: &str| {
        Err(ReadError::Malformed {
            line,
            cause: cause.to_owned(),
        })
    };
    let header =
        volume_records(chunks, delimiter).find(|(_, record)| record.kind == Some(Kind::Header));
    let Some((line, header)) = header else {
        if let Some(line) = first(&|chunk| chunk.first_full_row) {
            return refuse(
                line,
                "this row is of the full dialect, but the FSAUDIT row that opens one is missing",
            );
        }
        return match first(&|chunk| chunk.free_shapes[1]) {
            Some(line) => refuse(
                line,
                "a classic BFREE or IFREE row has one number, but this has two",
            ),
            None => Ok(Dialect::Classic),
        };
    };
    let (syntax, mut store) = (
        Syntax {
            delimiter,
            dialect: Dialect::Full,
        },
        Vec::new(),
    );
    let version = Cells::new(header.cells, syntax, &mut store).column::<u32>("version");
    match version.map_err(|error| header.refuse(error, line, syntax))? {
        1..=FORMAT_VERSION => match first(&|chunk| chunk.free_shapes[0]) {
            Some(line) => refuse(line, "the row ends before its `count` cell"),
            None => Ok(Dialect::Full),
        },
        version => Err(ReadError::Unsupported(format!(
            "the dump is of version {version}, and this fsaudit reads up to {FORMAT_VERSION}; upgrade fsaudit"
        ))),
    }
}

pub(super) fn read_volume(chunks: &[Chunk], syntax: Syntax) -> Result<Volume, ReadError> {
    let (mut volume, mut end, mut store) = (Volume::default(), None, Vec::new());
    for (line, record) in volume_records(chunks, syntax.delimiter) {
        let mut cells = Cells::new(record.cells, syntax, &mut store);
        let read = record
            .take_owner(&mut cells)
            .and_then(|_| match record.kind {
                Some(Kind::End) => read_row(&mut end.insert((line, End::default())).1, &mut cells),
                Some(kind) => kind.read_into_volume(&mut cells, &mut volume),
                None => Ok(()),
            });
        read.map_err(|error| record.refuse(error, line, syntax))?;
    }
    if syntax.dialect == Dialect::Full {
        check_complete(chunks, end)?;
    }
    volume.free_blocks = chunks
        .iter()
        .flat_map(|chunk| chunk.free_blocks.iter().copied())
        .collect();
    volume.free_inodes = chunks
        .iter()
        .flat_map(|chunk| chunk.free_inodes.iter().copied())
        .collect();
    volume.sort();
    volume.groups.dedup();
    Ok(volume)
}

/// A dump that still ends in its END row may have been edited on purpose. Once it is sorted, or has
/// lines that are no rows, only the count can show that it is whole.
fn check_complete(chunks: &[Chunk], end: Option<(u64, End)>) -> Result<(), ReadError> {
    let rows: u64 = chunks.iter().map(|chunk| chunk.rows).sum();
    let ends_in_end = chunks.iter().rev().find_map(|chunk| chunk.last_kind) == Some(Kind::End);
    let (line, cause) = match end {
        None => (
            chunks.last().map_or(1, Chunk::last_line),
            "the dump is cut off: it has no END row".to_owned(),
        ),
        Some((line, End { rows: stated }))
            if rows < stated
                && (!ends_in_end || chunks.iter().any(|chunk| chunk.skipped_count > 0)) =>
        {
            (
                line,
                format!(
                    "the dump is cut off or garbled: END counts {stated} rows, but there are {rows}"
                ),
            )
        }
        Some(_) => return Ok(()),
    };
    Err(ReadError::Malformed {
        line,
        cause: cause + "; dump the image again",
    })
}
