//! Names from an image are arbitrary bytes. These functions turn them into harmless text and back.
//!
//! An escaped byte is `\xNN`, and a backslash is always escaped, so nothing is lost.

use std::borrow::Cow;
use std::fmt;

/// Shows a name with everything escaped that is not valid UTF-8 or could mislead a terminal.
#[derive(Clone, Copy, Debug)]
pub struct Escaped<'a>(pub &'a [u8]);

impl<'a> Escaped<'a> {
    /// Shows a path on the host in the same way.
    pub fn path(path: &'a std::path::Path) -> Self {
        Self(path.as_os_str().as_encoded_bytes())
    }
}

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = escape(self.0, &PLAIN_IN_TEXT);
        f.pad(str::from_utf8(&text).map_err(|_| fmt::Error)?)
    }
}

/// The length of `\xNN`.
pub const ESCAPED_BYTE: usize = 4;

/// `name` as [`Escaped`] shows it, with whatever could end a CSV cell escaped too.
#[inline]
pub fn escape_for_cell(name: &[u8]) -> Cow<'_, [u8]> {
    escape(name, &PLAIN_IN_CELL)
}

/// For each byte, whether it stands for itself.
type Plain = [bool; 256];

const PLAIN_IN_TEXT: Plain = printable_but(b"\\");
const PLAIN_IN_CELL: Plain = printable_but(b"\\,;\"|");

#[expect(
    clippy::as_conversions,
    reason = "`From` cannot be called in a constant"
)]
const fn printable_but(special: &[u8]) -> Plain {
    let mut plain = [false; 256];
    let mut byte = b' ';
    while byte <= b'~' {
        plain[byte as usize] = true;
        byte += 1;
    }
    let mut index = 0;
    while index < special.len() {
        plain[special[index] as usize] = false;
        index += 1;
    }
    plain
}

#[inline]
fn escape<'a>(name: &'a [u8], plain: &Plain) -> Cow<'a, [u8]> {
    // Unlike `all`, this has no branch for each byte.
    let are_plain = |bytes: &[u8]| {
        let each = bytes.iter().map(|&byte| plain[usize::from(byte)]);
        each.fold(true, |all, is_plain| all & is_plain)
    };
    // The last eight overlap those before them, so that every step has the same length.
    let is_plain = match name.last_chunk::<8>() {
        Some(last) => are_plain(last) && name.as_chunks::<8>().0.iter().all(|some| are_plain(some)),
        None => are_plain(name),
    };
    if is_plain {
        return name.into();
    }
    let mut text = Vec::new();
    escape_into(&mut text, name, plain);
    text.into()
}

fn escape_into(out: &mut Vec<u8>, name: &[u8], plain: &Plain) {
    for chunk in name.utf8_chunks() {
        for character in chunk.valid().chars() {
            let mut buffer = [0; 4];
            let bytes = character.encode_utf8(&mut buffer).as_bytes();
            match bytes {
                &[byte] if plain[usize::from(byte)] => out.push(byte),
                [_, _, ..] if !misleads(character) => out.extend_from_slice(bytes),
                _ => escape_all(bytes, out),
            }
        }
        escape_all(chunk.invalid(), out);
    }
}

/// Controls, line separators, direction marks, the byte-order mark, and what XML forbids.
fn misleads(character: char) -> bool {
    character.is_control()
        || matches!(
            character,
            '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}'
        )
        || matches!(
            character,
            '\u{2066}'..='\u{2069}' | '\u{feff}' | '\u{fffe}' | '\u{ffff}'
        )
}

fn escape_all(bytes: &[u8], out: &mut Vec<u8>) {
    for &byte in bytes {
        out.extend_from_slice(b"\\x");
        out.extend_from_slice(&hex_digits(byte));
    }
}

pub fn hex_digits(byte: u8) -> [u8; 2] {
    [byte >> 4, byte & 15].map(|digit| b"0123456789abcdef"[usize::from(digit)])
}

pub fn hex_value(high: u8, low: u8) -> Option<u8> {
    let high = char::from(high).to_digit(16)?;
    let low = char::from(low).to_digit(16)?;
    u8::try_from(high << 4 | low).ok()
}

