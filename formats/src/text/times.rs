//! Times, as seconds and as `MM/DD/YY HH:MM:SS`.

use super::line::Number;
use super::{Cell, Cells, Line};
use crate::Timestamp;

/// A time in the course's spelling. Spreadsheets rewrite these, so reading one only skips it.
#[derive(Clone, Copy)]
pub(crate) struct Date(pub Timestamp);

impl Cell for Date {
    const EXPECTED: &'static str = "a date";

    #[inline(always)]
    fn write(&self, line: &mut Line<'_>) {
        line.text.put(&line.times.spell(self.0).date);
    }

    #[inline(always)]
    fn read(cells: &mut Cells<'_>) -> Option<Self> {
        match cells.rest.split_first_chunk::<18>() {
            Some((
                &[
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
                    _,
                    _,
                    end,
                ],
                rest,
            )) if end == cells.syntax.delimiter => {
                cells.rest = rest;
            }
            _ => _ = cells.next()?,
        }
        Some(Self(Timestamp(0)))
    }
}

impl Cell for Timestamp {
    const EXPECTED: &'static str = i64::EXPECTED;

    #[inline(always)]
    fn write(&self, line: &mut Line<'_>) {
        line.text.put_number(&line.times.spell(*self).seconds);
    }

    #[inline(always)]
    fn read(cells: &mut Cells<'_>) -> Option<Self> {
        cells.integer().map(Self)
    }
}

/// The times that were written last. An inode has seven such cells, and its neighbours often the same.
pub(super) struct Times([Spelled; 16]);

impl Default for Times {
    fn default() -> Self {
        Self([Spelled::new(Timestamp(0)); 16])
    }
}

impl Times {
    #[inline(always)]
    fn spell(&mut self, time: Timestamp) -> &Spelled {
        let recent = &mut self.0[time.0 as usize % 16];
        if recent.time != time {
            *recent = Spelled::new(time);
        }
        recent
    }
}

#[derive(Clone, Copy)]
struct Spelled {
    time: Timestamp,
    seconds: Number,
    date: [u8; 17],
}

impl Spelled {
    #[inline(never)]
    fn new(time: Timestamp) -> Self {
        let civil = time.civil();
        let year = civil.year().rem_euclid(100) as i8;
        let parts = [
            civil.month(),
            civil.day(),
            year,
            civil.hour(),
            civil.minute(),
            civil.second(),
        ];
        let mut date = *b"MM/DD/YY HH:MM:SS";
        for (digits, part) in date.chunks_mut(3).zip(parts.map(i8::unsigned_abs)) {
            digits[..2].copy_from_slice(&[b'0' + part / 10, b'0' + part % 10]);
        }
        Self {
            time,
            seconds: Number::new(time.0),
            date,
        }
    }
}
