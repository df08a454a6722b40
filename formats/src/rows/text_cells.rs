//! How names, dates and other text are spelled in cells.

use super::values::{Blob, Date, Name};
use super::{Dialect, Features};
use crate::cell::{
    Cell, Context, Line, NUMBER_ROOM, PlainCells, SplitCells, Value, course_date, names,
    parse_course_date,
};
use crate::{
    Convert, ESCAPED_BYTE, FileTime, Timestamp, Uuid, as_typed, escape_for_cell, hex_digits,
    hex_value, without_formula,
};

#[inline(always)]
fn write_quoted(name: &[u8], line: &mut Line<'_>) {
    line.text.put(b"'");
    match line.dialect {
        Dialect::Full => line.text.put(&escape_for_cell(name)),
        Dialect::Classic => line.text.put(name),
    }
    line.text.put(b"'");
}

fn quoted_value(name: &[u8]) -> Value {
    let escaped = escape_for_cell(name);
    Value::Text(["'", &String::from_utf8_lossy(&escaped), "'"].concat())
}

fn typed_value(name: &[u8]) -> Value {
    Value::Text(without_formula(&as_typed(name)).into_owned())
}

impl Cell for Name {
    const EXPECTED: &'static str = "a name in single quotes";

    fn room(&self) -> usize {
        NUMBER_ROOM + ESCAPED_BYTE * self.len()
    }

    #[inline(always)]
    fn write(&self, line: &mut Line<'_>) {
        write_quoted(self.bytes(line.store), line);
    }

    fn value(&self, store: &[u8]) -> Value {
        quoted_value(self.bytes(store))
    }

    fn plain_value(&self, store: &[u8]) -> Value {
        typed_value(self.bytes(store))
    }

    #[inline]
    fn parse(text: &[u8], context: &mut Context<'_>) -> Option<Self> {
        let start = context.store.len();
        names::read_escaped(text, context.store)?;
        Some(Self::since(start, context.store))
    }

    #[inline(always)]
    fn read_plain(cells: &mut PlainCells<'_>) -> Option<Self> {
        let name = match cells.context.dialect {
            Dialect::Classic => cells.take_raw_name()?,
            Dialect::Full => match cells.take_literal_name() {
                Some(name) => name,
                None => return Self::parse(cells.take_text()?, &mut cells.context),
            },
        };
        Some(Self::keep(cells.context.store, name))
    }

    fn read_split(cells: &mut SplitCells<'_>) -> Option<Self> {
        if cells.context.dialect == Dialect::Full {
            return Self::parse(cells.take_text()?, &mut cells.context);
        }
        let stated_length = u64::parse(cells.previous()?, &mut cells.context)?;
        let name = cells.take_raw_name(stated_length.to_usize())?;
        Some(Self::keep(cells.context.store, &name))
    }
}

impl Cell for String {
    const EXPECTED: &'static str = "text in single quotes";

    fn room(&self) -> usize {
        NUMBER_ROOM + ESCAPED_BYTE * self.len()
    }

    fn write(&self, line: &mut Line<'_>) {
        write_quoted(self.as_bytes(), line);
    }

    fn value(&self, _: &[u8]) -> Value {
        quoted_value(self.as_bytes())
    }

    fn plain_value(&self, _: &[u8]) -> Value {
        typed_value(self.as_bytes())
    }

    fn parse(text: &[u8], _: &mut Context<'_>) -> Option<Self> {
        let mut bytes = Vec::new();
        names::read_escaped(text, &mut bytes)?;
        Some(Self::from_utf8_lossy(&bytes).into_owned())
    }
}

impl Cell for Blob {
    const EXPECTED: &'static str = "0x and pairs of hexadecimal digits";

    fn room(&self) -> usize {
        NUMBER_ROOM + 2 * self.0.len()
    }

    fn write(&self, line: &mut Line<'_>) {
        line.text.put(b"0x");
        for &byte in self.0.bytes(line.store) {
            line.text.put(&hex_digits(byte));
        }
    }

    fn value(&self, store: &[u8]) -> Value {
        let digits = self
            .0
            .bytes(store)
            .iter()
            .flat_map(|&byte| hex_digits(byte));
        Value::Text("0x".chars().chain(digits.map(char::from)).collect())
    }

    #[inline(always)]
    fn read_plain(cells: &mut PlainCells<'_>) -> Option<Self> {
        // Only ACLs and encryption contexts have one that is not empty.
        if cells.take_exactly(b"0x").is_some() {
            return Some(Self(Name::keep(cells.context.store, &[])));
        }
        Self::parse(cells.take_text()?, &mut cells.context)
    }

    fn parse(text: &[u8], context: &mut Context<'_>) -> Option<Self> {
        let (pairs, []) = text.strip_prefix(b"0x")?.as_chunks() else {
            return None;
        };
        let start = context.store.len();
        for &[high, low] in pairs {
            context.store.push(hex_value(high, low)?);
        }
        Some(Self(Name::since(start, context.store)))
    }
}

impl Cell for Date {
    const EXPECTED: &'static str = "a date";

    #[inline(always)]
    fn write(&self, line: &mut Line<'_>) {
        line.text.put(&line.times.spell(self.0).date);
    }

    fn value(&self, _: &[u8]) -> Value {
        Value::Text(String::from_utf8_lossy(&course_date(self.0)).into_owned())
    }

    fn plain_value(&self, _: &[u8]) -> Value {
        Value::Text(match self.0 {
            // It may stand for a date that could not be read.
            Timestamp(0) => String::new(),
            time => FileTime::from(time).to_string(),
        })
    }

    fn parse(text: &[u8], context: &mut Context<'_>) -> Option<Self> {
        Some(read_date(text, context.dialect))
    }

    #[inline(always)]
    fn read_plain(cells: &mut PlainCells<'_>) -> Option<Self> {
        let text = cells.take_date().or_else(|| cells.take_text())?;
        Some(read_date(text, cells.context.dialect))
    }
}

/// The full dialect has the same times as numbers.
#[inline]
fn read_date(text: &[u8], dialect: Dialect) -> Date {
    match dialect {
        Dialect::Classic => Date(parse_course_date(text).unwrap_or_default()),
        Dialect::Full => Date::default(),
    }
}

impl Cell for Uuid {
    const EXPECTED: &'static str = "a UUID";

    fn write(&self, line: &mut Line<'_>) {
        line.text.put(self.to_string().as_bytes());
    }

    fn value(&self, _: &[u8]) -> Value {
        Value::Text(self.to_string())
    }

    fn parse(text: &[u8], _: &mut Context<'_>) -> Option<Self> {
        Self::parse(str::from_utf8(text).ok()?)
    }
}

impl Cell for Features {
    const EXPECTED: &'static str = "a list of feature names";

    fn room(&self) -> usize {
        NUMBER_ROOM + self.to_string().len()
    }

    fn write(&self, line: &mut Line<'_>) {
        line.text.put(self.to_string().as_bytes());
    }

    fn value(&self, _: &[u8]) -> Value {
        Value::Text(self.to_string())
    }

    fn parse(text: &[u8], _: &mut Context<'_>) -> Option<Self> {
        str::from_utf8(text).ok()?.parse().ok()
    }
}
