//! The rows of a dump as text in one spelling, whether or not they make sense.
//!
//! The audit refuses a row of the wrong shape, and skips dates. To grade a dump, both must count.

use std::cmp::Ordering;
use std::fmt;

use rayon::slice::ParallelSliceMut;

use super::row_reader::{RowReader, Syntax};
use super::{ReadOptions, WriteError, encoding, write_classic, write_dump};
use crate::rows::{
    Cells, DATE_COLUMNS, Dialect, Edition, RowError, RowSource, RowType, parse_integer, parse_name,
};
use crate::{Budget, Convert, Device, Escaped, Metered, ReadError};

/// A row takes about so much memory, beside its text.
const HELD_PER_ROW: u64 = 48;
/// How much of a dump is read at once.
const CHUNK_BYTES: usize = 1 << 20;
/// A row that ends nearer than this to the end of a chunk may have a name that goes on.
const LOOKAHEAD_BYTES: usize = 4096;
/// What ends each cell of a row in memory. No cell holds one, since controls are escaped.
const CELL_END: char = '\n';
/// How much of a line that is no row is kept.
const KEPT_BYTES: usize = 200;

/// All rows of a dump but its `END`, sorted.
#[derive(Debug)]
pub struct LooseRows {
    rows: Vec<LooseRow>,
    dialect: Dialect,
}

/// A row, or a line that is none.
#[derive(Debug, PartialEq, Eq)]
pub struct LooseRow {
    row_type: Option<RowType>,
    /// The cells after the type, or the whole line.
    cells: Box<str>,
}

/// A column in which two rows differ.
pub struct DifferingCell<'a> {
    /// The type of both rows.
    pub row: &'static str,
    /// The column's name.
    pub column: &'static str,
    /// What the first row has there, unless it ends before.
    pub own: Option<&'a str>,
    /// What the second row has in the cell, if anything.
    pub other: Option<&'a str>,
}

/// The text of a dump of `source`.
pub fn dump_in_memory(source: &dyn RowSource, dialect: Dialect) -> Result<Vec<u8>, ReadError> {
    let mut text = Vec::new();
    let written = match dialect {
        Dialect::Classic => write_classic(source, Edition::default(), &mut text),
        Dialect::Full => write_dump(source, &mut text),
    };
    match written {
        Ok(_) => Ok(text),
        Err(WriteError::Read(error)) => Err(error),
        Err(WriteError::Output(error)) => Err(error.into()),
    }
}

impl LooseRows {
    /// Reads a dump in any spelling that the audit takes.
    pub fn read(device: &Metered<'_>, options: &ReadOptions) -> Result<Self, ReadError> {
        let (syntax, decoded) = encoding::decode(device, options.encoding.as_deref())?;
        Self::parse(
            decoded.as_deref().unwrap_or(device),
            syntax,
            device.budget(),
        )
    }

    /// The rows that a dump of `source` has.
    pub fn of(source: &dyn RowSource, dialect: Dialect) -> Result<Self, ReadError> {
        let syntax = Syntax::new(b',', dialect);
        Self::parse(&dump_in_memory(source, dialect)?, syntax, &source.budget())
    }

    fn parse(source: &dyn Device, mut syntax: Syntax, budget: &Budget) -> Result<Self, ReadError> {
        // The header may be anywhere, since a dump may have been sorted.
        syntax.dialect = Dialect::Classic;
        let mut dialect = Dialect::Classic;
        let mut count = 0;
        budget.may_hold(source.size())?;
        each_line(
            source,
            syntax,
            |row| row.skim(),
            |line| {
                count += 1;
                if line.row_type == Some(RowType::Header) {
                    dialect = Dialect::Full;
                }
                Ok(())
            },
        )?;
        budget.may_hold(source.size() + count * HELD_PER_ROW)?;

        syntax.dialect = dialect;
        let mut rows = Vec::with_capacity(count.to_usize());
        each_line(
            source,
            syntax,
            |row| row.advance(),
            |line| {
                let cells = match line.row_type {
                    Some(RowType::End) => return Ok(()),
                    None if line.is_blank() => return Ok(()),
                    None => {
                        let kept = &line.text[..line.text.len().min(KEPT_BYTES)];
                        format!("{}{CELL_END}", Escaped(kept))
                    }
                    Some(_) if dialect == Dialect::Full && str::from_utf8(line.text).is_err() => {
                        return Err(line.refuse(&RowError::NotUtf8));
                    }
                    Some(row_type) => respell(row_type, line.cells_from(1, &mut Vec::new())),
                };
                let (row_type, cells) = (line.row_type, cells.as_str().into());
                rows.push(LooseRow { row_type, cells });
                Ok(())
            },
        )?;
        rows.par_sort_unstable_by(|one, other| {
            one.order(other).then_with(|| one.cells.cmp(&other.cells))
        });
        Ok(Self { rows, dialect })
    }

