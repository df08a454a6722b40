//! How the cells of a row come from the `csv` crate, and how they go to serde.

use csv::ByteRecord;
use serde::ser::{Serialize, SerializeSeq, Serializer};

use crate::Escaped;

/// How much of a wrong cell an error quotes.
const QUOTED_BYTES: usize = 40;

/// How much a set of rows can say.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    /// The CS111 rows.
    Classic,
    /// Everything that the audit needs.
    Full,
}

/// The course changed what a symbolic link's row holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Edition {
    /// All 15 pointers if the target is in a block, else none.
    #[default]
    Current,
    /// The first pointer word only, even when it is text.
    Year2017,
}

/// What the spelling of a cell depends on.
#[derive(Clone, Copy)]
pub(crate) struct Style<'a> {
    pub dialect: Dialect,
    pub edition: Edition,
    /// Names and dates are spelled for other programs, and are not read back.
    pub is_plain: bool,
    /// The bytes that the row's names refer to.
    pub store: &'a [u8],
}

/// A value that fills one cell.
pub(crate) trait Cell: Sized {
    /// Completes "which must be".
    const EXPECTED: &'static str;

    fn spell<S: Serializer>(&self, style: &Style<'_>, out: S) -> Result<S::Ok, S::Error>;

    /// Reads `text`, which is the cell that `cells` gave last.
    fn parse(text: &[u8], cells: &mut Cells<'_>) -> Option<Self>;
}

/// The cells of a row that is being written.
pub(crate) struct CellWriter<'a, S> {
    pub cells: S,
    pub style: Style<'a>,
    /// How many cells the row has so far.
    pub count: usize,
}

impl<S: SerializeSeq> CellWriter<'_, S> {
    #[inline]
    pub fn put(&mut self, value: &impl Cell) -> Result<(), S::Error> {
        self.count += 1;
        self.cells.serialize_element(&Styled(value, &self.style))
    }
}

struct Styled<'a, C>(&'a C, &'a Style<'a>);

impl<C: Cell> Serialize for Styled<'_, C> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        self.0.spell(self.1, out)
    }
}

/// What is wrong with a row, worded to follow "the INODE row".
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum RowError {
    #[error("ends before its `{0}` cell")]
    Missing(&'static str),
    #[error("has `{found}` as its `{column}`, which must be {expected}")]
    Invalid {
        column: &'static str,
        found: String,
        expected: &'static str,
    },
    #[error("is not UTF-8")]
    NotUtf8,
    #[error("has cells after its last column")]
    Surplus,
    #[error("has {0} of its 15 block pointers")]
    Pointers(usize),
    #[error("contradicts an earlier one; are two dumps in one file?")]
    Contradiction,
    #[error("names inode 0, but inodes are numbered from 1")]
    InodeZero,
}

/// The cells of a row that is being read, however a spreadsheet has quoted or padded them.
pub(crate) struct Cells<'a> {
    /// The row as it stands in the file.
    pub text: &'a [u8],
    pub delimiter: u8,
    pub record: &'a ByteRecord,
    /// The position of the next cell.
    pub next: usize,
    pub dialect: Dialect,
    /// Whether a raw name that a code page has shortened is refused.
    pub exact_names: bool,
    /// Where names are kept, so that a row allocates nothing.
    pub store: &'a mut Vec<u8>,
}

impl<'a> Cells<'a> {
    /// How many cells the whole row has, without the empty ones at its end.
    pub fn count(&self) -> usize {
        let last = (0..self.record.len()).rfind(|&at| !trim(&self.record[at]).is_empty());
        last.map_or(0, |last| last + 1)
    }

    #[inline]
    pub fn is_exhausted(&self) -> bool {
        self.next >= self.record.len() || self.next >= self.count()
    }

    pub fn skip_rest(&mut self) {
        self.next = self.record.len();
    }

