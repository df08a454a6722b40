//! Spells rows as the lines of a dump.

use std::io::{self, Write};

use super::stream::Buffer;
use crate::InodeNo;
use crate::cell::{Cursor, Line, NUMBER_ROOM, RecentCells, TimeCache};
use crate::rows::{Dialect, Row, RowSink};

/// When the buffer has to grow, it takes this much more than it needs.
const GROWTH: usize = 16 << 10;

/// Text on its way out. It is used again and again.
pub(super) struct TextBuffer {
    dialect: Dialect,
    /// The text, and then room for more.
    bytes: Vec<u8>,
    length: usize,
    rows: u64,
    times: Box<TimeCache>,
    recent: RecentCells,
}

impl TextBuffer {
    pub fn new(dialect: Dialect) -> Self {
        Self {
            dialect,
            bytes: Vec::new(),
            length: 0,
            rows: 0,
            times: Box::default(),
            recent: RecentCells::default(),
        }
    }

    pub fn drain_to(&mut self, out: &mut dyn Write) -> io::Result<()> {
        out.write_all(&self.bytes[..self.length])?;
        self.length = 0;
        self.rows = 0;
        Ok(())
    }

    #[inline]
    pub fn lines<'a>(&'a mut self, owner: InodeNo, store: &'a [u8]) -> Lines<'a> {
        Lines {
            buffer: self,
            owner,
            store,
        }
    }
}

impl Buffer for TextBuffer {
    #[inline]
    fn rows_of<'a>(&'a mut self, owner: InodeNo, store: &'a [u8]) -> impl RowSink + 'a {
        self.lines(owner, store)
    }

    fn row_count(&self) -> u64 {
        self.rows
    }
}

/// Writes the rows of one owner.
pub(super) struct Lines<'a> {
    buffer: &'a mut TextBuffer,
    owner: InodeNo,
    store: &'a [u8],
}

impl RowSink for Lines<'_> {
    #[inline(never)]
    fn row<R: Row>(&mut self, row: &R) {
        self.row_with(
            row,
            #[inline(always)]
            |line| row.write(line),
        );
    }
}

impl Lines<'_> {
    /// Writes a row whose cells `write_cells` picks.
    #[inline(always)]
    pub fn row_with<R: Row>(&mut self, row: &R, write_cells: impl FnOnce(&mut Line<'_>)) {
        let buffer = &mut *self.buffer;
        let needed = buffer.length + R::SCHEMA.name.len() + NUMBER_ROOM + row.room();
        if buffer.bytes.len() < needed {
            buffer.bytes.resize(needed + GROWTH, 0);
        }
        let mut line = Line {
            text: Cursor::new(&mut buffer.bytes[buffer.length..needed]),
            times: &mut buffer.times,
            recent: &mut buffer.recent,
            store: self.store,
            dialect: buffer.dialect,
        };
        line.text.put(R::SCHEMA.name.as_bytes());
        if R::SCHEMA.owned {
            line.text.put(b",");
            line.text.decimal(self.owner.0.into());
        }
        write_cells(&mut line);
        line.text.put(b"\n");
        buffer.length += line.text.length();
        buffer.rows += 1;
    }
}