    /// In the order of [`LooseRow::order`].
    pub fn rows(&self) -> &[LooseRow] {
        &self.rows
    }

    /// Which dialect the rows are in.
    pub fn dialect(&self) -> Dialect {
        self.dialect
    }
}

fn each_line(
    source: &dyn Device,
    syntax: Syntax,
    advance: fn(&mut RowReader<'_>) -> bool,
    mut visit: impl FnMut(&RowReader<'_>) -> Result<(), ReadError>,
) -> Result<(), ReadError> {
    let (mut offset, mut line) = (0, 1);
    let mut length = CHUNK_BYTES;
    while offset < source.size() {
        let chunk = source.read_up_to(offset, length)?;
        let is_last = offset + chunk.len().to_u64() == source.size();
        let mut row = RowReader::new(&chunk, line, syntax);
        let mut taken = 0;
        while advance(&mut row) && (is_last || row.span.end + LOOKAHEAD_BYTES <= chunk.len()) {
            (taken, line) = (row.span.end, row.lines.end);
            visit(&row)?;
        }
        offset += taken.to_u64();
        length = if taken == 0 { 2 * length } else { CHUNK_BYTES };
    }
    Ok(())
}

/// The cells, each with its [`CELL_END`].
fn respell(row_type: RowType, mut cells: Cells<'_>) -> String {
    let is_classic = cells.dialect == Dialect::Classic;
    let mut columns = row_type.schema().cell_names();
    let mut respelled = String::new();
    while let Some(text) = cells.take_text() {
        let column = columns.next().unwrap_or_default();
        let is_name = if is_classic {
            column == "name"
        } else {
            text.ends_with(b"'")
        };
        respelled += &if is_name && let Some(name) = parse_name(text, &mut cells) {
            format!("'{}'", Escaped(name.bytes(cells.store)))
        } else if DATE_COLUMNS.contains(&column)
            && let Some(date) = respell_date(text)
        {
            date
        } else if let Some(number) = parse_integer::<i128>(text) {
            number.to_string()
        } else {
            Escaped(text).to_string()
        };
        respelled.push(CELL_END);
    }
    respelled
}

/// Takes the month first or the year first, with any separators. Spreadsheets may drop the seconds.
fn respell_date(text: &[u8]) -> Option<String> {
    let text = str::from_utf8(text).ok()?.to_ascii_uppercase();
    let digits = text
        .split(|character: char| !character.is_ascii_digit())
        .filter(|digits| !digits.is_empty());
    let numbers: Vec<u32> = digits
        .map(|digits| digits.parse().ok())
        .collect::<Option<_>>()?;
    let (date, &[hour, minute, ref second @ ..]) = numbers.split_first_chunk()? else {
        return None;
    };
    let [month, day, year] = match *date {
        [year @ (1000..), month, day] => [month, day, year],
        in_order => in_order,
    };
    let hour = match (text.ends_with("AM"), text.ends_with("PM")) {
        (true, _) => hour % 12,
        (_, true) => hour % 12 + 12,
        _ => hour,
    };
    let seconds = second
        .first()
        .map(|second| format!(":{second:02}"))
        .unwrap_or_default();
    Some(format!(
        "{month:02}/{day:02}/{:02} {hour:02}:{minute:02}{seconds}",
        year % 100
    ))
}

impl LooseRow {
    fn cells(&self) -> impl Iterator<Item = &str> {
        // Cells are so short that a plain loop finds their ends sooner than a search does.
        self.cells.split_terminator([CELL_END])
    }

    fn key_cells(&self) -> impl Iterator<Item = &str> {
        self.cells()
            .take(self.row_type.map_or(1, RowType::key_cells))
    }

    /// The row's type and the cells that tell it from others, as in `INODE 2`.
    pub fn key(&self) -> String {
        let Some(row_type) = self.row_type else {
            return "no row".to_owned();
        };
        let mut words = vec![row_type.schema().name];
        words.extend(self.key_cells());
        words.join(" ")
    }

    /// Two rows are equal in this order if they are about the same thing.
    pub fn order(&self, other: &Self) -> Ordering {
        // A shorter number is a smaller one.
        let [own, others] = [self, other].map(|row| row.key_cells().map(|cell| (cell.len(), cell)));
        self.row_type
            .cmp(&other.row_type)
            .then_with(|| own.cmp(others))
    }

    /// A run of cells that only one of the rows has counts once.
    pub fn differing_cells<'a>(
        &'a self,
        other: &'a Self,
    ) -> impl Iterator<Item = DifferingCell<'a>> {
        let schema = self.row_type.map(RowType::schema);
        let columns = schema.into_iter().flat_map(|schema| {
            schema
                .cell_names()
                .chain(["surplus"])
                .map(|column| (schema.name, column))
        });
        let [mut own_cells, mut other_cells] = [self, other].map(Self::cells);
        let compared = match self.cells == other.cells {
            true => 0,
            false => self.cells().count().min(other.cells().count()) + 1,
        };
        let pairs = columns
            .take(compared)
            .map(move |(row, column)| DifferingCell {
                row,
                column,
                own: own_cells.next(),
                other: other_cells.next(),
            });
        pairs.filter(|cell| cell.own != cell.other && !cell.differs_only_in_precision())
    }
}

