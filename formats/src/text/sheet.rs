//! Appends rows to a buffer.

use super::line::{Cursor, Line, NUMBER_ROOM, Number};
use super::times::Times;
use crate::InodeNo;
use crate::rows::{Dialect, Row};

/// Text on its way out. It is used again and again.
#[derive(Default)]
pub(super) struct Sheet {
    /// The text, and then room for more.
    bytes: Vec<u8>,
    length: usize,
    times: Box<Times>,
}

impl Sheet {
    pub fn text(&self) -> &[u8] {
        &self.bytes[..self.length]
    }

    pub fn clear(&mut self) {
        self.length = 0;
    }

    #[inline]
    pub fn lines<'a>(&'a mut self, dialect: Dialect, owner: InodeNo, store: &'a [u8]) -> Lines<'a> {
        Lines {
            sheet: self,
            dialect,
            owner: Number::new(owner.0.into()),
            store,
            count: 0,
        }
    }
}

/// Writes the rows of one owner.
pub(super) struct Lines<'a> {
    sheet: &'a mut Sheet,
    dialect: Dialect,
    owner: Number,
    store: &'a [u8],
    pub count: u64,
}

impl Lines<'_> {
    #[inline(never)]
    pub fn row<R: Row>(&mut self, row: &R) {
        self.row_with(row, R::write);
    }

    /// Writes a row with the cells that `cells` picks.
    #[inline(always)]
    pub fn row_with<R: Row>(&mut self, row: &R, cells: impl FnOnce(&R, &mut Line<'_>)) {
        let Sheet {
            bytes,
            length,
            times,
        } = &mut *self.sheet;
        let needed = *length + R::SCHEMA.name.len() + NUMBER_ROOM + row.room();
        if bytes.len() < needed {
            bytes.resize(needed + (16 << 10), 0);
        }
        let text = Cursor::new(&mut bytes[*length..needed]);
        let mut line = Line {
            text,
            times,
            store: self.store,
            dialect: self.dialect,
        };
        line.text.put(R::SCHEMA.name.as_bytes());
        if R::SCHEMA.owned {
            line.text.put(b",");
            line.text.put_number(&self.owner);
        }
        cells(row, &mut line);
        line.text.put(b"\n");
        *length += line.text.length();
        self.count += 1;
    }
}
