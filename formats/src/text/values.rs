//! How each type of value is spelled in a cell.

use super::cells::{is_padding, split_cell};
use super::line::NUMBER_ROOM;
use super::{Cells, Line};
use crate::name::{ESCAPED_BYTE, escape_for_cell, hex_digits, hex_value, unescape};
use crate::rows::{Blob, EntryType, Features, GroupFlags, Hex, InodeFlags, Mode, Name, NodeId};
use crate::{BlockNo, EntryTarget, GroupNo, InodeNo, LogicalBlock, Pointer, Uuid};

/// A value that fills one cell.
pub(crate) trait Cell: Sized {
    /// Completes "which must be".
    const EXPECTED: &'static str;

    /// How many bytes writing it may touch, with the comma before it.
    #[inline(always)]
    fn room(&self) -> usize {
        2 * NUMBER_ROOM
    }

    fn write(&self, line: &mut Line<'_>);
    fn read(cells: &mut Cells<'_>) -> Option<Self>;
}

macro_rules! cell {
    (
        $type:ty, $expected:expr, |$value:ident, $line:ident| $write:expr, |$cells:ident| $read:expr
        $(, longest: |$long:ident| $longest:expr)?
    ) => {
        impl Cell for $type {
            const EXPECTED: &'static str = $expected;

            $(fn room(&self) -> usize {
                let $long = self;
                NUMBER_ROOM + $longest
            })?

            #[inline(always)]
            fn write(&self, $line: &mut Line<'_>) {
                let $value = self;
                $write
            }

            #[inline(always)]
            fn read($cells: &mut Cells<'_>) -> Option<Self> {
                $read
            }
        }
    };
}

macro_rules! unsigned {
    ($($type:ty: $expected:literal),*) => {
        $(cell!($type, $expected, |value, line| line.text.decimal((*value).into()), |cells| cells.integer());)*
    };
}

macro_rules! wrappers {
    ($($type:ident($inner:ty)),*) => {
        $(cell!($type, <$inner>::EXPECTED, |value, line| value.0.write(line), |cells| Cell::read(cells).map($type));)*
    };
}

macro_rules! flags {
    ($($type:ident),*) => {$(
        cell!($type, Hex::EXPECTED, |value, line| Hex(value.bits().into()).write(line), |cells| {
            Some(Self::from_bits_retain(Hex::read(cells)?.0.try_into().ok()?))
        });
    )*};
}

unsigned!(u8: "a number from 0 to 255", u16: "a number from 0 to 65535");
unsigned!(u32: "a number from 0 to 4294967295", u64: "a whole number, 0 or more");
wrappers!(
    BlockNo(u64),
    LogicalBlock(u64),
    InodeNo(u32),
    GroupNo(u32),
    NodeId(u32),
    EntryType(u8)
);
wrappers!(Pointer(i64), EntryTarget(i64));
flags!(GroupFlags, InodeFlags);

cell!(
    i64,
    "a whole number",
    |value, line| line.text.signed(*value),
    |cells| cells.integer()
);
cell!(
    bool,
    "0 or 1",
    |value, line| line.text.decimal((*value).into()),
    |cells| match cells.integer()? {
        0u8 => Some(false),
        1 => Some(true),
        _ => None,
    }
);
cell!(
    Hex,
    "a number such as 0x1f",
    |value, line| write_hex(value.0, line),
    |cells| {
        let before = cells.rest;
        if let Some(digits) = before.strip_prefix(b"0x") {
            cells.rest = digits;
            if let Some(value) = cells.plain_digits(16) {
                return value.try_into().ok().map(Hex);
            }
            cells.rest = before;
        }
        let cell = cells.next()?;
        in_base(
            cell.strip_prefix(b"0x")
                .or(cell.strip_prefix(b"0X"))
                .or((cell == b"0").then_some(cell))?,
            16,
        )
        .map(Hex)
    }
);
cell!(
    Mode,
    "an octal number",
    |value, line| line.text.digits(value.0.into(), 3),
    |cells| {
        if let Some(mode) = cells.plain_digits(8) {
            return u16::try_from(mode)
                .ok()
                .or((!cells.is_full()).then_some(0))
                .map(Mode);
        }
        let cell = cells.next()?;
        // Students' dumpers print the mode in many ways, and the classic audit does not need it.
        let lenient =
            || (!cells.is_full() && cell.first().is_some_and(u8::is_ascii_digit)).then_some(0);
        in_base(cell, 8)
            .and_then(|mode| u16::try_from(mode).ok())
            .or_else(lenient)
            .map(Mode)
    }
);
cell!(
    Uuid,
    "a UUID",
    |value, line| line.text.put(value.to_string().as_bytes()),
    |cells| { Uuid::parse(str::from_utf8(cells.next()?).ok()?) }
);
cell!(Features, "a list of feature names", |value, line| line.text.put(value.to_string().as_bytes()), |cells| {
    str::from_utf8(cells.next()?).ok()?.parse().ok()
}, longest: |value| value.to_string().len());
cell!(String, "text in single quotes", |value, line| write_quoted(value.as_bytes(), line), |cells| {
    let name = Name::read(cells)?;
    Some(String::from_utf8_lossy(name.bytes(cells.store)).into_owned())
}, longest: |value| ESCAPED_BYTE * value.len());
cell!(Name, "a name in single quotes", |value, line| write_quoted(line.stored(*value), line), |cells| {
    if cells.is_full() { read_escaped_name(cells) } else { read_raw_name(cells) }
}, longest: |value| ESCAPED_BYTE * value.len());
cell!(Blob, "0x and pairs of hexadecimal digits", |value, line| write_blob(*value, line), |cells| {
    let pairs = cells.next()?.strip_prefix(b"0x")?.chunks(2);
    let bytes: Option<Vec<u8>> = pairs.map(|pair| hex_value(pair[0], *pair.get(1)?)).collect();
    bytes.map(|bytes| Blob(Name::stored(cells.store, |store| store.extend(bytes))))
}, longest: |value| 2 * value.0.len());

#[inline(always)]
fn write_hex(value: u32, line: &mut Line<'_>) {
    line.text.put(b"0x");
    line.text.digits(value, 4);
}

fn write_blob(blob: Blob, line: &mut Line<'_>) {
    line.text.put(b"0x");
    line.stored(blob.0)
        .iter()
        .for_each(|&byte| line.text.put(&hex_digits(byte)));
}

#[inline(always)]
fn write_quoted(name: &[u8], line: &mut Line<'_>) {
    line.text.put(b"'");
    line.text.put(&if line.is_full() {
        escape_for_cell(name)
    } else {
        name.into()
    });
    line.text.put(b"'");
}

#[inline]
fn in_base(digits: &[u8], base: u32) -> Option<u32> {
    let add = |sum: u32, &digit: &u8| {
        sum.checked_mul(base)?
            .checked_add(char::from(digit).to_digit(base)?)
    };
    digits
        .iter()
        .try_fold(0, add)
        .filter(|_| !digits.is_empty())
}

/// A spreadsheet may take the opening quote for its own mark and drop it. A missing closing quote
/// means that the row was cut.
fn unquote(cell: &[u8]) -> Option<&[u8]> {
    match cell {
        [b'\'', name @ .., b'\''] | [name @ .., b'\''] => Some(name),
        [] | [b'\'', ..] => None,
        bare => Some(bare),
    }
}

fn from_legacy_code_page(text: &[u8]) -> String {
    encoding_rs::WINDOWS_1252
        .decode_without_bom_handling(text)
        .0
        .into_owned()
}

fn read_escaped_name(cells: &mut Cells<'_>) -> Option<Name> {
    let text = unquote(cells.next()?)?;
    // The full dialect is written in UTF-8, so anything else was saved again in a code page.
    Some(Name::stored(cells.store, |store| {
        match text.is_ascii() || str::from_utf8(text).is_ok() {
            true => unescape(text, store),
            false => unescape(from_legacy_code_page(text).as_bytes(), store),
        }
    }))
}

/// A classic name is the rest of its row, and may hold delimiters and quotes of both kinds.
fn read_raw_name(cells: &mut Cells<'_>) -> Option<Name> {
    let (mut rest, delimiter) = (std::mem::take(&mut cells.rest), cells.syntax.delimiter);
    let length = usize::try_from(cells.previous).ok()?;
    if let Some((name, [b'\'', after @ ..])) = rest
        .strip_prefix(b"'")
        .and_then(|text| text.split_at_checked(length))
        && is_padding(after, delimiter)
        && (delimiter == b',' || !name.contains(&delimiter))
    {
        return Some(Name::stored(cells.store, |store| {
            store.extend_from_slice(name)
        }));
    }

    // A spreadsheet splits such a name at its commas, and doubles the quotes in each piece.
    let mut joined = Vec::new();
    while !is_padding(rest, delimiter) {
        let (cell, quoted) = split_cell(&mut rest, delimiter);
        let mut bytes = cell.iter();
        while let Some(&byte) = bytes.next() {
            joined.push(byte);
            if quoted && byte == b'"' {
                bytes.next();
            }
        }
        joined.push(b',');
    }
    joined.pop();
    let name = unquote(joined.trim_ascii())?;
    let recoded = from_legacy_code_page(name);
    let name = if name.len() != length && str::from_utf8(name).is_err() && recoded.len() == length {
        recoded.as_bytes()
    } else {
        name
    };
    Some(Name::stored(cells.store, |store| {
        store.extend_from_slice(name)
    }))
}
