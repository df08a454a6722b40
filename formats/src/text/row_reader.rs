//! The one reader of rows. The `csv` crate splits each line, and only a raw name of the classic
//! dialect goes on over several.

use std::io::{self, Read};
use std::ops::Range;

use csv::{ByteRecord, ReaderBuilder, Terminator};

use crate::ext::dirent::{EXT4_NAME_LEN, HEADER_SIZE};
use crate::rows::{Cells, Dialect, FromCells, RowError, RowType, is_padding, parse_integer};
use crate::{Convert, InodeNo, ReadError};

/// How many cells the classic row of a file or directory has.
const CLASSIC_INODE_CELLS: usize = 27;
/// The type and the owner of a row usually lie within so many bytes.
const HEAD_BYTES: usize = 24;

/// How a file spells its rows.
#[derive(Clone, Copy, Debug)]
pub(super) struct Syntax {
    pub delimiter: u8,
    /// A line feed, unless the file has only carriage returns.
    pub line_end: u8,
    pub dialect: Dialect,
    /// See [`ReadOptions::exact_names`](super::ReadOptions::exact_names).
    pub exact_names: bool,
}

impl Syntax {
    /// With lines that end in a line feed.
    pub fn new(delimiter: u8, dialect: Dialect) -> Self {
        Self {
            delimiter,
            line_end: b'\n',
            dialect,
            exact_names: false,
        }
    }
}

/// Gives the `csv` crate one line. If a quote is still open after that, it is closed, so that a stray
/// one cannot swallow the rows that follow.
struct OneLine<'a>(Option<&'a [u8]>);

impl Read for OneLine<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(rest) = &mut self.0 else {
            return b"\"\n".as_slice().read(buffer);
        };
        let length = rest.read(buffer)?;
        if length == buffer.len() {
            return Ok(length);
        }
        buffer[length] = b'\n';
        self.0 = None;
        Ok(length + 1)
    }
}

/// Reads the rows of a text, one after another. Its fields describe the current one.
pub(super) struct RowReader<'a> {
    syntax: Syntax,
    bytes: &'a [u8],
    csv: csv::Reader<OneLine<'a>>,
    record: ByteRecord,
    /// Where the row is in the text, with its line end. The next row starts after it.
    pub span: Range<usize>,
    /// The number of the row's first line, and that of the line after the row.
    pub lines: Range<u64>,
    /// All of the row but its line end.
    pub text: &'a [u8],
    /// None for a line that is no row.
    pub row_type: Option<RowType>,
    /// None if its cell cannot be read, and 0 if the row has no such cell.
    owner: Option<InodeNo>,
}

impl<'a> RowReader<'a> {
    pub fn new(bytes: &'a [u8], first_line: u64, syntax: Syntax) -> Self {
        let mut builder = ReaderBuilder::new();
        builder
            .delimiter(syntax.delimiter)
            .terminator(Terminator::Any(b'\n'));
        Self {
            syntax,
            bytes,
            csv: builder
                .has_headers(false)
                .flexible(true)
                .from_reader(OneLine(None)),
            record: ByteRecord::new(),
            span: 0..0,
            lines: first_line..first_line,
            text: &[],
            row_type: None,
            owner: None,
        }
    }

    /// Makes the next row the one at `position`, which is in that line.
    pub fn seek(&mut self, position: usize, line: u64) {
        (self.span.end, self.lines.end) = (position, line);
    }

    /// Goes to the next row, and says whether there is one.
    pub fn advance(&mut self) -> bool {
        self.advance_splitting(usize::MAX)
    }

    /// Like [`RowReader::advance`], but of a row that has an owner, later cells may be left unsplit.
    pub fn skim(&mut self) -> bool {
        let has_row = self.advance_splitting(HEAD_BYTES);
        let has_owner = self.record.len() > 2 && self.owner.is_some_and(|it| it != InodeNo::NONE);
        if has_row && !has_owner && self.text.len() > HEAD_BYTES {
            self.split(usize::MAX);
        }
        has_row
    }

