//! Appends rows to a buffer.

use super::Cell;
use crate::InodeNo;
use crate::rows::{Dialect, Name, Row};

/// Writes the rows of one owner.
pub(crate) struct Line<'a> {
    pub(super) out: &'a mut Vec<u8>,
    store: &'a [u8],
    owner: InodeNo,
    dialect: Dialect,
    pub(super) rows: u64,
}

impl<'a> Line<'a> {
    pub(super) fn new(out: &'a mut Vec<u8>, dialect: Dialect, owner: InodeNo, store: &'a [u8]) -> Self {
        Self { out, store, owner, dialect, rows: 0 }
    }

    pub(crate) fn is_full(&self) -> bool {
        self.dialect == Dialect::Full
    }

    pub(super) fn row<R: Row>(&mut self, row: &R) {
        self.row_with::<R>(|line| row.write(line));
    }

    /// Writes a row of type `R` whose cells come from `cells`.
    #[inline]
    pub(super) fn row_with<R: Row>(&mut self, cells: impl FnOnce(&mut Self)) {
        self.text(R::SCHEMA.name.as_bytes());
        if R::SCHEMA.owned {
            let owner = self.owner;
            self.cell(&owner);
        }
        cells(self);
        self.out.push(b'\n');
        self.rows += 1;
    }

    #[inline(always)]
    pub(crate) fn cell(&mut self, value: &impl Cell) {
        self.out.push(b',');
        value.write(self);
    }

    /// Writes short cells, of which one often repeats the one before, as an inode's times do.
    #[inline(always)]
    pub(crate) fn similar_cells<C: Cell + Copy + PartialEq, const N: usize>(&mut self, values: [C; N]) {
        const LONGEST: usize = 24;
        let (mut spelled, mut length) = ([0; LONGEST], 0);
        for (position, value) in values.iter().enumerate() {
            let start = self.out.len();
            if position > 0 && *value == values[position - 1] {
                self.text(&spelled);
            } else {
                self.cell(value);
                length = self.out.len() - start;
                self.text(&[0; LONGEST]);
                spelled.copy_from_slice(&self.out[start..][..LONGEST]);
            }
            self.out.truncate(start + length);
        }
    }

    #[inline]
    pub(crate) fn text(&mut self, text: &[u8]) {
        self.out.extend_from_slice(text);
    }

    #[inline(always)]
    pub(super) fn decimal(&mut self, value: u64) {
        match value {
            ..10 => self.out.push(b'0' + value as u8),
            10..100 => self.text(&[b'0' + value as u8 / 10, b'0' + value as u8 % 10]),
            _ => self.long_decimal(value),
        }
    }

    fn long_decimal(&mut self, value: u64) {
        const EIGHT_DIGITS: u64 = 100_000_000;
        if value >= EIGHT_DIGITS {
            self.decimal(value / EIGHT_DIGITS);
        }
        self.eight_digits(value % EIGHT_DIGITS, value < EIGHT_DIGITS);
    }

    /// Splits `value` into halves, quarters and digits in one word, so that it is appended by one store.
    #[inline]
    fn eight_digits(&mut self, value: u64, trim_zeros: bool) {
        let halves = (value / 10_000) | ((value % 10_000) << 32);
        let hundreds = ((halves * 10_486) >> 20) & 0x7f_0000_007f;
        let quarters = hundreds | ((halves - hundreds * 100) << 16);
        let tens = ((quarters * 103) >> 10) & 0x000f_000f_000f_000f;
        let digits = tens | ((quarters - tens * 10) << 8);
        let zeros = if trim_zeros { digits.trailing_zeros() / 8 } else { 0 };
        self.text(&((digits | 0x3030_3030_3030_3030) >> (zeros * 8)).to_le_bytes());
        self.out.truncate(self.out.len() - zeros as usize);
    }

    /// Writes `value` in the base that has `bits` bits a digit.
    #[inline]
    pub(super) fn digits(&mut self, value: u32, bits: u32) {
        for position in (0..=value.checked_ilog2().unwrap_or(0) / bits).rev() {
            self.out.push(b"0123456789abcdef"[(value >> (position * bits) & ((1 << bits) - 1)) as usize]);
        }
    }

    pub(super) fn stored(&self, name: Name) -> &'a [u8] {
        name.bytes(self.store)
    }
}
