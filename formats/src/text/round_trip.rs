//! Any row of any type reads back as it was written, in fsaudit's spelling and in a spreadsheet's.

use proptest::prelude::*;
use proptest::test_runner::TestRunner;

use super::buffer::TextBuffer;
use super::row_reader::{RowReader, Syntax, Text};
use super::stream::Buffer;
use crate::cell::{Cell, Cells, Context, RowError};
use crate::rows::*;
use crate::{Convert, InodeNo, Uuid, escape_for_cell};

const OWNER: InodeNo = InodeNo(12);
/// More than any row type has cells.
const DRAWS: usize = 48;

/// What one cell is made from. Its type takes whichever of these it can.
#[derive(Clone, Debug)]
struct Draw {
    number: i128,
    bytes: Vec<u8>,
    uuid: [u8; 16],
    features: [u32; 3],
}

fn draw() -> impl Strategy<Value = Draw> {
    let number = (any::<u64>(), 0..64_u32, any::<bool>()).prop_map(|(bits, shift, is_signed)| {
        if is_signed {
            i128::from(bits.cast_signed() >> shift)
        } else {
            i128::from(bits >> shift)
        }
    });
    let parts = (
        number,
        proptest::collection::vec(any::<u8>(), 0..12),
        any::<[u8; 16]>(),
        any::<[u32; 3]>(),
    );
    parts.prop_map(|(number, bytes, uuid, features)| Draw {
        number,
        bytes,
        uuid,
        features,
    })
}

/// Fills a row of any type with values from draws, so that a new row type needs no new strategy.
struct Drawn<'a> {
    draws: std::slice::Iter<'a, Draw>,
    store: &'a mut Vec<u8>,
}

impl Draw {
    /// A spelling for every type of cell. Numbers come again with ever fewer bits, until one fits.
    fn spellings(&self, expected: &str) -> Vec<String> {
        if let Some(words) = expected.strip_prefix("one of ") {
            let words: Vec<_> = words.split(", ").collect();
            let chosen = self.features[0].to_usize() % words.len();
            return vec![words[chosen].to_owned()];
        }
        let hex: String = self
            .bytes
            .iter()
            .map(|byte| format!("{byte:02x}"))
            .collect();
        let escaped = String::from_utf8_lossy(&escape_for_cell(&self.bytes)).into_owned();
        let mut spellings = vec![
            format!("'{escaped}'"),
            Uuid(self.uuid).to_string(),
            Features::from_words(self.features).to_string(),
            self.number.to_string(),
            format!("0x{hex}"),
        ];
        for bits in [63, 32, 16, 8, 1] {
            let number = self.number & ((1 << bits) - 1);
            spellings.extend([
                format!("{number}"),
                format!("{number:#x}"),
                format!("{number:o}"),
            ]);
        }
        spellings
    }
}

impl Cells for Drawn<'_> {
    type Error = RowError;

    fn dialect(&self) -> Dialect {
        Dialect::Full
    }

    fn column<C: Cell>(&mut self, name: &'static str) -> Result<C, RowError> {
        let spellings = self.draws.next().unwrap().spellings(C::EXPECTED);
        let mut context = Context {
            dialect: Dialect::Full,
            store: self.store,
        };
        let mut values = spellings
            .iter()
            .filter_map(|text| C::parse(text.as_bytes(), &mut context));
        Ok(values
            .next()
            .unwrap_or_else(|| panic!("nothing can be drawn for `{name}`")))
    }

    fn is_exhausted(&self) -> bool {
        false
    }

    fn skip_rest(&mut self) {}
}

fn drawn_row<R: Row>(draws: &[Draw], store: &mut Vec<u8>) -> R {
    let mut row = R::default();
    let draws = draws.iter();
    row.read(&mut Drawn { draws, store }).unwrap();
    row
}

