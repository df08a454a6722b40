//! Any row of any type is written as it was read, from fsaudit's spelling and from a spreadsheet's.

use proptest::prelude::*;

use super::row_reader::{RowReader, Syntax};
use super::write_dump;
use crate::rows::*;
use crate::{Convert, InodeNo, Layout, ReadError, Uuid, escape_for_cell};

/// What one cell is made from. Its type takes whichever of these it can.
#[derive(Clone, Debug)]
struct Draw {
    number: i128,
    bytes: Vec<u8>,
    uuid: [u8; 16],
    features: [u32; 3],
}

fn draw() -> impl Strategy<Value = Draw> {
    let number =
        (any::<u64>(), 0..64_u32, any::<bool>()).prop_map(
            |(bits, shift, is_signed)| match is_signed {
                true => i128::from(bits.cast_signed() >> shift),
                false => i128::from(bits >> shift),
            },
        );
    let bytes = proptest::collection::vec(any::<u8>(), 0..12);
    (number, bytes, any::<[u8; 16]>(), any::<[u32; 3]>()).prop_map(
        |(number, bytes, uuid, features)| Draw {
            number,
            bytes,
            uuid,
            features,
        },
    )
}

impl Draw {
    /// Spellings for a cell that must be `expected`. Numbers come with ever fewer bits, until one fits.
    fn spellings(&self, expected: &str) -> Vec<String> {
        let quoted = |name: &[u8]| format!("'{}'", str::from_utf8(&escape_for_cell(name)).unwrap());
        let numbers = [127, 63, 32, 16, 8, 1].map(|bits| match bits {
            127 => self.number,
            _ => self.number & ((1 << bits) - 1),
        });
        match expected {
            Name::EXPECTED => vec![quoted(&self.bytes)],
            String::EXPECTED => vec![quoted(String::from_utf8_lossy(&self.bytes).as_bytes())],
            Blob::EXPECTED => vec![
                self.bytes
                    .iter()
                    .fold("0x".into(), |text, byte| format!("{text}{byte:02x}")),
            ],
            Uuid::EXPECTED => vec![Uuid(self.uuid).to_string()],
            Features::EXPECTED => vec![Features::from_words(self.features).to_string()],
            Hex::EXPECTED => numbers.map(|number| format!("{number:#x}")).into(),
            Mode::EXPECTED => numbers.map(|number| format!("{number:o}")).into(),
            _ => match expected.strip_prefix("one of ") {
                Some(words) => {
                    let words: Vec<_> = words.split(", ").collect();
                    vec![words[self.features[0].to_usize() % words.len()].to_owned()]
                }
                None => numbers.map(|number| number.to_string()).into(),
            },
        }
    }
}

#[derive(Default)]
struct OneRow(Volume, InodeRows);

impl RowSource for OneRow {
    fn volume(&self) -> &Volume {
        &self.0
    }

    fn layout(&self) -> Result<&Layout, ReadError> {
        Err(ReadError::NoSuperblock)
    }

    fn batch_count(&self) -> usize {
        1
    }

    fn read_batch(
        &self,
        _: usize,
        _: &mut Scratch,
        visit: &mut dyn FnMut(&InodeRows),
    ) -> Result<(), ReadError> {
        visit(&self.1);
        Ok(())
    }
}

fn read(line: &str, delimiter: u8) -> Result<OneRow, RowError> {
    let syntax = Syntax::new(delimiter, Dialect::Full);
    let mut row = RowReader::new(line.as_bytes(), 1, syntax);
    row.advance();
    let (row_type, mut read, mut store) = (row.row_type.unwrap(), OneRow::default(), Vec::new());
    read.1.reset(InodeNo(12));
    match row_type.is_owned() {
        true => read.1.add(row_type, &mut row.cells_from(2, &mut store))?,
        false => read.0.add(row_type, &mut row.cells_from(1, &mut store))?,
    }
    read.1.store = store;
    Ok(read)
}

/// Asks the reader what each cell must be, so that a new row type needs no new strategy.
fn drawn_line(schema: &Schema, draws: &[Draw]) -> String {
    let mut line = format!("{}{}", schema.name, if schema.owned { ",12" } else { "" });
    for draw in draws {
        let expected = match read(&format!("{line},'"), b',') {
            Err(RowError::Surplus) => break,
            Err(RowError::Invalid { expected, .. }) => expected,
            // Only text takes a lone quotation mark.
            _ => String::EXPECTED,
        };
        let mut longer = draw
            .spellings(expected)
            .into_iter()
            .map(|cell| format!("{line},{cell}"));
        line = longer
            .find(|line| !matches!(read(line, b','), Err(RowError::Invalid { .. })))
            .unwrap();
    }
    line
}

fn rewritten(line: &str, delimiter: u8, name: &str) -> String {
    let mut rows = read(line, delimiter).unwrap();
    rows.0.header.get_or_insert_default();
    let mut text = Vec::new();
    write_dump(&rows, &mut text).unwrap();
    let text = String::from_utf8(text).unwrap();
    text.lines()
        .find(|line| line.split(',').next() == Some(name))
        .unwrap()
        .to_owned()
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(20))]

    #[test]
    fn every_row_is_written_as_it_was_read(draws in proptest::collection::vec(draw(), 48)) {
        // The rows of free space and the end are made of whole dumps, which other tests read.
        for schema in super::schemas().filter(|schema| !["BFREE", "IFREE", "END"].contains(&schema.name)) {
            let mut line = drawn_line(schema, &draws);
            if schema.name == "INODE" {
                // An inode's type, modes and dates follow from each other, and so cannot all be drawn.
                let drawn = std::mem::take(&mut line);
                line = rewritten(&drawn, b',', "INODE");
                let free = |line: &str| {
                    let cells = line.split(',').enumerate().filter(|(at, _)| ![3, 7, 8, 9, 28].contains(at));
                    cells.map(|(_, cell)| cell.to_owned()).collect::<Vec<_>>()
                };
                prop_assert_eq!(free(&line), free(&drawn));
            }
            let saved = format!("\"{}\";;\r\n", line.replace(',', "\";\""));
            prop_assert_eq!(&rewritten(&line, b',', schema.name), &line);
            prop_assert_eq!(&rewritten(&saved, b';', schema.name), &line);
        }
    }
}
