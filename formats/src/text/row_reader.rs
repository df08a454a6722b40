//! Finds where rows begin and end, what type and owner each has, and reads their cells.

use std::ops::Range;

use super::line_ends::{LineEnds, line_end};
use crate::cell::{
    Cells, Context, NotPlain, PlainCells, RecentCells, RowError, SplitCells, Splitter, is_padding,
};
use crate::ext::dirent::{EXT4_NAME_LEN, HEADER_SIZE};
use crate::rows::{Dialect, FromCells, RowType, UnreadRow};
use crate::{Convert, InodeNo, ReadError};

/// How many cells the classic row of a file or directory has.
const CLASSIC_INODE_CELLS: usize = 27;

/// How a file spells its rows.
#[derive(Clone, Copy, Debug)]
pub(super) struct Syntax {
    pub delimiter: u8,
    pub dialect: Dialect,
}

/// A stretch of a dump, and how far it has been read.
pub(super) struct Text<'a> {
    pub bytes: &'a [u8],
    pub position: usize,
    /// The number of the line that starts there.
    pub line: u64,
    line_ends: LineEnds,
}

impl<'a> Text<'a> {
    pub fn new(bytes: &'a [u8], first_line: u64) -> Self {
        Self {
            bytes,
            position: 0,
            line: first_line,
            line_ends: LineEnds::default(),
        }
    }
}

/// One row before its cells are read, or a line that is no row.
#[derive(Default)]
pub(super) struct RawRow<'a> {
    /// Where it is in the text, with its line end.
    pub span: Range<usize>,
    pub line: u64,
    /// All of it but the line end.
    pub text: &'a [u8],
    pub row_type: Option<RowType>,
    /// None if the row has an owner's cell that cannot be read; 0 if it has no such cell.
    owner: Option<InodeNo>,
    /// Where its own cells start in `text`, if all before them is spelled as fsaudit writes it.
    plain_from: Option<usize>,
}

/// Reads one row after another.
pub(super) struct RowReader {
    syntax: Syntax,
    /// Holds the cells of the current row, unless that started as a plain one.
    splitter: Splitter,
    recent: RecentCells,
}

impl RowReader {
    pub fn new(syntax: Syntax) -> Self {
        Self {
            syntax,
            splitter: Splitter::new(syntax.delimiter),
            recent: RecentCells::default(),
        }
    }

