//! Reads names: in single quotes, escaped in the full dialect and raw in the classic one.

use super::syntax::is_padding;
use crate::unescape;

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
    let (decoded, _) = encoding_rs::WINDOWS_1252.decode_without_bom_handling(text);
    decoded.into_owned()
}

/// Appends the name in a cell of the full dialect to `out`.
#[inline]
pub(crate) fn read_escaped(cell: &[u8], out: &mut Vec<u8>) -> Option<()> {
    let text = unquote(cell)?;
    // The dialect is written in UTF-8, so anything else was saved again in a code page.
    if text.is_ascii() || str::from_utf8(text).is_ok() {
        unescape(text, out);
    } else {
        unescape(from_legacy_code_page(text).as_bytes(), out);
    }
    Some(())
}

/// The classic name that `rest` starts with, if it has `length` bytes and ends the row. It may
/// hold delimiters and quotes of both kinds.
#[inline]
pub(super) fn raw_of_length(rest: &[u8], length: usize, delimiter: u8) -> Option<&[u8]> {
    let (name, after) = rest.strip_prefix(b"'")?.split_at_checked(length)?;
    let ends_row = is_padding(after.strip_prefix(b"'")?, delimiter);
    // Another delimiter in a name was a comma until a spreadsheet split the name at it.
    let is_whole = delimiter == b',' || !name.contains(&delimiter);
    (ends_row && is_whole).then_some(name)
}

/// The classic name that a spreadsheet split into `pieces` at its commas.
pub(super) fn raw_from_pieces(pieces: &[&[u8]], stated_length: usize) -> Option<Vec<u8>> {
    let joined = pieces.join(&b',');
    let name = unquote(joined.trim_ascii())?;
    if name.len() != stated_length && str::from_utf8(name).is_err() {
        // A name may be in any encoding, so only its length can show that it was recoded.
        let recoded = from_legacy_code_page(name);
        if recoded.len() == stated_length {
            return Some(recoded.into_bytes());
        }
    }
    Some(name.to_vec())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_that_lacks_its_closing_quote_was_cut() {
        assert_eq!(read_escaped(b"'host", &mut Vec::new()), None);
    }

    #[test]
    fn a_name_may_lack_its_opening_quote() {
        assert_eq!(raw_from_pieces(&[b"a", b"b'"], 3).unwrap(), b"a,b");
    }

    #[test]
    fn a_raw_name_is_not_cut_by_a_wrong_length() {
        assert_eq!(raw_of_length(b"'a'b'", 1, b','), None);
        assert_eq!(raw_of_length(b"'a'b',,", 3, b','), Some(&b"a'b"[..]));
    }

    #[test]
    fn only_its_length_shows_that_a_raw_name_was_recoded() {
        assert_eq!(raw_from_pieces(&[b"'\xe9'"], 1).unwrap(), b"\xe9");
        assert_eq!(raw_from_pieces(&[b"'\xe9'"], 2).unwrap(), "é".as_bytes());
    }
}