/// Quotes every cell and puts semicolons between them, as a spreadsheet may.
fn respell(line: &[u8]) -> Vec<u8> {
    let text = str::from_utf8(line).unwrap().trim_end();
    format!("\"{}\";;\r\n", text.replace(',', "\";\"")).into_bytes()
}

/// A row, and what its names stand for. Their places in the store do not matter.
fn meaning<R: Row>(row: &R, store: &[u8]) -> serde_json::Value {
    serde_json::json!(WholeRow {
        owner: Some(OWNER),
        row,
        store
    })
}

fn reads_back<R: Row + PartialEq + std::fmt::Debug>(draws: &[Draw]) -> Result<(), TestCaseError> {
    let mut store = Vec::new();
    let row: R = drawn_row(draws, &mut store);

    let mut buffer = TextBuffer::new(Dialect::Full);
    buffer.rows_of(OWNER, &store).row(&row);
    let mut line = Vec::new();
    buffer.drain_to(&mut line).unwrap();

    for (delimiter, text) in [(b';', respell(&line)), (b',', line)] {
        let mut reader = RowReader::new(Syntax {
            delimiter,
            dialect: Dialect::Full,
        });
        let raw = reader.next_row(&mut Text::new(&text, 1)).unwrap();
        prop_assert_eq!(raw.row_type.unwrap().schema().name, R::SCHEMA.name);
        let mut read = R::default();
        let mut read_store = Vec::new();
        reader.cells(&raw, &mut read_store).read(&mut read).unwrap();
        prop_assert_eq!(meaning(&read, &read_store), meaning(&row, &store));
        if store.is_empty() {
            prop_assert_eq!(&read, &row);
        }
    }
    Ok(())
}

/// Tries the property on each row type, and keeps their names.
struct EachType(Vec<&'static str>);

impl RowTypeVisitor for EachType {
    fn row_type<R: Row + PartialEq + std::fmt::Debug>(&mut self) {
        let draws = proptest::collection::vec(draw(), DRAWS);
        let mut runner = TestRunner::new(ProptestConfig::with_cases(40));
        runner
            .run(&draws, |draws| reads_back::<R>(&draws))
            .unwrap_or_else(|error| panic!("{}: {error}", R::SCHEMA.name));
        self.0.push(R::SCHEMA.name);
    }
}

#[test]
fn every_row_type_reads_back_as_it_was_written() {
    let mut tried = EachType(Vec::new());
    RowType::visit_all(&mut tried);
    assert!(super::schemas().map(|schema| schema.name).eq(tried.0));
}

fn text_of(inodes: &[Inode]) -> Vec<u8> {
    let mut buffer = TextBuffer::new(Dialect::Full);
    for inode in inodes {
        buffer.rows_of(OWNER, &[]).row(inode);
    }
    let mut text = Vec::new();
    buffer.drain_to(&mut text).unwrap();
    text
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(20))]

    /// Each row differs from the one before in one cell, which gains a digit or loses it again.
    #[test]
    fn an_inode_row_does_not_depend_on_the_one_before(mut draws in proptest::collection::vec(draw(), DRAWS)) {
        let mut inodes = vec![drawn_row(&draws, &mut Vec::new())];
        for cell in 0..DRAWS {
            let short = draws[cell].number.rem_euclid(7) + 1;
            for number in [short, short * 10, short] {
                draws[cell].number = number;
                draws[cell].features[0] ^= 1;
                inodes.push(drawn_row(&draws, &mut Vec::new()));
            }
        }
        let bytes = text_of(&inodes);
        let one_by_one: Vec<_> = inodes.chunks(1).flat_map(text_of).collect();
        prop_assert!(bytes == one_by_one);

        let mut reader = RowReader::new(Syntax { delimiter: b',', dialect: Dialect::Full });
        let mut text = Text::new(&bytes, 1);
        for inode in inodes {
            let raw = reader.next_row(&mut text).unwrap();
            prop_assert_eq!(reader.read::<Inode>(&raw).unwrap(), inode);
        }
    }
}
