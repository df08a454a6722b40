//! How each type of value is spelled in a cell.

use jiff::civil;
use jiff::tz::Offset;
use serde::{Serialize, Serializer};

use super::cell::{Cell, Cells, Dialect, Style, parse_digits, parse_integer, unquote};
use super::{Blob, EntryType, Features, GroupFlags, Hex, InodeFlags, Mode, Name, NodeId};
use crate::{
    BlockNo, Convert, EntryTarget, FileTime, GroupNo, InodeNo, LogicalBlock, Pointer, Timestamp,
    Uuid, as_typed, escape_for_cell, hex_digits, hex_value, unescape, without_formula,
};

const DATE_PATTERN: [u8; 17] = *b"MM/DD/YY HH:MM:SS";

/// A time in the course's spelling. Spreadsheets rewrite these, so one that cannot be read is 0.
#[derive(Clone, Copy, Default)]
pub(crate) struct Date(pub Timestamp);

/// Implements [`Cell`] for each type, from what it must be, its spelling, and its reading.
macro_rules! cells {
    ($($type:ty: $expected:expr, |$value:pat_param, $style:pat_param, $out:ident| $spell:expr, |$text:ident, $cells:pat_param| $parse:expr;)*) => {$(
        impl Cell for $type {
            const EXPECTED: &'static str = $expected;

            #[inline]
            fn spell<S: Serializer>(&self, $style: &Style<'_>, $out: S) -> Result<S::Ok, S::Error> {
                let $value = self;
                $spell
            }

            #[inline(always)]
            fn parse($text: &[u8], $cells: &mut Cells<'_>) -> Option<Self> {
                $parse
            }
        }
    )*};
}

macro_rules! integer_cells {
    ($($type:ty: $expected:literal,)*) => {
        cells! { $($type: $expected, |value, _, out| value.serialize(out), |text, _| parse_integer(text);)* }
    };
}

macro_rules! newtype_cells {
    ($($type:ident($inner:ty))*) => {
        cells! { $($type: <$inner>::EXPECTED, |value, _, out| value.0.serialize(out), |text, _| parse_integer(text).map(Self);)* }
    };
}

integer_cells! {
    u8: "a number from 0 to 255",
    u16: "a number from 0 to 65535",
    u32: "a number from 0 to 4294967295",
    u64: "a whole number, 0 or more",
    i64: "a whole number",
}

newtype_cells! {
    BlockNo(u64) LogicalBlock(u64) InodeNo(u32) GroupNo(u32) NodeId(u32)
    EntryType(u8) Pointer(i64) EntryTarget(i64) Timestamp(i64)
}

cells! {
    bool: "0 or 1",
        |&value, _, out| out.serialize_u8(value.into()),
        |text, _| parse_integer(text).filter(|&number: &u8| number <= 1).map(|number| number == 1);
    Hex: "a number such as 0x1f",
        |value, _, out| spell_digits(b"0x", value.0, 4, out),
        |text, _| parse_hex(text).map(Self);
    GroupFlags: Hex::EXPECTED,
        |flags, style, out| Hex(flags.bits().into()).spell(style, out),
        |text, _| parse_hex(text).map(Self::from_bits_retain);
    InodeFlags: Hex::EXPECTED,
        |flags, style, out| Hex(flags.bits()).spell(style, out),
        |text, _| parse_hex(text).map(Self::from_bits_retain);
    Mode: "an octal number",
        |mode, _, out| spell_digits(b"", mode.0.into(), 3, out),
        |text, cells| parse_mode(text, cells.dialect);
    Name: "a name in single quotes",
        |name, style, out| spell_name(name.bytes(style.store), style, out),
        |text, cells| parse_name(text, cells);
    String: "text in single quotes",
        |text, style, out| spell_name(text.as_bytes(), style, out),
        |text, cells| Some(Self::from_utf8_lossy(parse_name(text, cells)?.bytes(cells.store)).into_owned());
    Blob: "0x and pairs of hexadecimal digits",
        |blob, style, out| spell_blob(blob.0.bytes(style.store), out),
        |text, cells| parse_blob(text, cells.store);
    Date: "a date",
        |date, style, out| spell_date(date.0, style, out),
        // The full dialect has the same times as numbers.
        |text, cells| Some(Self((cells.dialect == Dialect::Classic).then(|| parse_course_date(text)).flatten().unwrap_or_default()));
    Uuid: "a UUID",
        |uuid, _, out| out.collect_str(uuid),
        |text, _| Self::parse(str::from_utf8(text).ok()?);
    Features: "a list of feature names",
        |features, _, out| out.collect_str(features),
        |text, _| str::from_utf8(text).ok()?.parse().ok();
}

