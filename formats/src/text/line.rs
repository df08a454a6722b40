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

    #[inline]
    pub(crate) fn cell(&mut self, value: &impl Cell) {
        self.out.push(b',');
        value.write(self);
    }

    #[inline]
    pub(crate) fn text(&mut self, text: &[u8]) {
        self.out.extend_from_slice(text);
    }

    #[inline]
    pub(super) fn decimal(&mut self, value: u64) {
        match u8::try_from(value) {
            Ok(digit @ ..10) => self.out.push(b'0' + digit),
            _ => self.text(itoa::Buffer::new().format(value).as_bytes()),
        }
    }

    /// Writes `value` in the base that has `bits` bits a digit.
    pub(super) fn digits(&mut self, value: u32, bits: u32) {
        for position in (0..=value.checked_ilog2().unwrap_or(0) / bits).rev() {
            self.out.push(b"0123456789abcdef"[(value >> (position * bits) & ((1 << bits) - 1)) as usize]);
        }
    }

    pub(super) fn stored(&self, name: Name) -> &'a [u8] {
        name.bytes(self.store)
    }
}
