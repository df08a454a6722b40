//! Reads the rows that the first pass set aside: they give the dialect, and show whether a dump is
//! whole.

use super::index::Chunk;
use super::row_reader::{RowReader, Syntax};
use crate::ReadError;
use crate::rows::{Cells, Dialect, End, FORMAT_VERSION, FromCells, RowError, RowType, Volume};

/// The first cell of a header, which is all that every version is sure to have.
#[derive(Default)]
struct Version(u32);

impl FromCells for Version {
    fn read(&mut self, cells: &mut Cells<'_>) -> Result<(), RowError> {
        self.0 = cells.take("version")?;
        cells.skip_rest();
        Ok(())
    }
}

/// Calls `visit` with each row about the volume.
fn each_kept_row(
    chunks: &[Chunk],
    syntax: Syntax,
    mut visit: impl FnMut(&RowReader<'_>) -> Result<(), ReadError>,
) -> Result<(), ReadError> {
    for chunk in chunks.iter().filter(|chunk| !chunk.volume_lines.is_empty()) {
        let mut row = RowReader::new(&chunk.volume_text, 0, syntax);
        for line in &chunk.volume_lines {
            row.seek(row.span.end, chunk.first_line + line);
            row.advance();
            visit(&row)?;
        }
    }
    Ok(())
}

/// Refuses the first line that `line_in` finds in any chunk.
fn forbid(
    chunks: &[Chunk],
    line_in: fn(&Chunk) -> Option<u64>,
    cause: &str,
) -> Result<(), ReadError> {
    match chunks
        .iter()
        .find_map(|chunk| Some(chunk.first_line + line_in(chunk)?))
    {
        Some(line) => Err(ReadError::Malformed {
            line,
            cause: cause.to_owned(),
        }),
        None => Ok(()),
    }
}

pub(super) fn dialect_of(chunks: &[Chunk], syntax: Syntax) -> Result<Dialect, ReadError> {
    let mut version = None;
    each_kept_row(chunks, syntax, |row| {
        if version.is_none() && row.row_type == Some(RowType::Header) {
            version = Some(row.read()?);
        }
        Ok(())
    })?;
    match version {
        None => {
            forbid(
                chunks,
                |chunk| chunk.first_full_row,
                "this row is of the full dialect, but the FSAUDIT row that opens one is missing",
            )?;
            forbid(
                chunks,
                |chunk| chunk.first_counted_free,
                "a classic BFREE or IFREE row has one number, but this has two",
            )?;
            Ok(Dialect::Classic)
        }
        Some(Version(1..=FORMAT_VERSION)) => {
            forbid(
                chunks,
                |chunk| chunk.first_uncounted_free,
                "the row ends before its `count` cell",
            )?;
            Ok(Dialect::Full)
        }
        Some(Version(other)) => Err(ReadError::Unsupported(format!(
            "the dump is of version {other}, and this fsaudit reads up to {FORMAT_VERSION}; upgrade fsaudit"
        ))),
    }
}

/// The rows about the volume, and how many rows of any kind `END` counts that are not there.
pub(super) fn read_volume(chunks: &[Chunk], syntax: Syntax) -> Result<(Volume, u64), ReadError> {
    let mut volume = Volume::default();
    let mut end = None;
    each_kept_row(chunks, syntax, |row| match row.row_type {
        Some(RowType::End) => row.read().map(|read| end = Some((row.lines.start, read))),
        Some(row_type) => row.read_with(&mut Vec::new(), |cells| volume.add(row_type, cells)),
        None => Ok(()),
    })?;
    let missing = match syntax.dialect {
        Dialect::Full => count_missing(chunks, end)?,
        Dialect::Classic => 0,
    };
    let free_blocks = chunks.iter().flat_map(|chunk| &chunk.free_blocks);
    let free_inodes = chunks.iter().flat_map(|chunk| &chunk.free_inodes);
    volume.free_blocks = free_blocks.copied().collect();
    volume.free_inodes = free_inodes.copied().collect();
    volume.sort();
    volume.groups.dedup();
    Ok((volume, missing))
}

/// How many rows were taken out on purpose, as they may have been if the dump still ends in `END`.
/// Once it is sorted, or has lines that are no rows, a shortfall is more likely an accident.
fn count_missing(chunks: &[Chunk], end: Option<(u64, End)>) -> Result<u64, ReadError> {
    let Some((line, End { rows: stated })) = end else {
        let line = chunks.last().map_or(1, Chunk::last_line);
        let cause = "the dump is cut off: it has no END row; dump the image again".to_owned();
        return Err(ReadError::Malformed { line, cause });
    };
    let found: u64 = chunks.iter().map(|chunk| chunk.rows).sum();
    if found >= stated {
        return Ok(0);
    }
    for chunk in chunks {
        if let Some(stray) = &chunk.first_unknown_row {
            return Err(ReadError::Malformed {
                line: chunk.first_line + stray.line,
                cause: format!(
                    "the row type {} is not known to this fsaudit; upgrade fsaudit if a newer one wrote the dump, or else correct the name",
                    stray.unknown_type.clone().unwrap_or_default()
                ),
            });
        }
    }
    let last_type = chunks.iter().rev().find_map(|chunk| chunk.last_type);
    let has_stray_lines = chunks.iter().any(|chunk| chunk.stray_count > 0);
    if last_type != Some(RowType::End) || has_stray_lines {
        return Err(ReadError::Malformed {
            line,
            cause: format!(
                "the dump is cut off or garbled: END counts {stated} rows, but there are {found}; dump the image again"
            ),
        });
    }
    Ok(stated - found)
}
