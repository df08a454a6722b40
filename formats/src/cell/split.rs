//! Reads cells however a spreadsheet has delimited, quoted or padded them.

use std::io::{self, SeekFrom};

use csv::{ByteRecord, Position, Terminator};

use super::names;
use super::syntax::Context;

/// Splits one row after another into cells.
pub(crate) struct Splitter {
    delimiter: u8,
    /// Made on first use, since that takes longer than to read a small dump.
    reader: Option<Box<csv::Reader<io::Cursor<Vec<u8>>>>>,
    cells: ByteRecord,
}

impl Splitter {
    pub fn new(delimiter: u8) -> Self {
        Self {
            delimiter,
            reader: None,
            cells: ByteRecord::new(),
        }
    }

    #[inline(never)]
    pub fn split(&mut self, row: &[u8]) {
        let reader = self.reader.get_or_insert_with(|| {
            let mut builder = csv::ReaderBuilder::new();
            builder
                .delimiter(self.delimiter)
                .terminator(Terminator::Any(b'\n'));
            builder.has_headers(false).flexible(true);
            Box::new(builder.from_reader(io::Cursor::default()))
        });
        let input = reader.get_mut().get_mut();
        input.clear();
        input.extend_from_slice(row);
        let rewound = reader.seek_raw(SeekFrom::Start(0), Position::new());
        if rewound
            .and_then(|()| reader.read_byte_record(&mut self.cells))
            .is_err()
        {
            self.cells.clear();
        }
    }

    /// The cells of `row`, which must be the last that was split.
    pub fn cells<'a>(&'a self, row: &'a [u8], context: Context<'a>) -> SplitCells<'a> {
        let last_filled = self.cells.iter().rposition(|cell| !trim(cell).is_empty());
        SplitCells {
            row,
            delimiter: self.delimiter,
            cells: &self.cells,
            next: 0,
            count: last_filled.map_or(0, |last| last + 1),
            context,
        }
    }
}

/// Takes off space, and quotes that `csv` left because space came before them.
fn trim(cell: &[u8]) -> &[u8] {
    match cell.trim_ascii() {
        [b'"', quoted @ .., b'"'] => quoted.trim_ascii(),
        bare => bare,
    }
}

/// The cells of one row that are still to be read.
pub(crate) struct SplitCells<'a> {
    row: &'a [u8],
    delimiter: u8,
    cells: &'a ByteRecord,
    next: usize,
    /// Without the empty cells at the end.
    count: usize,
    pub context: Context<'a>,
}

impl<'a> SplitCells<'a> {
    /// How many cells the whole row has.
    pub fn count(&self) -> usize {
        self.count
    }

    pub fn peek(&self) -> Option<&'a [u8]> {
        (self.next < self.count).then(|| trim(&self.cells[self.next]))
    }

    pub fn take_text(&mut self) -> Option<&'a [u8]> {
        let cell = self.peek()?;
        self.next += 1;
        Some(cell)
    }

    pub(super) fn clear(&mut self) {
        self.next = self.count;
    }

    /// The cell that was taken last.
    pub fn previous(&self) -> Option<&'a [u8]> {
        self.cells.get(self.next.checked_sub(1)?).map(trim)
    }

    /// A classic name, which is the rest of its row.
    pub fn take_raw_name(&mut self, stated_length: usize) -> Option<Vec<u8>> {
        let pieces: Vec<_> = self.cells.iter().take(self.count).skip(self.next).collect();
        self.clear();
        // The name is not CSV: as a dumper wrote it, any double quotes in it are its own.
        let opening = memchr::memmem::find(self.row, &[self.delimiter, b'\'']);
        let as_written = opening.and_then(|at| {
            names::raw_of_length(&self.row[at + 1..], stated_length, self.delimiter)
        });
        match as_written {
            Some(name) => Some(name.to_vec()),
            None => names::raw_from_pieces(&pieces, stated_length),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cell::Dialect;

    fn cells_of(splitter: &mut Splitter, row: &str) -> Vec<String> {
        splitter.split(row.as_bytes());
        let context = Context {
            dialect: Dialect::Full,
            store: &mut Vec::new(),
        };
        let mut cells = splitter.cells(row.as_bytes(), context);
        let texts = std::iter::from_fn(|| cells.take_text());
        texts
            .map(|text| String::from_utf8_lossy(text).into_owned())
            .collect()
    }

    #[test]
    fn quotes_space_and_empty_cells_at_the_end_are_dropped() {
        let cells = cells_of(&mut Splitter::new(b';'), r#""a;""b"; 1 ; "2";;"";"#);
        assert_eq!(cells, [r#"a;"b"#, "1", "2"]);
    }

    #[test]
    fn an_open_quote_does_not_reach_into_the_next_row() {
        let mut splitter = Splitter::new(b',');
        assert_eq!(cells_of(&mut splitter, "\"a,b"), ["a,b"]);
        assert_eq!(cells_of(&mut splitter, "c,d"), ["c", "d"]);
    }
}
