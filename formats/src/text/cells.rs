//! Splits a row into cells, however a spreadsheet has padded or quoted them.

use super::Cell;
use super::line::ZEROS;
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
        Self {
            rest,
            syntax,
            store,
            previous: 0,
        }
    }

    pub(crate) fn is_full(&self) -> bool {
        self.syntax.dialect == Dialect::Full
    }

    /// Whether only padding is left.
    #[inline]
    pub(crate) fn is_exhausted(&self) -> bool {
        is_padding(self.rest, self.syntax.delimiter)
    }

    #[inline]
    pub(super) fn finish(&self) -> Result<(), RowError> {
        if self.is_exhausted() {
            Ok(())
        } else {
            Err(RowError::shape("has cells after its last column".into()))
        }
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
        (!self.rest.is_empty()).then(|| {
            split_cell(&mut self.rest, self.syntax.delimiter)
                .0
                .trim_ascii()
        })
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
        RowError::shape(format!(
            "has `{found}` as its `{column}`, which must be {expected}"
        ))
    }

    /// Plain digits in that base, which nearly every cell holds, read in the same pass that finds the cell's end.
    #[inline(always)]
    pub(super) fn plain_digits(&mut self, base: u8) -> Option<u64> {
        let (mut value, mut length) = (0u64, 0);
        while let Some(digit) = self
            .rest
            .get(length)
            .map(|byte| byte.wrapping_sub(b'0'))
            .filter(|&digit| digit < base.min(10))
        {
            value = value.wrapping_mul(base.into()).wrapping_add(digit.into());
            length += 1;
        }
        (length < 16 && self.end_cell(length)).then_some(value)
    }

    /// Up to 15 plain decimal digits and their delimiter, a word at a time while the row has that much left.
    #[inline(always)]
    fn plain_decimal(&mut self) -> Option<u64> {
        let delimiter = self.syntax.delimiter;
        if let [digit @ b'0'..=b'9', end, rest @ ..] = self.rest
            && *end == delimiter
        {
            self.rest = rest;
            return Some((digit - b'0').into());
        }
        let Some(&word) = self.rest.first_chunk() else {
            return self.plain_digits(10);
        };
        let (mut value, mut length) = leading_digits(word);
        while let Some(digit @ b'0'..=b'9') = self.rest.get(length).filter(|_| length < 15) {
            (value, length) = (value * 10 + u64::from(digit - b'0'), length + 1);
        }
        self.end_cell(length).then_some(value)
    }

    /// Passes over `length` bytes, if they are one whole cell that is not empty.
    #[inline(always)]
    fn end_cell(&mut self, length: usize) -> bool {
        match &self.rest[length..] {
            _ if length == 0 => return false,
            [delimiter, rest @ ..] if *delimiter == self.syntax.delimiter => self.rest = rest,
            [] => self.rest = &[],
            _ => return false,
        }
        true
    }

    /// A whole number.
    #[inline(always)]
    pub(super) fn integer<T: TryFrom<u64> + TryFrom<i128>>(&mut self) -> Option<T> {
        let Some(value) = self.plain_decimal() else {
            return T::try_from(self.decorated_integer()?).ok();
        };
        self.previous = value;
        T::try_from(value).ok()
    }

    #[inline(never)]
    fn decorated_integer(&mut self) -> Option<i128> {
        let text = str::from_utf8(self.next()?).ok()?;
        let (whole, fraction) = text.split_once(['.', ',']).unwrap_or((text, ""));
        // Three zeros after a separator are more likely thousands than a fraction.
        let value = whole
            .parse()
            .ok()
            .filter(|_| matches!(fraction, "" | "0" | "00"))?;
        self.previous = u64::try_from(value).unwrap_or(0);
        Some(value)
    }
}

/// The value of the digits that `text` starts with, and how many there are.
#[inline(always)]
fn leading_digits(text: [u8; 8]) -> (u64, usize) {
    let digits = u64::from_le_bytes(text) ^ ZEROS;
    let others = (digits | digits.wrapping_add(0x7676_7676_7676_7676)) & 0x8080_8080_8080_8080;
    let length = others.trailing_zeros() / 8;
    // With zeros shifted in before them, neighbours are joined into pairs, fours and all eight.
    let digits = digits.unbounded_shl(64 - length * 8);
    let pairs = (digits * 10 + (digits >> 8)) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs * 100 + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
    ((fours & 0xffff) * 10_000 + (fours >> 32), length as usize)
}

/// Whether `text` holds nothing but empty cells.
#[inline]
pub(super) fn is_padding(text: &[u8], delimiter: u8) -> bool {
    text.iter()
        .all(|&byte| byte == delimiter || byte == b'"' || byte.is_ascii_whitespace())
}

/// Takes the first cell off `rest`, and says whether it was in double quotes.
#[inline]
pub(super) fn split_cell<'a>(rest: &mut &'a [u8], delimiter: u8) -> (&'a [u8], bool) {
    let end_from = |text: &[u8], start: usize| {
        memchr::memchr(delimiter, &text[start..]).map_or(text.len(), |end| start + end)
    };
    let text = *rest;
    let indent = text.iter().take_while(|&&byte| byte == b' ').count();
    let quoted = (text.get(indent) == Some(&b'"'))
        .then(|| closing_quote(text, indent + 1))
        .flatten();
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_read_as_rust_reads_them() {
        let mut random = fastrand::Rng::with_seed(7);
        for _ in 0..20_000 {
            let pick = |_| {
                if random.u8(..12) == 0 {
                    b"/:x\xb1\xff"[random.usize(..5)]
                } else {
                    random.u8(b'0'..=b'9')
                }
            };
            let cell: Vec<u8> = (0..22).map(pick).collect();
            let cell = &cell[..random.usize(1..=22)];
            let row = [cell, &b",12345678"[..random.usize(..=9)]].concat();
            let (syntax, mut store) = (
                Syntax {
                    delimiter: b',',
                    dialect: Dialect::Full,
                },
                Vec::new(),
            );
            let expected = str::from_utf8(cell)
                .ok()
                .and_then(|text| text.parse::<u64>().ok());
            assert_eq!(
                Cells::new(&row, syntax, &mut store).integer(),
                expected,
                "{row:?}"
            );
        }
    }
}