    pub fn next_row<'a>(&mut self, text: &mut Text<'a>) -> Option<RawRow<'a>> {
        let mut row = RawRow::default();
        self.advance(text, &mut row).then_some(row)
    }

    /// Makes `row` the next one, and says whether there is one. To return it would take as long as
    /// to find it, since a copy must wait for the fields that have just been stored.
    #[inline(always)]
    pub fn advance<'a>(&mut self, text: &mut Text<'a>, row: &mut RawRow<'a>) -> bool {
        let start = text.position;
        if start >= text.bytes.len() {
            return false;
        }
        let end = text.line_ends.next(text.bytes, start);
        self.classify(text, end, row);
        if row.row_type == Some(RowType::Dirent)
            && self.syntax.dialect == Dialect::Classic
            && let Some(later_end) = self.end_of_long_name(text, end)
        {
            self.classify(text, later_end, row);
            text.line += memchr::memchr_iter(b'\n', &text.bytes[end..later_end])
                .count()
                .to_u64();
        }
        text.position = row.span.end;
        text.line += 1;
        true
    }

    /// Makes `row` the one from the text's position to `end`.
    #[inline(always)]
    fn classify<'a>(&mut self, text: &Text<'a>, end: usize, row: &mut RawRow<'a>) {
        let line = &text.bytes[text.position..end];
        *row = RawRow {
            span: text.position..text.bytes.len().min(end + 1),
            line: text.line,
            text: line.strip_suffix(b"\r").unwrap_or(line),
            row_type: None,
            owner: Some(InodeNo::NONE),
            plain_from: None,
        };
        if self.classify_plain(row).is_none() {
            self.classify_split(row);
        }
    }

    #[inline(always)]
    fn classify_plain(&mut self, row: &mut RawRow<'_>) -> Option<()> {
        if self.syntax.delimiter != b',' {
            return None;
        }
        let (row_type, mut rest) = split_plain_type(row.text)?;
        if row_type.is_owned() {
            let store = &mut Vec::new();
            let mut cells = self.plain_cells(rest, store);
            row.owner = Some(cells.column("inode").ok()?);
            rest = &rest[rest.len() - cells.rest().len()..];
        }
        row.row_type = Some(row_type);
        row.plain_from = Some(row.text.len() - rest.len());
        Some(())
    }

    #[inline(never)]
    fn classify_split(&mut self, row: &mut RawRow<'_>) {
        self.splitter.split(row.text);
        let store = &mut Vec::new();
        let mut cells = self.splitter.cells(row.text, self.context(store));
        row.row_type = cells.take_text().and_then(RowType::named);
        if row.row_type.is_some_and(RowType::is_owned) {
            row.owner = cells.column("inode").ok();
        }
    }

    #[inline(always)]
    fn context<'a>(&self, store: &'a mut Vec<u8>) -> Context<'a> {
        Context {
            dialect: self.syntax.dialect,
            store,
        }
    }

    #[inline(always)]
    fn plain_cells<'a>(&'a mut self, text: &'a [u8], store: &'a mut Vec<u8>) -> PlainCells<'a> {
        PlainCells::new(text, self.context(store), &mut self.recent)
    }

    /// A classic name may hold line feeds. It does if its stated length runs past `end` and leads
    /// to a closing quote at the end of a later line, and the record has room for it.
    #[inline(never)]
    fn end_of_long_name(&self, text: &Text<'_>, end: usize) -> Option<usize> {
        let line = &text.bytes[text.position..end];
        let opening = memchr::memchr(b'\'', line)?;
        let mut numbers = numbers_from_the_end(&line[..opening]);
        let name_length = numbers.next()?;
        let closing = (text.position + opening + 1).saturating_add(name_length);
        if closing <= end || name_length > EXT4_NAME_LEN || text.bytes.get(closing) != Some(&b'\'')
        {
            return None;
        }
        let record_length = numbers.next()?;
        let later_end = line_end(text.bytes, closing);
        let ends_row = is_padding(&text.bytes[closing + 1..later_end], self.syntax.delimiter);
        (ends_row && record_length >= HEADER_SIZE + name_length).then_some(later_end)
    }

    /// The inode that the current row belongs to; none if it is about the volume.
    #[inline(always)]
    pub fn owner(&mut self, row: &RawRow<'_>) -> Result<InodeNo, ReadError> {
        match row.owner {
            Some(owner) => Ok(owner),
            None => self.owner_again(row),
        }
    }

    /// Reads the owner's cell once more, this time for the error.
    #[cold]
    fn owner_again(&mut self, row: &RawRow<'_>) -> Result<InodeNo, ReadError> {
        let store = &mut Vec::new();
        let mut cells = self.splitter.cells(row.text, self.context(store));
        cells.take_text();
        cells
            .column("inode")
            .map_err(|error| self.refuse(row, &error))
    }

    /// The cells of the current row. Names in them go to `store`.
    #[inline(always)]
    pub fn cells<'a>(&'a mut self, row: &'a RawRow<'_>, store: &'a mut Vec<u8>) -> impl UnreadRow {
        Unread {
            reader: self,
            row,
            store,
        }
    }

    /// Reads all cells of the current row, which has no name among them.
    #[inline(always)]
    pub fn read<R: FromCells>(&mut self, row: &RawRow<'_>) -> Result<R, ReadError> {
        let mut value = R::default();
        let read = self.cells(row, &mut Vec::new()).read(&mut value);
        read.map_err(|error| self.refuse(row, &error))?;
        Ok(value)
    }

    /// What the current line, which is no row, would be called if it were one of a later version.
    pub fn unknown_type(&self, row: &RawRow<'_>) -> Option<String> {
        let store = &mut Vec::new();
        let mut cells = self.splitter.cells(row.text, self.context(store));
        let name = cells.take_text()?;
        let is_name_byte = |byte: &u8| matches!(byte, b'A'..=b'Z' | b'0'..=b'9' | b'_');
        let is_name = name.first()?.is_ascii_uppercase() && name.iter().all(is_name_byte);
        (is_name && !cells.is_exhausted()).then(|| String::from_utf8_lossy(name).into_owned())
    }

    /// Words `error` for the current row.
    #[cold]
    pub fn refuse(&mut self, row: &RawRow<'_>, error: &RowError) -> ReadError {
        let name = row.row_type.map_or("", |row_type| row_type.schema().name);
        let mut cause = format!("the {name} row {error}");
        if row.row_type == Some(RowType::Inode) && self.syntax.dialect == Dialect::Classic {
            self.splitter.split(row.text);
            let count = self
                .splitter
                .cells(row.text, self.context(&mut Vec::new()))
                .count();
            if count != CLASSIC_INODE_CELLS {
                cause += &format!(
                    " (it has {count} fields; a file or directory has {CLASSIC_INODE_CELLS})"
                );
            }
        }
        ReadError::Malformed {
            line: row.line,
            cause,
        }
    }
}

/// The type that `line` starts with before a comma, and what follows that.
#[inline(always)]
fn split_plain_type(line: &[u8]) -> Option<(RowType, &[u8])> {
    // Nearly all rows are of these types.
    const COMMON: [(&[u8], RowType); 8] = [
        (b"INODE,", RowType::Inode),
        (b"DIRENT,", RowType::Dirent),
        (b"EXTENT,", RowType::Extent),
        (b"XATTR,", RowType::Xattr),
        (b"BFREE,", RowType::FreeBlocks),
        (b"IFREE,", RowType::FreeInodes),
        (b"DELETED,", RowType::Deleted),
        (b"SYMLINK,", RowType::Symlink),
    ];
    for (start, row_type) in COMMON {
        if let Some(rest) = line.strip_prefix(start) {
            return Some((row_type, rest));
        }
    }
    let comma = memchr::memchr(b',', line)?;
    Some((RowType::named(&line[..comma])?, &line[comma + 1..]))
}

