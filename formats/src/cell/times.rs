//! Times, as seconds and as `MM/DD/YY HH:MM:SS`.

use fsaudit_base::convert::Convert;

use super::digits::Number;
use crate::Timestamp;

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