/// Spells `value` after `prefix`, in the base that has so many `bits` a digit.
#[inline]
fn spell_digits<S: Serializer>(
    prefix: &[u8],
    value: u32,
    bits: u32,
    out: S,
) -> Result<S::Ok, S::Error> {
    let mut text = [0; 16];
    let length = prefix.len() + 1 + (value.checked_ilog2().unwrap_or(0) / bits).to_usize();
    text[..prefix.len()].copy_from_slice(prefix);
    for (digit, place) in text[prefix.len()..length].iter_mut().rev().zip(0..) {
        *digit = b"0123456789abcdef"[(value >> (place * bits) & ((1 << bits) - 1)).to_usize()];
    }
    out.serialize_bytes(&text[..length])
}

#[inline]
fn parse_hex<T: TryFrom<u64>>(text: &[u8]) -> Option<T> {
    let value = match text {
        [b'0', b'x' | b'X', digits @ ..] => parse_digits(digits, 16),
        _ => parse_digits(text, 10).filter(|&number| number == 0),
    };
    value?.try_into().ok()
}

#[inline]
fn parse_mode(text: &[u8], dialect: Dialect) -> Option<Mode> {
    let mode = parse_digits(text, 8).and_then(|mode| mode.try_into().ok());
    // Students' dumpers print the mode in many ways, and the classic audit does not need it.
    let is_excused = dialect == Dialect::Classic && text.first()?.is_ascii_digit();
    mode.or(is_excused.then_some(0)).map(Mode)
}

fn spell_name<S: Serializer>(name: &[u8], style: &Style<'_>, out: S) -> Result<S::Ok, S::Error> {
    let quoted = match style.dialect {
        _ if style.is_plain => return out.serialize_str(&without_formula(&as_typed(name))),
        Dialect::Full => escape_for_cell(name),
        Dialect::Classic => name.into(),
    };
    out.serialize_bytes(&[b"'", &*quoted, b"'"].concat())
}

pub(crate) fn parse_name(text: &[u8], cells: &mut Cells<'_>) -> Option<Name> {
    let start = cells.store.len();
    if cells.dialect == Dialect::Classic {
        let name = cells.take_raw_name()?;
        cells.store.extend(name);
    } else if text.is_ascii() || str::from_utf8(text).is_ok() {
        unescape(unquote(text)?, cells.store);
    } else {
        return None;
    }
    Some(Name::since(start, cells.store))
}

fn spell_blob<S: Serializer>(bytes: &[u8], out: S) -> Result<S::Ok, S::Error> {
    let digits = bytes.iter().flat_map(|&byte| hex_digits(byte));
    out.serialize_bytes(&Vec::from_iter(b"0x".iter().copied().chain(digits)))
}

fn parse_blob(text: &[u8], store: &mut Vec<u8>) -> Option<Blob> {
    let (pairs, []) = text.strip_prefix(b"0x")?.as_chunks() else {
        return None;
    };
    let start = store.len();
    for &[high, low] in pairs {
        store.push(hex_value(high, low)?);
    }
    Some(Blob(Name::since(start, store)))
}

fn spell_date<S: Serializer>(
    time: Timestamp,
    style: &Style<'_>,
    out: S,
) -> Result<S::Ok, S::Error> {
    match time {
        _ if !style.is_plain => out.serialize_bytes(&course_date(time)),
        // A time of 0 may stand for a date that could not be read.
        Timestamp(0) => out.serialize_none(),
        _ => out.collect_str(&FileTime::from(time)),
    }
}