    fn advance_splitting(&mut self, most: usize) -> bool {
        let start = self.span.end;
        if start >= self.bytes.len() {
            return false;
        }
        self.lines = self.lines.end..self.lines.end + 1;
        let end = self.line_end(start);
        self.end_at(start, end);
        self.split(most);
        if self.syntax.dialect == Dialect::Classic
            && self.row_type == Some(RowType::Dirent)
            && let Some(later_end) = self.end_of_long_name(start, end)
        {
            let further = memchr::memchr_iter(self.syntax.line_end, &self.bytes[end..later_end]);
            self.lines.end += further.count().to_u64();
            self.end_at(start, later_end);
        }
        true
    }

    fn line_end(&self, from: usize) -> usize {
        let length = memchr::memchr(self.syntax.line_end, &self.bytes[from..]);
        length.map_or(self.bytes.len(), |length| from + length)
    }

    fn end_at(&mut self, start: usize, end: usize) {
        self.span = start..self.bytes.len().min(end + 1);
        let line = &self.bytes[start..end];
        let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
        self.text = line.strip_suffix(b"\r").unwrap_or(line);
    }

    /// Splits no more than so many bytes of the row.
    fn split(&mut self, most: usize) {
        let mut line = &self.text[..self.text.len().min(most)];
        // A line feed would end the record early, and leave the rest for the next one.
        if self.syntax.line_end != b'\n' || self.lines.end - self.lines.start > 1 {
            line = line.split(|&byte| byte == b'\n').next().unwrap_or(line);
        }
        *self.csv.get_mut() = OneLine(Some(line));
        if line.is_empty() || self.csv.read_byte_record(&mut self.record).is_err() {
            self.record.clear();
        }
        let store = &mut Vec::new();
        let mut cells = self.cells_from(0, store);
        let row_type = cells.take_text().and_then(RowType::named);
        let is_owned = row_type.is_some_and(RowType::is_owned);
        self.owner = if is_owned {
            cells.take_text().and_then(parse_integer).map(InodeNo)
        } else {
            Some(InodeNo::NONE)
        };
        self.row_type = row_type;
    }

    /// A classic name may hold line feeds. It does if its stated length runs past `end` and leads
    /// to a closing quote at the end of a later line, and the record has room for it.
    fn end_of_long_name(&self, start: usize, end: usize) -> Option<usize> {
        let line = &self.bytes[start..end];
        let opening = memchr::memchr(b'\'', line)?;
        let runs = line[..opening].rsplit(|byte| !byte.is_ascii_digit());
        let mut numbers = runs
            .filter(|digits| !digits.is_empty())
            .map_while(parse_integer::<usize>);
        let name_length = numbers.next()?;
        let closing = (start + opening + 1).saturating_add(name_length);
        if closing <= end || name_length > EXT4_NAME_LEN || self.bytes.get(closing) != Some(&b'\'')
        {
            return None;
        }
        let record_length = numbers.next()?;
        let later_end = self.line_end(closing);
        let ends_row = is_padding(&self.bytes[closing + 1..later_end], self.syntax.delimiter);
        (ends_row && record_length >= HEADER_SIZE + name_length).then_some(later_end)
    }

    /// The cells from that position on. Names in them go to `store`.
    pub fn cells_from<'b>(&'b self, next: usize, store: &'b mut Vec<u8>) -> Cells<'b> {
        let Syntax {
            delimiter,
            dialect,
            exact_names,
            ..
        } = self.syntax;
        Cells {
            text: self.text,
            delimiter,
            record: &self.record,
            next,
            dialect,
            exact_names,
            store,
        }
    }

    /// The inode that the row belongs to; none if it is about the volume, or is no row.
    #[inline]
    pub fn owner(&self) -> Result<InodeNo, ReadError> {
        if let Some(owner) = self.owner {
            return Ok(owner);
        }
        let owner = self.cells_from(1, &mut Vec::new()).take("inode");
        owner.map_err(|error| self.refuse(&error))
    }