fn numbers_from_the_end(text: &[u8]) -> impl Iterator<Item = usize> {
    let runs = text
        .rsplit(|byte| !byte.is_ascii_digit())
        .filter(|digits| !digits.is_empty());
    runs.map_while(|digits| str::from_utf8(digits).ok()?.parse().ok())
}

struct Unread<'a, 'text> {
    reader: &'a mut RowReader,
    row: &'a RawRow<'text>,
    store: &'a mut Vec<u8>,
}

impl UnreadRow for Unread<'_, '_> {
    #[inline(always)]
    fn read(self, value: &mut impl FromCells) -> Result<(), RowError> {
        if let Some(start) = self.row.plain_from {
            let cells = &mut self.reader.plain_cells(&self.row.text[start..], self.store);
            let read: Result<(), NotPlain> = read_all(value, cells);
            if read.is_ok() {
                return Ok(());
            }
            self.reader.splitter.split(self.row.text);
        }
        self.read_split(value)
    }
}

impl Unread<'_, '_> {
    #[inline(never)]
    fn read_split<R: FromCells>(self, value: &mut R) -> Result<(), RowError> {
        let context = self.reader.context(self.store);
        let mut cells: SplitCells<'_> = self.reader.splitter.cells(self.row.text, context);
        // The type and the owner have been read.
        cells.take_text();
        if self.row.row_type.is_some_and(RowType::is_owned) {
            cells.take_text();
        }
        *value = R::default();
        read_all(value, &mut cells)
    }
}

#[inline(always)]
fn read_all<C: Cells>(value: &mut impl FromCells, cells: &mut C) -> Result<(), C::Error> {
    value.read(cells)?;
    if cells.is_exhausted() {
        Ok(())
    } else {
        Err(RowError::Surplus.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rows::InodeRows;

    /// Reads `text`, which has rows of one inode.
    fn read(text: &str, dialect: Dialect) -> Result<InodeRows, String> {
        let mut reader = RowReader::new(Syntax {
            delimiter: b',',
            dialect,
        });
        let mut text = Text::new(text.as_bytes(), 1);
        let mut rows = InodeRows::default();
        let mut store = Vec::new();
        while let Some(row) = reader.next_row(&mut text) {
            rows.number = reader.owner(&row).map_err(|error| error.to_string())?;
            let added = rows.add(row.row_type.unwrap(), reader.cells(&row, &mut store));
            added.map_err(|error| reader.refuse(&row, &error).to_string())?;
        }
        rows.store = store;
        Ok(rows)
    }

    fn refusal(text: &str) -> String {
        read(text, Dialect::Full).unwrap_err()
    }

    #[test]
    fn a_row_that_ends_early_names_the_missing_cell() {
        assert_eq!(
            refusal("EXTENT,12,0,30,,"),
            "line 1: the EXTENT row ends before its `count` cell"
        );
    }

    #[test]
    fn a_row_that_goes_on_is_refused() {
        assert_eq!(
            refusal("TRANSLATOR,12,5,6"),
            "line 1: the TRANSLATOR row has cells after its last column"
        );
    }

    #[test]
    fn a_wrong_owner_is_quoted() {
        assert!(refusal("TRANSLATOR,x,5").contains("has `x` as its `inode`"));
    }

    #[test]
    fn a_second_row_must_agree_with_the_first() {
        assert!(
            refusal("TRANSLATOR,12,5\nTRANSLATOR,12,5\nTRANSLATOR,12,6").starts_with("line 3: ")
        );
    }

    #[test]
    fn a_classic_inode_that_lacks_pointers_has_its_cells_counted() {
        let said = read("INODE,12,f,644,0,0,1,d,d,d,0,0,1,2", Dialect::Classic).unwrap_err();
        assert!(
            said.contains("has 2 of its 15 block pointers (it has 14 fields;"),
            "{said}"
        );
    }

    #[test]
    fn a_row_that_is_respelled_only_in_its_last_cell_is_read() {
        let rows = read("SYMLINK,12,\"'a'\"", Dialect::Full).unwrap();
        assert_eq!(rows.bytes(rows.symlink.as_ref().unwrap().target), b"a");
    }

    #[test]
    fn a_classic_name_runs_over_lines_only_if_its_length_says_so() {
        let text = "DIRENT,2,0,12,12,3,'a\nb'\nDIRENT,2,12,13,12,9,'c'\n";
        let rows = read(text, Dialect::Classic).unwrap();
        let names: Vec<_> = rows
            .entries
            .iter()
            .map(|entry| rows.bytes(entry.name))
            .collect();
        assert_eq!(names, [&b"a\nb"[..], b"c"]);
    }
}
