//! Reads cells as fsaudit spells them: after commas, and without padding or double quotes.

use super::digits::leading_digits;
use super::names;
use super::recent::RecentCells;
use super::syntax::Context;
use super::times::DATE_PATTERN;
use crate::Convert;

/// So many digits always fit 64 bits, in any base up to 16.
const SAFE_DIGITS: usize = 15;

/// The cells of one row that are still to be read. A method that declines takes none of them.
pub(crate) struct PlainCells<'a> {
    rest: &'a [u8],
    pub context: Context<'a>,
    pub(super) recent: &'a mut RecentCells,
    /// In a classic `DIRENT`, this is the length of the name that follows.
    last_number: u64,
}

impl<'a> PlainCells<'a> {
    #[inline(always)]
    pub fn new(rest: &'a [u8], context: Context<'a>, recent: &'a mut RecentCells) -> Self {
        Self {
            rest,
            context,
            recent,
            last_number: 0,
        }
    }

    #[inline(always)]
    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }

    pub(super) fn clear(&mut self) {
        self.rest = &[];
    }

    /// Passes over `length` bytes, if they end a cell and are not none.
    #[inline(always)]
    fn end_cell(&mut self, length: usize) -> Option<()> {
        match self.rest.get(length..)? {
            _ if length == 0 => return None,
            [b',', rest @ ..] => self.rest = rest,
            [] => self.rest = &[],
            _ => return None,
        }
        Some(())
    }

    /// Passes over the next cells if they are spelled exactly like `text`.
    #[inline(always)]
    pub fn take_exactly(&mut self, text: &[u8]) -> Option<()> {
        self.rest.strip_prefix(text)?;
        self.end_cell(text.len())
    }

    /// The next cells, if they are spelled like the last ones of their kind.
    #[inline(always)]
    pub fn take_recent<S: Copy + 'static>(&mut self, slot: usize) -> Option<S> {
        let recent = self.recent.get::<S>(slot)?;
        self.rest.strip_prefix(recent.text())?;
        let (value, length) = (recent.value, recent.length);
        self.end_cell(length)?;
        Some(value)
    }

    /// The next cell, unless it is empty, padded or in double quotes.
    #[inline]
    pub fn take_text(&mut self) -> Option<&'a [u8]> {
        let length = memchr::memchr(b',', self.rest).unwrap_or(self.rest.len());
        let text = &self.rest[..length];
        if text.starts_with(b"\"") || text.trim_ascii().len() != length {
            return None;
        }
        self.end_cell(length)?;
        Some(text)
    }

    #[inline(always)]
    pub fn take_date(&mut self) -> Option<&'a [u8]> {
        let [
            _,
            _,
            b'/',
            _,
            _,
            b'/',
            _,
            _,
            b' ',
            _,
            _,
            b':',
            _,
            _,
            b':',
            ..,
        ] = self.rest
        else {
            return None;
        };
        let date = &self.rest[..DATE_PATTERN.len().min(self.rest.len())];
        self.end_cell(DATE_PATTERN.len())?;
        Some(date)
    }

    /// A decimal number, read in the same pass that finds the cell's end.
    #[inline(always)]
    pub fn take_decimal(&mut self) -> Option<u64> {
        self.last_number = self.decimal()?;
        Some(self.last_number)
    }

    #[inline(always)]
    fn decimal(&mut self) -> Option<u64> {
        // Most numbers are short. Where the next cell starts is then known without any sum.
        let (value, rest) = match self.rest {
            [ones @ b'0'..=b'9', b',', rest @ ..] => (ones - b'0', rest),
            [tens @ b'0'..=b'9', ones @ b'0'..=b'9', b',', rest @ ..] => {
                ((tens - b'0') * 10 + (ones - b'0'), rest)
            }
            [ones @ b'0'..=b'9'] => (ones - b'0', &[][..]),
            _ => return self.long_decimal(),
        };
        self.rest = rest;
        Some(value.into())
    }

    #[inline(always)]
    fn long_decimal(&mut self) -> Option<u64> {
        let Some(&word) = self.rest.first_chunk() else {
            return self.take_digits(b"", 10);
        };
        let (mut value, mut length) = leading_digits(word);
        while length < SAFE_DIGITS
            && let Some(digit @ b'0'..=b'9') = self.rest.get(length)
        {
            value = value * 10 + u64::from(digit - b'0');
            length += 1;
        }
        self.end_cell(length)?;
        Some(value)
    }

    /// `prefix` and then a number in that base.
    #[inline(always)]
    pub fn take_digits(&mut self, prefix: &[u8], base: u32) -> Option<u64> {
        let mut value = 0;
        let mut count = 0;
        for &byte in self.rest.strip_prefix(prefix)?.iter().take(SAFE_DIGITS) {
            let Some(digit) = char::from(byte).to_digit(base) else {
                break;
            };
            value = value * u64::from(base) + u64::from(digit);
            count += 1;
        }
        if count == 0 {
            return None;
        }
        self.end_cell(prefix.len() + count)?;
        Some(value)
    }

    /// A name of the full dialect, if it is in quotes, all ASCII and without an escape.
    #[inline(always)]
    pub fn take_literal_name(&mut self) -> Option<&'a [u8]> {
        let length = memchr::memchr2(b',', b'\\', self.rest).unwrap_or(self.rest.len());
        let [b'\'', name @ .., b'\''] = &self.rest[..length] else {
            return None;
        };
        if !name.is_ascii() {
            return None;
        }
        self.end_cell(length)?;
        Some(name)
    }

    /// A classic name, which is the rest of its row.
    #[inline]
    pub fn take_raw_name(&mut self) -> Option<&'a [u8]> {
        let name = names::raw_of_length(self.rest, self.last_number.to_usize(), b',')?;
        self.clear();
        Some(name)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::cell::Dialect;

    proptest! {
        #[test]
        fn numbers_are_read_as_rust_reads_them(
            cell in "[0-9]{0,8}[/:x±]?[0-9]{0,7}",
            following in "(,[0-9]{0,8})?",
        ) {
            let row = format!("{cell}{following}");
            let context = Context { dialect: Dialect::Full, store: &mut Vec::new() };
            let recent = &mut RecentCells::default();
            let read = PlainCells::new(row.as_bytes(), context, recent).take_decimal();
            prop_assert_eq!(read, cell.parse().ok());
        }
    }
}