    /// Has `read` take the cells after the row's type and owner.
    #[inline]
    pub fn read_with(
        &self,
        store: &mut Vec<u8>,
        read: impl FnOnce(&mut Cells<'_>) -> Result<(), RowError>,
    ) -> Result<(), ReadError> {
        let first = 1 + usize::from(self.row_type.is_some_and(RowType::is_owned));
        read(&mut self.cells_from(first, store)).map_err(|error| self.refuse(&error))
    }

    /// Reads all cells of a row that has no name among them.
    pub fn read<R: FromCells>(&self) -> Result<R, ReadError> {
        let mut value = R::default();
        self.read_with(&mut Vec::new(), |cells| value.read_all(cells))?;
        Ok(value)
    }

    /// Whether the line holds nothing but empty cells.
    pub fn is_blank(&self) -> bool {
        is_padding(self.text, self.syntax.delimiter)
    }

    /// What the line, which is no row, would be called if it were one of a later version.
    pub fn unknown_type(&self) -> Option<String> {
        let store = &mut Vec::new();
        let mut cells = self.cells_from(0, store);
        let name = cells.take_text()?;
        let is_name_byte = |byte: &u8| matches!(byte, b'A'..=b'Z' | b'0'..=b'9' | b'_');
        let is_name = name.first()?.is_ascii_uppercase() && name.iter().all(is_name_byte);
        (is_name && !cells.is_exhausted()).then(|| String::from_utf8_lossy(name).into_owned())
    }

    /// Words `error` for the row.
    #[cold]
    pub fn refuse(&self, error: &RowError) -> ReadError {
        let line = self.lines.start;
        if *error == RowError::NotUtf8 {
            return ReadError::NotUtf8 { line };
        }
        let name = self.row_type.map_or("", |row_type| row_type.schema().name);
        let mut cause = format!("the {name} row {error}");
        let count = self.cells_from(0, &mut Vec::new()).count();
        let is_classic = self.syntax.dialect == Dialect::Classic;
        if is_classic && self.row_type == Some(RowType::Inode) && count != CLASSIC_INODE_CELLS {
            cause +=
                &format!(" (it has {count} fields; a file or directory has {CLASSIC_INODE_CELLS})");
        }
        ReadError::Malformed { line, cause }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rows::InodeRows;

    /// Reads `text`, which has rows of one inode.
    fn read(text: &str, dialect: Dialect) -> Result<InodeRows, String> {
        let syntax = Syntax::new(b',', dialect);
        let mut reader = RowReader::new(text.as_bytes(), 1, syntax);
        let mut rows = InodeRows::default();
        let mut store = Vec::new();
        while reader.advance() {
            let Some(row_type) = reader.row_type else {
                continue;
            };
            rows.number = reader.owner().map_err(|error| error.to_string())?;
            let added = reader.read_with(&mut store, |cells| rows.add(row_type, cells));
            added.map_err(|error| error.to_string())?;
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

    #[test]
    fn an_open_quote_does_not_reach_into_the_next_row() {
        let rows = read(
            "a \"title,\"of\n\n\"\nTRANSLATOR,12,\"5\nSYMLINK, 12 , \"'a'\",,\"\",",
            Dialect::Full,
        )
        .unwrap();
        assert_eq!(rows.translator.as_ref().unwrap().block.0, 5);
        assert_eq!(rows.bytes(rows.symlink.as_ref().unwrap().target), b"a");
    }

    #[test]
    fn a_name_may_lack_its_opening_quote_but_not_its_closing_one() {
        let rows = read("DIRENT,2,0,12,12,3,a,b'", Dialect::Classic).unwrap();
        assert_eq!(rows.bytes(rows.entries[0].name), b"a,b");
        assert!(refusal("SYMLINK,12,'host").contains("must be a name in single quotes"));
    }

    #[test]
    fn a_raw_name_is_not_cut_by_a_wrong_length() {
        for text in ["DIRENT,2,0,12,12,1,'a'b'", "DIRENT,2,0,12,12,3,'a'b',,"] {
            let rows = read(text, Dialect::Classic).unwrap();
            assert_eq!(rows.bytes(rows.entries[0].name), b"a'b");
        }
    }
}
