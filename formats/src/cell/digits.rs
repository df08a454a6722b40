//! Writes and reads decimal numbers eight digits at a time, in the bytes of one word.

use crate::{Convert, load};

/// Room that a number needs. Digits are stored a word at a time, so that is more than it takes.
pub(crate) const NUMBER_ROOM: usize = 32;

/// Eight times the character `0`.
const ZEROS: u64 = u64::from_le_bytes([b'0'; 8]);
const NINE_DIGITS: u64 = 100_000_000;

/// Appends text to room that has been set aside for it. Unlike a `Vec` it never grows, so its
/// position can stay in a register for a whole row.
pub(crate) struct Cursor<'a> {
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

    /// What has been put since the length was `start`.
    #[inline(always)]
    pub fn since(&self, start: usize) -> &[u8] {
        &self.room[start..self.length]
    }

    #[inline(always)]
    pub fn put(&mut self, text: &[u8]) {
        self.put_first(text.len(), text);
    }

    /// Keeps only `length` bytes of `text`. To copy all of a fixed size is faster than to copy so
    /// many.
    #[inline(always)]
    pub fn put_first(&mut self, length: usize, text: &[u8]) {
        self.room[self.length..][..text.len()].copy_from_slice(text);
        self.length += length;
    }

    #[inline(always)]
    pub fn put_number(&mut self, number: &Number) {
        self.put_first(number.length, &number.text);
    }

    #[inline(always)]
    pub fn decimal(&mut self, value: u64) {
        const SEVENTEEN_DIGITS: u64 = NINE_DIGITS * NINE_DIGITS;
        if value < NINE_DIGITS {
            return self.short_decimal(value);
        }
        if value < SEVENTEEN_DIGITS {
            self.short_decimal(value / NINE_DIGITS);
        } else {
            self.short_decimal(value / SEVENTEEN_DIGITS);
            self.last_eight_digits(value / NINE_DIGITS);
        }
        self.last_eight_digits(value);
    }

    /// `value` has at most eight digits.
    #[inline(always)]
    fn short_decimal(&mut self, value: u64) {
        if value < 10 {
            return self.put(&[b'0' + value.to_u8()]);
        }
        if value < 100 {
            let value = value.to_u8();
            return self.put(&[b'0' + value / 10, b'0' + value % 10]);
        }
        let digits = eight_digits(value);
        let leading_zeros = digits.trailing_zeros().to_usize() / 8;
        let text = (digits | ZEROS) >> (leading_zeros * 8);
        self.put_first(8 - leading_zeros, &text.to_le_bytes());
    }

    #[inline(always)]
    fn last_eight_digits(&mut self, value: u64) {
        self.put(&(eight_digits(value % NINE_DIGITS) | ZEROS).to_le_bytes());
    }

    #[inline(always)]
    pub fn signed(&mut self, value: i64) {
        if value < 0 {
            self.put(b"-");
        }
        self.decimal(value.unsigned_abs());
    }

    #[inline(always)]
    pub fn octal(&mut self, value: u32) {
        self.digits(value, 3);
    }

    #[inline(always)]
    pub fn hexadecimal(&mut self, value: u32) {
        self.digits(value, 4);
    }

    /// Writes `value` in the base that has `bits` bits a digit.
    #[inline(always)]
    fn digits(&mut self, value: u32, bits: u32) {
        let highest = value.checked_ilog2().unwrap_or(0) / bits;
        for position in (0..=highest).rev() {
            let digit = value >> (position * bits) & ((1 << bits) - 1);
            self.put(&[b"0123456789abcdef"[digit.to_usize()]]);
        }
    }
}

/// A number that is spelled once, to be written often.
#[derive(Clone, Copy)]
pub(crate) struct Number {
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

/// A digit in each byte, the first in the lowest.
///
/// The value is split into halves, quarters and eighths that lie side by side in one word. One
/// multiplication then divides them all.
#[inline(always)]
fn eight_digits(value: u64) -> u64 {
    /// Close enough to 2^20 / 100 for every number under 10,000.
    const HUNDREDTH: u64 = 10_486;
    /// Close enough to 2^10 / 10 for every number under 100.
    const TENTH: u64 = 103;
    let halves = (value / 10_000) | ((value % 10_000) << 32);
    let hundreds = ((halves * HUNDREDTH) >> 20) & 0x7f_0000_007f;
    let quarters = hundreds | ((halves - hundreds * 100) << 16);
    let tens = ((quarters * TENTH) >> 10) & 0x000f_000f_000f_000f;
    tens | ((quarters - tens * 10) << 8)
}

/// The value of the digits that `text` starts with, and how many there are.
#[inline(always)]
pub(super) fn leading_digits(text: [u8; 8]) -> (u64, usize) {
    const TOP_BITS: u64 = u64::from_le_bytes([0x80; 8]);
    /// Added to a byte, this sets its top bit if it was 10 or more.
    const PAST_NINE: u64 = u64::from_le_bytes([0x80 - 10; 8]);
    let digits = u64::from_le_bytes(text) ^ ZEROS;
    let others = (digits | digits.wrapping_add(PAST_NINE)) & TOP_BITS;
    let length = others.trailing_zeros() / 8;

    // With zeros shifted in before them, neighbours are joined into pairs, fours and all eight.
    let digits = digits.unbounded_shl(64 - length * 8);
    let join = |parts: u64, bits: u32, base: u64| parts.wrapping_mul(base << bits | 1) >> bits;
    let pairs = join(digits, 8, 10) & 0x00ff_00ff_00ff_00ff;
    let fours = join(pairs, 16, 100) & 0x0000_ffff_0000_ffff;
    (join(fours, 32, 10_000), length.to_usize())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn spelled(write: impl FnOnce(&mut Cursor<'_>)) -> String {
        let mut room = [0; 2 * NUMBER_ROOM];
        let mut cursor = Cursor::new(&mut room);
        write(&mut cursor);
        let length = cursor.length();
        String::from_utf8(room[..length].to_vec()).unwrap()
    }

    #[test]
    fn powers_of_ten_and_their_neighbours_are_spelled_right() {
        let powers = (0..20).map(|digits| 10_u64.pow(digits));
        for value in powers
            .flat_map(|power| [power - 1, power])
            .chain([u64::MAX])
        {
            assert_eq!(spelled(|cursor| cursor.decimal(value)), value.to_string());
        }
    }

    proptest! {
        #[test]
        fn numbers_of_every_length_are_spelled_as_rust_does(bits: i64, shift in 0..64_u32) {
            let value = bits >> shift;
            let text = spelled(|cursor| cursor.put_number(&Number::new(value)));
            prop_assert_eq!(text, value.to_string());
        }
    }
}
