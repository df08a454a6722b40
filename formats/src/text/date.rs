//! The `MM/DD/YY HH:MM:SS` cells.

use super::{Cell, Cells, Line};
use crate::Timestamp;

/// A time in the course's spelling. Spreadsheets rewrite these, so reading one only skips it.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Date(pub Timestamp);

impl Cell for Date {
    const EXPECTED: &'static str = "a date";

    #[inline]
    fn write(&self, line: &mut Line<'_>) {
        line.text(&spell(self.0));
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

fn spell(time: Timestamp) -> [u8; 17] {
    let time = time.civil();
    let year = time.year().rem_euclid(100) as i8;
    let pair = |part: i8| [b'0' + part.unsigned_abs() / 10, b'0' + part.unsigned_abs() % 10];
    let [[a, b], [c, d], [e, f]] = [time.month(), time.day(), year].map(pair);
    let [[g, h], [i, j], [k, l]] = [time.hour(), time.minute(), time.second()].map(pair);
    [a, b, b'/', c, d, b'/', e, f, b' ', g, h, b':', i, j, b':', k, l]
}