/// Appends the bytes that escaped `text` stands for. A backslash that starts no escape is kept.
pub fn unescape(mut text: &[u8], out: &mut Vec<u8>) {
    while let Some(backslash) = memchr::memchr(b'\\', text) {
        out.extend_from_slice(&text[..backslash]);
        let escaped = match text[backslash..] {
            [_, b'x' | b'X', high, low, ..] => hex_value(high, low),
            _ => None,
        };
        out.push(escaped.unwrap_or(b'\\'));
        let length = if escaped.is_some() { ESCAPED_BYTE } else { 1 };
        text = &text[backslash + length..];
    }
    out.extend_from_slice(text);
}

/// A name as its user typed it: like [`Escaped`], but a backslash stays unless it would be read as
/// the start of an escape.
pub fn as_typed(name: &[u8]) -> Cow<'_, str> {
    let text = match escape(name, &PLAIN_IN_TEXT) {
        Cow::Borrowed(plain) => return str::from_utf8(plain).unwrap_or_default().into(),
        Cow::Owned(text) => String::from_utf8_lossy(&text).into_owned(),
    };
    let mut parts = text.split(ESCAPED_BACKSLASH);
    let mut typed = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let looks_escaped = matches!(*part.as_bytes(), [b'x' | b'X', high, low, ..] if hex_value(high, low).is_some());
        typed.push_str(if looks_escaped {
            ESCAPED_BACKSLASH
        } else {
            "\\"
        });
        typed.push_str(part);
    }
    typed.into()
}

const ESCAPED_BACKSLASH: &str = "\\x5c";
/// A spreadsheet takes a cell that starts so for a formula.
pub const FORMULA_STARTS: [char; 4] = ['=', '+', '-', '@'];

/// Escapes whatever in `text`, which is escaped already, could start a formula: at its own start,
/// or after a semicolon, where a spreadsheet may take another cell to start.
pub fn without_formula(text: &str) -> Cow<'_, str> {
    let is_skipped = |character| matches!(character, ' ' | '"');
    let starts_formula = |part: &str| {
        part.trim_start_matches(is_skipped)
            .starts_with(FORMULA_STARTS)
    };
    if !text.split(';').any(starts_formula) {
        return text.into();
    }
    let defuse = |part: &str| match part.find(FORMULA_STARTS) {
        Some(at) if starts_formula(part) => format!(
            "{}\\x{:02x}{}",
            &part[..at],
            part.as_bytes()[at],
            &part[at + 1..]
        ),
        _ => part.to_owned(),
    };
    text.split(';')
        .map(defuse)
        .collect::<Vec<_>>()
        .join(";")
        .into()
}

/// The bytes before the first zero.
pub fn until_nul(bytes: &[u8]) -> &[u8] {
    &bytes[..memchr::memchr(0, bytes).unwrap_or(bytes.len())]
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::sample::select;

    use super::*;

    #[test]
    fn a_typed_name_keeps_all_but_formulas_and_false_escapes() {
        assert_eq!(as_typed("é, \"a\\b\"".as_bytes()), "é, \"a\\b\"");
        assert_eq!(as_typed(b"a\\x2db\n"), "a\\x5cx2db\\x0a");
        assert_eq!(without_formula("=a-b; \"@c;d"), "\\x3da-b; \"\\x40c;d");
    }

    proptest! {
        #[test]
        fn a_typed_name_is_reversible(name in vec(select(b"\\x5c3d=;-\" \n\xff".to_vec()), 0..12)) {
            let mut bytes = Vec::new();
            unescape(without_formula(&as_typed(&name)).as_bytes(), &mut bytes);
            prop_assert_eq!(bytes, name);
        }
        #[test]
        fn any_bytes_survive_a_round_trip_as_one_cell(name in awkward_name()) {
            let cell = escape_for_cell(&name);
            let text = str::from_utf8(&cell).unwrap();
            prop_assert!(!text.contains([',', '"', '\n', '\r', '\t', '\x1b']));
            let mut back = Vec::new();
            unescape(&cell, &mut back);
            prop_assert_eq!(back, name);
        }
    }

    fn awkward_name() -> impl Strategy<Value = Vec<u8>> {
        let byte = prop_oneof![any::<u8>(), select(&b"\\x41,\xc3\xa9"[..])];
        vec(byte, 0..12)
    }

    #[test]
    fn only_what_misleads_is_escaped() {
        let shown = Escaped("é, \u{202e}\x1b[0m".as_bytes()).to_string();
        assert_eq!(shown, "é, \\xe2\\x80\\xae\\x1b[0m");
    }
}
