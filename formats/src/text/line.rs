//! Spells the cells of one row, in room that has been set aside for it.

use super::Cell;
use super::times::Times;
use crate::raw::load;
use crate::rows::{Dialect, Name};

/// Room that a number needs. Digits are stored a word at a time, so that is more than it takes.
pub(super) const NUMBER_ROOM: usize = 32;

pub(crate) struct Line<'a> {
    pub(super) text: Cursor<'a>,
    pub(super) times: &'a mut Times,
    pub(super) store: &'a [u8],
    pub(super) dialect: Dialect,
}

impl<'a> Line<'a> {
    pub(crate) fn is_full(&self) -> bool {
        self.dialect == Dialect::Full
    }

    #[inline(always)]
    pub(crate) fn cell(&mut self, value: &impl Cell) {
        self.text.put(b",");
        value.write(self);
    }

    /// Appends text that needs no escaping.
    #[inline(always)]
    pub(crate) fn spelled(&mut self, text: &[u8]) {
        self.text.put(text);
    }

    pub(super) fn stored(&self, name: Name) -> &'a [u8] {
        name.bytes(self.store)
    }
}

/// Unlike a `Vec` it never grows, so its position can stay in a register for a whole row.
pub(super) struct Cursor<'a> {
    room: &'a mut [u8],
    length: usize,
}

impl<'a> Cursor<'a> {
    pub fn new(room: &'a mut [u8]) -> Self {
        Self { room, length: 0 }
    }

    pub fn length(&self) -> usize {
        self.length
    }

    #[inline(always)]
    pub fn put(&mut self, text: &[u8]) {
        self.put_first(text.len(), text);
    }

    /// Keeps only `length` bytes of `text`. Copying all of a fixed size is faster than copying so many.
    #[inline(always)]
    fn put_first(&mut self, length: usize, text: &[u8]) {
        self.room[self.length..][..text.len()].copy_from_slice(text);
        self.length += length;
    }

    #[inline(always)]
    pub fn put_number(&mut self, number: &Number) {
        self.put_first(number.length, &number.text);
    }

    #[inline(always)]
    pub fn decimal(&mut self, value: u64) {
        const EIGHT_DIGITS: u64 = 100_000_000;
        match value {
            ..10 => self.put(&[b'0' + value as u8]),
            10..EIGHT_DIGITS => {
                let digits = eight_digits(value);
                let zeros = digits.trailing_zeros() as usize / 8;
                self.put_first(8 - zeros, &((digits | ZEROS) >> (zeros * 8)).to_le_bytes());
            }
            _ => {
                self.put_number(&Number::new((value / EIGHT_DIGITS).cast_signed()));
                self.put(&(eight_digits(value % EIGHT_DIGITS) | ZEROS).to_le_bytes());
            }
        }
    }

    #[inline(always)]
    pub fn signed(&mut self, value: i64) {
        if value < 0 {
            self.put(b"-");
        }
        self.decimal(value.unsigned_abs());
    }

    /// Writes `value` in the base that has `bits` bits a digit.
    #[inline(always)]
    pub fn digits(&mut self, value: u32, bits: u32) {
        for position in (0..=value.checked_ilog2().unwrap_or(0) / bits).rev() {
            self.put(&[
                b"0123456789abcdef"[(value >> (position * bits) & ((1 << bits) - 1)) as usize]
            ]);
        }
    }
}

/// Eight times the character `0`.
pub(super) const ZEROS: u64 = u64::from_le_bytes([b'0'; 8]);

/// A digit in each byte, the first in the lowest. The value is split into halves, quarters and eighths
/// side by side in one word, with multiplications in place of divisions.
#[inline(always)]
fn eight_digits(value: u64) -> u64 {
    let halves = (value / 10_000) | ((value % 10_000) << 32);
    let hundreds = ((halves * 10_486) >> 20) & 0x7f_0000_007f;
    let quarters = hundreds | ((halves - hundreds * 100) << 16);
    let tens = ((quarters * 103) >> 10) & 0x000f_000f_000f_000f;
    tens | ((quarters - tens * 10) << 8)
}

/// A number that is spelled once, to be written often.
#[derive(Clone, Copy)]
pub(super) struct Number {
    text: [u8; 24],
    length: usize,
}

impl Number {
    pub fn new(value: i64) -> Self {
        let mut room = [0; 2 * NUMBER_ROOM];
        let mut cursor = Cursor::new(&mut room);
        cursor.signed(value);
        Self {
            length: cursor.length,
            text: load(&room),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_of_every_length_are_spelled_as_rust_does() {
        let mut random = fastrand::Rng::with_seed(6);
        let powers = (0..20).flat_map(|digits| [10u64.pow(digits) - 1, 10u64.pow(digits)]);
        for value in powers
            .chain([u64::MAX, 1 << 63])
            .chain((0..6400).map(|turn| random.u64(..) >> (turn % 64)))
        {
            let mut room = [0; 2 * NUMBER_ROOM];
            let mut cursor = Cursor::new(&mut room);
            cursor.decimal(value);
            cursor.put_number(&Number::new(value.cast_signed()));
            let length = cursor.length();
            assert_eq!(
                room[..length],
                *format!("{value}{}", value.cast_signed()).as_bytes()
            );
        }
    }
}
