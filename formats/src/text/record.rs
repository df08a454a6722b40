//! Finds where rows begin and end, and what type and owner each has.

use std::ops::Range;

use super::cells::{Syntax, is_padding, split_cell};
use super::encoding::UTF8_MARK;
use super::kinds::Kind;
use super::{Cells, RowError};
use crate::InodeNo;
use crate::rows::{Dialect, ReadError};

/// The longest name, and so the furthest that a classic row can run past its first line.
pub(super) const NAME_BYTES: usize = 255;

/// One row, or a line that is none.
pub(super) struct Record<'a> {
    /// Where it is in the text, with its line end.
    pub span: Range<usize>,
    /// How many lines come before it in the text.
    pub line: u64,
    pub kind: Option<Kind>,
    /// What follows the name; the whole line if that is no row.
    pub cells: &'a [u8],
}

impl Record<'_> {
    /// Words `error` for this row, in a text that starts at line `first_line`.
    #[cold]
    pub(super) fn refuse(&self, error: RowError, first_line: u64, syntax: Syntax) -> ReadError {
        let (mut rest, mut fields) = (self.cells, 1);
        while !is_padding(rest, syntax.delimiter) {
            split_cell(&mut rest, syntax.delimiter);
            fields += 1;
        }
        let name = self.kind.map_or("", |kind| kind.schema().name);
        let mut cause = format!("the {name} row {}", error.0);
        if self.kind == Some(Kind::Inode) && syntax.dialect == Dialect::Classic && fields != 27 {
            cause += &format!(" (it has {fields} fields; a file or directory has 27)");
        }
        ReadError::Malformed {
            line: first_line + self.line,
            cause,
        }
    }

    /// Takes from the start of `cells` the inode that the row belongs to; none if it is about the volume.
    #[inline(always)]
    pub(super) fn take_owner(&self, cells: &mut Cells<'_>) -> Result<InodeNo, RowError> {
        if self.kind.is_some_and(Kind::is_owned) {
            cells.column("inode")
        } else {
            Ok(InodeNo::NONE)
        }
    }
}

/// The records of a text, in order.
pub(super) struct Records<'a> {
    text: &'a [u8],
    syntax: Syntax,
    pub position: usize,
    pub lines: u64,
}

impl<'a> Records<'a> {
    pub(super) fn new(text: &'a [u8], syntax: Syntax) -> Self {
        Self {
            text,
            syntax,
            position: 0,
            lines: 0,
        }
    }

    #[inline]
    fn line_end(&self, from: usize) -> usize {
        memchr::memchr(b'\n', &self.text[from..]).map_or(self.text.len(), |end| from + end)
    }

    #[inline(always)]
    fn kind_of(&self, line: &'a [u8]) -> (Option<Kind>, &'a [u8]) {
        let (kind, delimiter, cells) = match line {
            [b'I', b'N', b'O', b'D', b'E', delimiter, cells @ ..] => {
                (Kind::Inode, delimiter, cells)
            }
            [b'D', b'I', b'R', b'E', b'N', b'T', delimiter, cells @ ..] => {
                (Kind::Dirent, delimiter, cells)
            }
            [b'E', b'X', b'T', b'E', b'N', b'T', delimiter, cells @ ..] => {
                (Kind::Extent, delimiter, cells)
            }
            [b'B', b'F', b'R', b'E', b'E', delimiter, cells @ ..] => {
                (Kind::FreeBlocks, delimiter, cells)
            }
            _ => return self.unusual_kind_of(line),
        };
        if *delimiter == self.syntax.delimiter {
            (Some(kind), cells)
        } else {
            self.unusual_kind_of(line)
        }
    }

    #[inline(never)]
    fn unusual_kind_of(&self, line: &'a [u8]) -> (Option<Kind>, &'a [u8]) {
        let mut cells = line.strip_prefix(UTF8_MARK).unwrap_or(line);
        let kind = Kind::named(split_cell(&mut cells, self.syntax.delimiter).0.trim_ascii());
        (kind, if kind.is_some() { cells } else { line })
    }

    /// A classic name may hold line feeds. It does if its stated length runs past the line and leads
    /// to a closing quote at the end of a later one, and the record has room for it.
    #[inline(never)]
    fn end_of_name(&self, cells: Range<usize>) -> Option<usize> {
        let quote = cells.start + memchr::memchr(b'\'', &self.text[cells.clone()])?;
        let mut numbers = self.text[cells.start..quote].rsplit(|byte| !byte.is_ascii_digit());
        let mut number = || {
            let digits = numbers
                .find(|digits| !digits.is_empty())
                .filter(|digits| digits.len() < 7)?;
            Some(
                digits
                    .iter()
                    .fold(0, |sum, digit| sum * 10 + usize::from(digit - b'0')),
            )
        };
        let length = number().filter(|&length| length <= NAME_BYTES)?;
        let close = quote + 1 + length;
        if close <= cells.end || self.text.get(close) != Some(&b'\'') || number()? < length + 8 {
            return None;
        }
        let end = self.line_end(close);
        is_padding(&self.text[close + 1..end], self.syntax.delimiter).then_some(end)
    }
}

impl<'a> Iterator for Records<'a> {
    type Item = Record<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Record<'a>> {
        let (start, line) = (self.position, self.lines);
        if start >= self.text.len() {
            return None;
        }
        let mut end = self.line_end(start);
        let (kind, mut cells) = self.kind_of(&self.text[start..end]);
        if kind == Some(Kind::Dirent)
            && self.syntax.dialect == Dialect::Classic
            && let Some(later) = self.end_of_name(end - cells.len()..end)
        {
            self.lines += memchr::memchr_iter(b'\n', &self.text[end..later]).count() as u64;
            (cells, end) = (&self.text[end - cells.len()..later], later);
        }
        (self.position, self.lines) = (self.text.len().min(end + 1), self.lines + 1);
        Some(Record {
            span: start..self.position,
            line,
            kind,
            cells: cells.strip_suffix(b"\r").unwrap_or(cells),
        })
    }
}
