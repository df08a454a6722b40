//! Times, as seconds and as `MM/DD/YY HH:MM:SS`.

use jiff::civil::{Date, Time};
use jiff::tz::Offset;

use super::digits::Number;
use crate::{Convert, Timestamp};

pub(super) const DATE_PATTERN: [u8; 17] = *b"MM/DD/YY HH:MM:SS";
const CACHED_TIMES: usize = 16;

/// A time in the course's spelling.
pub(crate) fn course_date(time: Timestamp) -> [u8; DATE_PATTERN.len()] {
    let civil = time.civil();
    let year = i8::try_from(civil.year().rem_euclid(100)).unwrap_or_default();
    let parts = [
        civil.month(),
        civil.day(),
        year,
        civil.hour(),
        civil.minute(),
        civil.second(),
    ];
    let mut date = DATE_PATTERN;
    for (digits, part) in date.chunks_mut(3).zip(parts.map(i8::unsigned_abs)) {
        digits[0] = b'0' + part / 10;
        digits[1] = b'0' + part % 10;
    }
    date
}

/// Only that spelling counts, since in any other the day may come first.
pub(crate) fn parse_course_date(text: &[u8]) -> Option<Timestamp> {
    /// POSIX takes 69 to 99 for the last century, but ext has no time before 1970.
    const FIRST_YEAR: i16 = 1970;
    let text: &[u8; DATE_PATTERN.len()] = text.try_into().ok()?;
    let number = |at: usize| {
        let [tens, ones] = [text[at], text[at + 1]].map(|digit| digit.wrapping_sub(b'0'));
        (tens < 10 && ones < 10).then(|| (tens * 10 + ones).cast_signed())
    };
    if text[2] != b'/' || text[5] != b'/' {
        return None;
    }
    let year = FIRST_YEAR + (i16::from(number(6)?) - FIRST_YEAR).rem_euclid(100);
    let date = Date::new(year, number(0)?, number(3)?).ok()?;
    let time = Time::new(number(9)?, number(12)?, number(15)?, 0).ok()?;
    let instant = Offset::UTC.to_timestamp(date.to_datetime(time)).ok()?;
    Some(Timestamp(instant.as_second()))
}

#[derive(Clone, Copy)]
pub(crate) struct Spelled {
    time: Timestamp,
    pub seconds: Number,
    pub date: [u8; DATE_PATTERN.len()],
}

impl Spelled {
    #[inline(never)]
    fn new(time: Timestamp) -> Self {
        Self {
            time,
            seconds: Number::new(time.0),
            date: course_date(time),
        }
    }
}

/// The times that were written last. An inode has seven such cells, and its neighbours often have
/// the same.
pub(crate) struct TimeCache([Spelled; CACHED_TIMES]);

impl Default for TimeCache {
    fn default() -> Self {
        Self([Spelled::new(Timestamp(0)); CACHED_TIMES])
    }
}

impl TimeCache {
    #[inline(always)]
    pub fn spell(&mut self, time: Timestamp) -> &Spelled {
        let recent = &mut self.0[time.0.cast_unsigned().to_usize() % CACHED_TIMES];
        if recent.time != time {
            *recent = Spelled::new(time);
        }
        recent
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_date_is_read_as_it_is_written() {
        for time in [0, 946_684_799, 1_502_128_727, 3_155_759_999].map(Timestamp) {
            assert_eq!(parse_course_date(&course_date(time)), Some(time));
        }
    }

    #[test]
    fn no_other_spelling_is_guessed_at() {
        for text in ["07.08.17 17:58:47", "13/07/17 17:58:47", "8/7/17 17:58"] {
            assert_eq!(parse_course_date(text.as_bytes()), None);
        }
    }
}