    #[inline(always)]
    pub fn take_text(&mut self) -> Option<&'a [u8]> {
        let text = match self.record.get(self.next)? {
            // Space and the double quote come before all else that a cell starts or ends with.
            bare @ ([b'#'..=255] | [b'#'..=255, .., b'#'..=255]) => bare,
            _ if self.is_exhausted() => return None,
            padded => trim(padded),
        };
        self.next += 1;
        Some(text)
    }

    #[inline(always)]
    pub fn take<C: Cell>(&mut self, column: &'static str) -> Result<C, RowError> {
        let text = self.take_text().ok_or(RowError::Missing(column))?;
        C::parse(text, self).ok_or_else(|| refusal(text, column, C::EXPECTED))
    }

    /// A name of the classic dialect, which starts in the cell that was taken last. The name is raw,
    /// so it may hold delimiters and quotes of both kinds, and it is the rest of its row.
    pub fn take_raw_name(&mut self) -> Option<Vec<u8>> {
        let first = self.next - 1;
        let length = parse_integer(trim(self.record.get(first.checked_sub(1)?)?)).unwrap_or(0);
        self.skip_rest();
        if let Some(name) = self.raw_name_as_written(length) {
            return Some(name.to_vec());
        }
        // A spreadsheet has split the name at its commas.
        let pieces: Vec<_> = self.record.iter().take(self.count()).skip(first).collect();
        let joined = pieces.join(&b',');
        let name = unquote(joined.trim_ascii())?;
        // A raw name may be in any encoding, so only its length shows that it was saved in a code page.
        let is_shortened = name.len() < length && str::from_utf8(name).is_err();
        (!(is_shortened && self.exact_names)).then(|| name.to_vec())
    }

    fn raw_name_as_written(&self, length: usize) -> Option<&'a [u8]> {
        let opening = memchr::memchr(b'\'', self.text)?;
        let (name, after) = self.text[opening + 1..].split_at_checked(length)?;
        let ends_row = is_padding(after.strip_prefix(b"'")?, self.delimiter);
        // Another delimiter in a name was a comma until a spreadsheet split the name at it.
        let is_whole = self.delimiter == b',' || !name.contains(&self.delimiter);
        (self.text[..opening].ends_with(&[self.delimiter]) && ends_row && is_whole).then_some(name)
    }
}

#[cold]
fn refusal(text: &[u8], column: &'static str, expected: &'static str) -> RowError {
    if text.ends_with(b"'") && str::from_utf8(text).is_err() {
        return RowError::NotUtf8;
    }
    let found = Escaped(&text[..text.len().min(QUOTED_BYTES)]).to_string();
    RowError::Invalid {
        column,
        found,
        expected,
    }
}

/// Takes off space, and quotes that `csv` left because space came before them.
fn trim(cell: &[u8]) -> &[u8] {
    match cell.trim_ascii() {
        [b'"', quoted @ .., b'"'] => quoted.trim_ascii(),
        bare => bare,
    }
}

/// Whether `text` holds nothing but empty cells.
pub(crate) fn is_padding(text: &[u8], delimiter: u8) -> bool {
    text.iter()
        .all(|&byte| byte == delimiter || byte == b'"' || byte.is_ascii_whitespace())
}

/// A name without its single quotes. A spreadsheet may take the opening one for its own mark and
/// drop it. A missing closing quote means that the row was cut.
pub(crate) fn unquote(cell: &[u8]) -> Option<&[u8]> {
    match cell {
        [b'\'', name @ .., b'\''] | [name @ .., b'\''] => Some(name),
        [] | [b'\'', ..] => None,
        bare => Some(bare),
    }
}

/// A whole decimal number.
#[inline(always)]
pub(crate) fn parse_integer<T: TryFrom<i128>>(text: &[u8]) -> Option<T> {
    let value = match text {
        [b'-', digits @ ..] => -i128::from(parse_digits(digits, 10)?),
        [b'+', digits @ ..] | digits => parse_digits(digits, 10)?.into(),
    };
    value.try_into().ok()
}

/// A number in `base`, which a spreadsheet may have given a fraction of zero.
#[inline(always)]
pub(crate) fn parse_digits(text: &[u8], base: u32) -> Option<u64> {
    // Most cells have one digit.
    if let &[digit @ b'0'..=b'7'] = text {
        return Some((digit - b'0').into());
    }
    let mut value = 0_u64;
    for (at, &byte) in text.iter().enumerate() {
        let Some(digit) = char::from(byte).to_digit(base) else {
            // Three zeros after a separator are more likely thousands than a fraction.
            let is_zero = matches!(
                text[at..],
                [b'.' | b','] | [b'.' | b',', b'0'] | [b'.' | b',', b'0', b'0']
            );
            return (is_zero && at > 0).then_some(value);
        };
        value = value.checked_mul(base.into())?.checked_add(digit.into())?;
    }
    (!text.is_empty()).then_some(value)
}
