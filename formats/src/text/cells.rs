//! Splits a row into cells, however a spreadsheet has padded or quoted them.

use super::Cell;
use crate::name::Escaped;
use crate::rows::Dialect;

/// How a file spells its rows.
#[derive(Clone, Copy, Debug)]
pub(super) struct Syntax {
    pub delimiter: u8,
    pub dialect: Dialect,
}

/// What is wrong with a row, worded to follow "the INODE row".
#[derive(Debug)]
pub(crate) struct RowError(pub(super) Box<str>);

impl RowError {
    pub(crate) fn shape(cause: String) -> Self {
        Self(cause.into())
    }
}

/// The cells of one row that are still to be read.
pub(crate) struct Cells<'a> {
    pub(super) rest: &'a [u8],
    pub(super) syntax: Syntax,
    pub(super) store: &'a mut Vec<u8>,
    /// The last number read. In a classic `DIRENT` it is the length of the name that follows.
    pub(super) previous: u64,
}

impl<'a> Cells<'a> {
    pub(super) fn new(rest: &'a [u8], syntax: Syntax, store: &'a mut Vec<u8>) -> Self {
        Self { rest, syntax, store, previous: 0 }
    }

    pub(crate) fn is_full(&self) -> bool {
        self.syntax.dialect == Dialect::Full
    }

    /// Whether only padding is left.
    #[inline]
    pub(crate) fn is_exhausted(&self) -> bool {
        is_padding(self.rest, self.syntax.delimiter)
    }

    pub(crate) fn skip_rest(&mut self) {
        self.rest = &[];
    }

    /// Passes over the next cells if they are spelled exactly like `text`.
    #[inline]
    pub(crate) fn skip_exactly(&mut self, text: &[u8]) -> bool {
        match self.rest.strip_prefix(text) {
            Some([delimiter, rest @ ..]) if *delimiter == self.syntax.delimiter => self.rest = rest,
            Some([]) => self.rest = &[],
            _ => return false,
        }
        true
    }

    /// The next cell, without surrounding space or double quotes.
    #[inline]
    pub(crate) fn next(&mut self) -> Option<&'a [u8]> {
        (!self.rest.is_empty()).then(|| split_cell(&mut self.rest, self.syntax.delimiter).0.trim_ascii())
    }

    #[inline(always)]
    pub(crate) fn column<C: Cell>(&mut self, name: &'static str) -> Result<C, RowError> {
        let before = self.rest;
        C::read(self).ok_or_else(|| self.complain(before, name, C::EXPECTED))
    }

    #[cold]
    fn complain(&self, mut rest: &[u8], column: &str, expected: &str) -> RowError {
        if is_padding(rest, self.syntax.delimiter) {
            return RowError::shape(format!("ends before its `{column}` cell"));
        }
        let (cell, _) = split_cell(&mut rest, self.syntax.delimiter);
        let found = Escaped(&cell[..cell.len().min(40)]);
        RowError::shape(format!("has `{found}` as its `{column}`, which must be {expected}"))
    }

    /// Plain digits in that base, which nearly every cell holds, read in the same pass that finds the cell's end.
    #[inline(always)]
    pub(super) fn plain_digits(&mut self, base: u8) -> Option<u64> {
        let (mut value, mut length) = (0u64, 0);
        if let [digit, delimiter, rest @ ..] = self.rest
            && *delimiter == self.syntax.delimiter
            && digit.wrapping_sub(b'0') < base.min(10)
        {
            self.rest = rest;
            return Some((digit - b'0').into());
        }
        while let Some(digit) =
            self.rest.get(length).map(|byte| byte.wrapping_sub(b'0')).filter(|&digit| digit < base.min(10))
        {
            value = value.wrapping_mul(base.into()).wrapping_add(digit.into());
            length += 1;
        }
        match &self.rest[length..] {
            _ if !(1..16).contains(&length) => return None,
            [delimiter, rest @ ..] if *delimiter == self.syntax.delimiter => self.rest = rest,
            [] => self.rest = &[],
            _ => return None,
        }
        Some(value)
    }

    /// A whole number.
    #[inline(always)]
    pub(super) fn integer<T: TryFrom<u64> + TryFrom<i128>>(&mut self) -> Option<T> {
        let Some(value) = self.plain_digits(10) else { return T::try_from(self.decorated_integer()?).ok() };
        self.previous = value;
        T::try_from(value).ok()
    }

    #[inline(never)]
    fn decorated_integer(&mut self) -> Option<i128> {
        let text = str::from_utf8(self.next()?).ok()?;
        let (whole, fraction) = text.split_once(['.', ',']).unwrap_or((text, ""));
        // Three zeros after a separator are more likely thousands than a fraction.
        let value = whole.parse().ok().filter(|_| matches!(fraction, "" | "0" | "00"))?;
        self.previous = u64::try_from(value).unwrap_or(0);
        Some(value)
    }
}

/// Whether `text` holds nothing but empty cells.
#[inline]
pub(super) fn is_padding(text: &[u8], delimiter: u8) -> bool {
    text.iter().all(|&byte| byte == delimiter || byte == b'"' || byte.is_ascii_whitespace())
}

/// Takes the first cell off `rest`, and says whether it was in double quotes.
#[inline]
pub(super) fn split_cell<'a>(rest: &mut &'a [u8], delimiter: u8) -> (&'a [u8], bool) {
    let end_from = |text: &[u8], start: usize| {
        memchr::memchr(delimiter, &text[start..]).map_or(text.len(), |end| start + end)
    };
    let text = *rest;
    let indent = text.iter().take_while(|&&byte| byte == b' ').count();
    let quoted = (text.get(indent) == Some(&b'"')).then(|| closing_quote(text, indent + 1)).flatten();
    let end = end_from(text, quoted.unwrap_or(0));
    *rest = text.get(end + 1..).unwrap_or_default();
    match quoted {
        Some(close) => (&text[indent + 1..close], true),
        None => (&text[..end], false),
    }
}

fn closing_quote(text: &[u8], mut position: usize) -> Option<usize> {
    loop {
        position += memchr::memchr(b'"', text.get(position..)?)?;
        if text.get(position + 1) != Some(&b'"') {
            return Some(position);
        }
        position += 2;
    }
}
