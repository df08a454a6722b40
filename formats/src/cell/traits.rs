//! What a value must offer to fill a cell, and what rows are written to and read from.

use super::digits::NUMBER_ROOM;
use super::line::Line;
use super::plain::PlainCells;
use super::split::SplitCells;
use super::syntax::{Context, Dialect};
use crate::Escaped;

/// How much of a wrong cell an error quotes.
const QUOTED_BYTES: usize = 40;

/// A value that fills one cell.
pub(crate) trait Cell: Sized {
    /// Completes "which must be".
    const EXPECTED: &'static str;

    /// How many bytes writing it may touch, with the comma before it.
    #[inline(always)]
    fn room(&self) -> usize {
        2 * NUMBER_ROOM
    }

    fn write(&self, line: &mut Line<'_>);

    /// What serde gets. `store` has the bytes of names.
    fn value(&self, store: &[u8]) -> Value;

    /// What a table for other programs gets, which is not read back.
    fn plain_value(&self, store: &[u8]) -> Value {
        self.value(store)
    }

    /// Reads a cell in any spelling.
    fn parse(text: &[u8], context: &mut Context<'_>) -> Option<Self>;

    /// Reads the next cell in the spelling of [`Cell::write`]. Common types have a faster way.
    #[inline]
    fn read_plain(cells: &mut PlainCells<'_>) -> Option<Self> {
        Self::parse(cells.take_text()?, &mut cells.context)
    }

    /// Reads the next cell in any spelling. Only a classic name needs more than that one cell.
    fn read_split(cells: &mut SplitCells<'_>) -> Option<Self> {
        Self::parse(cells.take_text()?, &mut cells.context)
    }
}

/// A cell for serde: a decimal number as a number, and all else as a dump spells it.
#[derive(serde::Serialize)]
#[serde(untagged)]
pub(crate) enum Value {
    Unsigned(u64),
    Signed(i64),
    Text(String),
}

/// The values of some cells that lie side by side, and usually repeat those of the row before.
pub(crate) trait RepeatedCells: Copy + PartialEq + Send + 'static {
    /// Where its kind is remembered.
    const SLOT: usize;

    fn write_cells(&self, sink: &mut impl CellSink);

    fn read_cells<C: Cells>(cells: &mut C) -> Result<Self, C::Error>;
}

/// Takes the cells of a row.
pub(crate) trait CellSink: Sized {
    fn dialect(&self) -> Dialect;

    fn cell(&mut self, column: &'static str, value: &impl Cell);

    fn repeated<S: RepeatedCells>(&mut self, values: S) {
        values.write_cells(self);
    }

    /// Takes several cells at once as `text`, if it can.
    fn cells_spelled(&mut self, _text: &[u8]) -> bool {
        false
    }
}

impl CellSink for Line<'_> {
    #[inline(always)]
    fn dialect(&self) -> Dialect {
        self.dialect
    }

    #[inline(always)]
    fn cell(&mut self, _: &'static str, value: &impl Cell) {
        self.text.put(b",");
        value.write(self);
    }

    #[inline(always)]
    fn repeated<S: RepeatedCells>(&mut self, values: S) {
        if let Some(recent) = self.recent.get::<S>(S::SLOT)
            && values == recent.value
        {
            return self.text.put_first(recent.length, &recent.padded);
        }
        let start = self.text.length();
        values.write_cells(self);
        self.recent
            .remember(S::SLOT, values, self.text.since(start));
    }

    #[inline(always)]
    fn cells_spelled(&mut self, text: &[u8]) -> bool {
        self.text.put(b",");
        self.text.put(text);
        true
    }
}

/// What is wrong with a row, worded to follow "the INODE row".
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum RowError {
    #[error("ends before its `{column}` cell")]
    Missing { column: &'static str },
    #[error("has `{found}` as its `{column}`, which must be {expected}")]
    Invalid {
        column: &'static str,
        found: String,
        expected: &'static str,
    },
    #[error("has cells after its last column")]
    Surplus,
    #[error("has {0} of its 15 block pointers")]
    Pointers(usize),
    #[error("contradicts an earlier one; are two dumps in one file?")]
    Contradiction,
    #[error("names inode 0, but inodes are numbered from 1")]
    InodeZero,
}

/// The row is wrong, or is not spelled as fsaudit writes it.
pub(crate) struct NotPlain;

impl From<RowError> for NotPlain {
    fn from(_: RowError) -> Self {
        Self
    }
}

/// Gives the cells of a row.
pub(crate) trait Cells: Sized {
    type Error: From<RowError>;

    fn dialect(&self) -> Dialect;

    fn column<C: Cell>(&mut self, name: &'static str) -> Result<C, Self::Error>;

    fn repeated<S: RepeatedCells>(&mut self) -> Result<S, Self::Error> {
        S::read_cells(self)
    }

    fn is_exhausted(&self) -> bool;

    fn skip_rest(&mut self);

    /// Passes over several cells at once if they are spelled like `text`, and if it can.
    fn skip_spelled(&mut self, _text: &[u8]) -> bool {
        false
    }
}

impl Cells for PlainCells<'_> {
    type Error = NotPlain;

    #[inline(always)]
    fn dialect(&self) -> Dialect {
        self.context.dialect
    }

    #[inline(always)]
    fn column<C: Cell>(&mut self, _: &'static str) -> Result<C, NotPlain> {
        C::read_plain(self).ok_or(NotPlain)
    }

    #[inline(always)]
    fn repeated<S: RepeatedCells>(&mut self) -> Result<S, NotPlain> {
        if let Some(values) = self.take_recent(S::SLOT) {
            return Ok(values);
        }
        let before = self.rest();
        let values = S::read_cells(self)?;
        let taken = &before[..before.len() - self.rest().len()];
        let text = taken.strip_suffix(b",").unwrap_or(taken);
        self.recent.remember(S::SLOT, values, text);
        Ok(values)
    }

    #[inline(always)]
    fn is_exhausted(&self) -> bool {
        self.rest().is_empty()
    }

    fn skip_rest(&mut self) {
        self.clear();
    }

    #[inline(always)]
    fn skip_spelled(&mut self, text: &[u8]) -> bool {
        self.take_exactly(text).is_some()
    }
}

impl Cells for SplitCells<'_> {
    type Error = RowError;

    fn dialect(&self) -> Dialect {
        self.context.dialect
    }

    fn column<C: Cell>(&mut self, column: &'static str) -> Result<C, RowError> {
        let Some(text) = self.peek() else {
            return Err(RowError::Missing { column });
        };
        C::read_split(self).ok_or_else(|| RowError::Invalid {
            column,
            found: Escaped(&text[..text.len().min(QUOTED_BYTES)]).to_string(),
            expected: C::EXPECTED,
        })
    }

    fn is_exhausted(&self) -> bool {
        self.peek().is_none()
    }

    fn skip_rest(&mut self) {
        self.clear();
    }
}
