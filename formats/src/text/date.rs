//! The `MM/DD/YY HH:MM:SS` cells.

use super::{Cell, Cells, Line};
use crate::Timestamp;

/// A time in the course's spelling. Spreadsheets rewrite these, so reading one only skips it.
pub(crate) struct Date(pub Timestamp);

impl Cell for Date {
    const EXPECTED: &'static str = "a date";

    fn write(&self, line: &mut Line<'_>) {
        let time = self.0.civil();
        let year = time.year().rem_euclid(100) as i8;
        let mut text = *b"00/00/00 00:00:00";
        let parts = [time.month(), time.day(), year, time.hour(), time.minute(), time.second()];
        for (digits, part) in text.chunks_mut(3).zip(parts) {
            digits[0] += part.unsigned_abs() / 10;
            digits[1] += part.unsigned_abs() % 10;
        }
        line.text(&text);
    }

    #[inline]
    fn read(cells: &mut Cells<'_>) -> Option<Self> {
        match cells.rest.split_first_chunk::<18>() {
            Some((&[_, _, b'/', _, _, b'/', _, _, b' ', _, _, b':', _, _, b':', _, _, end], rest))
                if end == cells.syntax.delimiter =>
            {
                cells.rest = rest;
            }
            _ => _ = cells.next()?,
        }
        Some(Self(Timestamp(0)))
    }
}