/// A time in the course's spelling.
fn course_date(time: Timestamp) -> [u8; DATE_PATTERN.len()] {
    let civil = time.civil();
    let year = i8::try_from(civil.year().rem_euclid(100)).unwrap_or_default();
    let parts = [
        civil.month(),
        civil.day(),
        year,
        civil.hour(),
        civil.minute(),
        civil.second(),
    ];
    let mut date = DATE_PATTERN;
    for (digits, part) in date.chunks_mut(3).zip(parts.map(i8::unsigned_abs)) {
        digits[0] = b'0' + part / 10;
        digits[1] = b'0' + part % 10;
    }
    date
}

/// Only that spelling counts, since in any other the day may come first.
fn parse_course_date(text: &[u8]) -> Option<Timestamp> {
    /// POSIX takes 69 to 99 for the last century, but ext has no time before 1970.
    const FIRST_YEAR: i16 = 1970;
    let text: &[u8; DATE_PATTERN.len()] = text.try_into().ok()?;
    let number = |at: usize| {
        let [tens, ones] = [text[at], text[at + 1]].map(|digit| digit.wrapping_sub(b'0'));
        (tens < 10 && ones < 10).then(|| (tens * 10 + ones).cast_signed())
    };
    if text[2] != b'/' || text[5] != b'/' {
        return None;
    }
    let year = FIRST_YEAR + (i16::from(number(6)?) - FIRST_YEAR).rem_euclid(100);
    let date = civil::Date::new(year, number(0)?, number(3)?).ok()?;
    let time = civil::Time::new(number(9)?, number(12)?, number(15)?, 0).ok()?;
    let instant = Offset::UTC.to_timestamp(date.to_datetime(time)).ok()?;
    Some(Timestamp(instant.as_second()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse<C: Cell>(text: &str, dialect: Dialect) -> Option<C> {
        let record = &csv::ByteRecord::from(vec![text]);
        let (text, store) = (text.as_bytes(), &mut Vec::new());
        Cells {
            text,
            delimiter: b',',
            record,
            next: 0,
            dialect,
            exact_names: true,
            store,
        }
        .take("cell")
        .ok()
    }

    #[test]
    fn a_fraction_of_zero_is_dropped() {
        assert_eq!(parse("12,00", Dialect::Full), Some(12_u32));
    }

    #[test]
    fn a_mode_may_have_been_through_a_column_of_floats() {
        for dialect in [Dialect::Classic, Dialect::Full] {
            assert_eq!(parse("755.0", dialect), Some(Mode(0o755)));
        }
    }

    #[test]
    fn what_may_be_thousands_is_refused() {
        assert_eq!(parse::<u32>("12.000", Dialect::Full), None);
    }

    #[test]
    fn a_number_must_fit_its_column() {
        assert_eq!(parse::<u8>("256", Dialect::Full), None);
        assert_eq!(parse::<u64>("-1", Dialect::Full), None);
        assert_eq!(parse::<bool>("2", Dialect::Full), None);
        assert_eq!(parse::<GroupFlags>("0x10000", Dialect::Full), None);
    }

    #[test]
    fn a_hexadecimal_number_needs_its_prefix_unless_it_is_zero() {
        assert_eq!(parse::<Hex>("10", Dialect::Full), None);
        assert_eq!(parse("0", Dialect::Full), Some(Hex(0)));
    }

    #[test]
    fn only_the_classic_dialect_excuses_a_mode_that_is_not_octal() {
        assert_eq!(parse("493", Dialect::Classic), Some(Mode(0)));
        assert_eq!(parse::<Mode>("493", Dialect::Full), None);
    }

    #[test]
    fn a_date_is_read_as_it_is_written() {
        for time in [0, 946_684_799, 1_502_128_727, 3_155_759_999].map(Timestamp) {
            assert_eq!(parse_course_date(&course_date(time)), Some(time));
        }
    }

    #[test]
    fn no_other_spelling_is_guessed_at() {
        for text in ["07.08.17 17:58:47", "13/07/17 17:58:47", "8/7/17 17:58"] {
            assert_eq!(parse_course_date(text.as_bytes()), None);
        }
    }
}
