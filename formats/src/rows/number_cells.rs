//! How numbers are spelled in cells.

use super::{Dialect, EntryType, GroupFlags, Hex, InodeFlags, Mode, NodeId};
use crate::cell::{Cell, Context, Line, PlainCells, Value};
use crate::{BlockNo, EntryTarget, GroupNo, InodeNo, LogicalBlock, Pointer, Timestamp};

/// A whole number, which a spreadsheet may have given a fraction of zero.
#[inline(never)]
pub(crate) fn parse_integer<T: TryFrom<i128>>(text: &[u8]) -> Option<T> {
    T::try_from(whole_part(text)?.parse().ok()?).ok()
}

/// What comes before a fraction of zero, or all of a text that has no fraction.
fn whole_part(text: &[u8]) -> Option<&str> {
    let text = str::from_utf8(text).ok()?;
    let (whole, fraction) = text.split_once(['.', ',']).unwrap_or((text, ""));
    // Three zeros after a separator are more likely thousands than a fraction.
    matches!(fraction, "" | "0" | "00").then_some(whole)
}

/// Unlike `from_str_radix`, this takes no sign.
fn parse_digits(digits: &[u8], base: u32) -> Option<u32> {
    if !digits.first()?.is_ascii_hexdigit() {
        return None;
    }
    u32::from_str_radix(str::from_utf8(digits).ok()?, base).ok()
}

macro_rules! integer_cells {
    ($($type:ty: $write:ident, $variant:ident, $expected:literal;)*) => {$(
        impl Cell for $type {
            const EXPECTED: &'static str = $expected;

            #[inline(always)]
            fn write(&self, line: &mut Line<'_>) {
                line.text.$write((*self).into());
            }

            fn value(&self, _: &[u8]) -> Value {
                Value::$variant((*self).into())
            }

            fn parse(text: &[u8], _: &mut Context<'_>) -> Option<Self> {
                parse_integer(text)
            }

            #[inline(always)]
            fn read_plain(cells: &mut PlainCells<'_>) -> Option<Self> {
                cells.take_decimal()?.try_into().ok()
            }
        }
    )*};
}

integer_cells! {
    u8: decimal, Unsigned, "a number from 0 to 255";
    u16: decimal, Unsigned, "a number from 0 to 65535";
    u32: decimal, Unsigned, "a number from 0 to 4294967295";
    u64: decimal, Unsigned, "a whole number, 0 or more";
    i64: signed, Signed, "a whole number";
}

/// Spells a type as another, given the conversion to that and the checked one back.
macro_rules! cells_like {
    ($($type:ty as $inner:ty, $expected:expr, $to:expr, $from:expr;)*) => {$(
        impl Cell for $type {
            const EXPECTED: &'static str = $expected;

            #[inline(always)]
            fn write(&self, line: &mut Line<'_>) {
                <$inner>::write(&$to(*self), line);
            }

            fn value(&self, store: &[u8]) -> Value {
                <$inner>::value(&$to(*self), store)
            }

            fn parse(text: &[u8], context: &mut Context<'_>) -> Option<Self> {
                <$inner>::parse(text, context).and_then($from)
            }

            #[inline(always)]
            fn read_plain(cells: &mut PlainCells<'_>) -> Option<Self> {
                <$inner>::read_plain(cells).and_then($from)
            }
        }
    )*};
}

macro_rules! newtype_cells {
    ($($type:ident($inner:ty)),*) => {
        cells_like! {$(
            $type as $inner, <$inner>::EXPECTED, |value: $type| value.0, |inner| Some($type(inner));
        )*}
    };
}

newtype_cells!(
    BlockNo(u64),
    LogicalBlock(u64),
    InodeNo(u32),
    GroupNo(u32),
    NodeId(u32)
);
newtype_cells!(EntryType(u8), Pointer(i64), EntryTarget(i64));

cells_like! {
    bool as u8, "0 or 1", u8::from, |number| (number <= 1).then_some(number == 1);
    GroupFlags as Hex, Hex::EXPECTED,
        |flags: GroupFlags| Hex(flags.bits().into()),
        |Hex(bits)| bits.try_into().ok().map(GroupFlags::from_bits_retain);
    InodeFlags as Hex, Hex::EXPECTED,
        |flags: InodeFlags| Hex(flags.bits()),
        |Hex(bits)| Some(InodeFlags::from_bits_retain(bits));
}

impl Cell for Timestamp {
    const EXPECTED: &'static str = i64::EXPECTED;

    #[inline(always)]
    fn write(&self, line: &mut Line<'_>) {
        line.text.put_number(&line.times.spell(*self).seconds);
    }

    fn value(&self, _: &[u8]) -> Value {
        Value::Signed(self.0)
    }

    fn parse(text: &[u8], _: &mut Context<'_>) -> Option<Self> {
        parse_integer(text).map(Self)
    }

    #[inline(always)]
    fn read_plain(cells: &mut PlainCells<'_>) -> Option<Self> {
        i64::read_plain(cells).map(Self)
    }
}

impl Cell for Hex {
    const EXPECTED: &'static str = "a number such as 0x1f";

    #[inline(always)]
    fn write(&self, line: &mut Line<'_>) {
        line.text.put(b"0x");
        line.text.hexadecimal(self.0);
    }

    fn value(&self, _: &[u8]) -> Value {
        Value::Text(self.to_string())
    }

    fn parse(text: &[u8], _: &mut Context<'_>) -> Option<Self> {
        match whole_part(text)?.as_bytes() {
            [b'0'] => Some(Self(0)),
            [b'0', b'x' | b'X', digits @ ..] => parse_digits(digits, 16).map(Self),
            _ => None,
        }
    }

    #[inline(always)]
    fn read_plain(cells: &mut PlainCells<'_>) -> Option<Self> {
        if cells.take_exactly(b"0x0").is_some() {
            return Some(Self(0));
        }
        cells.take_digits(b"0x", 16)?.try_into().ok().map(Self)
    }
}

impl Cell for Mode {
    const EXPECTED: &'static str = "an octal number";

    #[inline(always)]
    fn write(&self, line: &mut Line<'_>) {
        line.text.octal(self.0.into());
    }

    fn value(&self, _: &[u8]) -> Value {
        Value::Text(format!("{:o}", self.0))
    }

    fn parse(text: &[u8], context: &mut Context<'_>) -> Option<Self> {
        let mode = whole_part(text).and_then(|whole| parse_digits(whole.as_bytes(), 8));
        let mode = mode.and_then(|mode| u16::try_from(mode).ok());
        // Students' dumpers print the mode in many ways, and the classic audit does not need it.
        let is_excused = context.dialect == Dialect::Classic && text.first()?.is_ascii_digit();
        mode.or(is_excused.then_some(0)).map(Self)
    }

    #[inline(always)]
    fn read_plain(cells: &mut PlainCells<'_>) -> Option<Self> {
        cells.take_digits(b"", 8)?.try_into().ok().map(Self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse<C: Cell>(text: &str, dialect: Dialect) -> Option<C> {
        C::parse(
            text.as_bytes(),
            &mut Context {
                dialect,
                store: &mut Vec::new(),
            },
        )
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
}