impl DifferingCell<'_> {
    fn differs_only_in_precision(&self) -> bool {
        let (Some(own), Some(other)) = (self.own, self.other) else {
            return false;
        };
        let lacks_seconds = |short: &str, long: &str| {
            short.contains(':')
                && long
                    .rsplit_once(':')
                    .is_some_and(|(start, _)| start == short)
        };
        DATE_COLUMNS.contains(&self.column)
            && (lacks_seconds(own, other) || lacks_seconds(other, own))
    }
}

impl fmt::Display for LooseRow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(row_type) = self.row_type {
            write!(f, "{},", row_type.schema().name)?;
        }
        f.write_str(&self.cells().collect::<Vec<_>>().join(","))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &[u8], delimiter: u8) -> LooseRows {
        let syntax = Syntax::new(delimiter, Dialect::Full);
        LooseRows::parse(&text.to_vec(), syntax, &Budget::default()).unwrap()
    }

    #[test]
    fn a_name_with_a_line_feed_is_one_row_wherever_a_chunk_ends() {
        let row = b"DIRENT,2,0,12,12,3,'a\nb'\n";
        let count = 2 * CHUNK_BYTES / row.len();
        let mut text = vec![b'x'; 3 * CHUNK_BYTES];
        text.push(b'\n');
        text.extend(row.repeat(count));
        let rows = parse(&text, b',').rows;
        assert_eq!(rows.len(), 1 + count);
        assert!(rows[1..].iter().all(|row| row.key() == "DIRENT 2 0"));
    }

    #[test]
    fn dates_get_one_spelling() {
        for text in [
            "08/07/17 17:58:47",
            "8/7/2017 5:58:47 PM",
            "2017-08-07T17:58:47",
        ] {
            assert_eq!(respell_date(text.as_bytes()).unwrap(), "08/07/17 17:58:47");
        }
        assert_eq!(respell_date(b"8/7/17 12:05 am").unwrap(), "08/07/17 00:05");
        assert_eq!(respell_date(b"1502128727"), None);
    }

    #[test]
    fn order_and_spelling_do_not_count() {
        let written = parse(b"BFREE,9\nBFREE,10\nDIRENT,2,0,2,12,3,'a,b'\n", b',');
        let saved = parse(
            b"dirent;2;0;2;12;3;'a;b';;\r\nBFREE;\"10\"\r\n;;\r\nBFREE; 9.0\r\n",
            b';',
        );
        assert_eq!(written.rows, saved.rows);
    }

    #[test]
    fn a_row_that_ends_early_differs_once() {
        let rows = parse(b"GROUP,0,64\nGROUP,0,64,24,17,7,3,4,5\n", b',').rows;
        let columns: Vec<_> = rows[0]
            .differing_cells(&rows[1])
            .map(|cell| cell.column)
            .collect();
        assert_eq!(columns, ["inodes"]);
    }
}
