//! Holds what a program printed against what it should have.

use fsaudit_formats::Escaped;

use crate::excess::{Excess, excesses};

const SHOWN_DIFFERENCES: usize = 20;
const SHOWN_BYTES: usize = 200;

#[derive(Clone, Copy, Debug, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Matching {
    Exact,
    /// The same lines in any order.
    Lines,
    /// The same words in any order.
    Words,
}

impl Matching {
    /// What differs, if anything does.
    pub fn difference(self, expected: &[u8], found: &[u8]) -> Option<String> {
        let (what, excesses) = match self {
            Self::Exact if expected == found => return None,
            Self::Exact => return Some(first_difference(expected, found)),
            Self::Lines => ("lines", excesses(lines(expected), lines(found))),
            Self::Words => ("words", excesses(words(expected), words(found))),
        };
        // In the order of their bytes, a missing item is beside the one that likely stands for it.
        let listed = Excess::each(excesses, show);
        let mut text = format!("the output has other {what} (- expected, + found):");
        let shown = listed.iter().take(SHOWN_DIFFERENCES);
        text.extend(shown.map(|line| format!("\n  {line}")));
        if listed.len() > SHOWN_DIFFERENCES {
            text += &format!("\n  ... and {} more", listed.len() - SHOWN_DIFFERENCES);
        }
        (!listed.is_empty()).then_some(text)
    }
}

fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let with_ends = text.split_inclusive(|&byte| byte == b'\n');
    with_ends.map(|line| line.strip_suffix(b"\n").unwrap_or(line))
}

fn words(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(u8::is_ascii_whitespace)
        .filter(|word| !word.is_empty())
}

fn show(bytes: &[u8]) -> String {
    let more = if bytes.len() > SHOWN_BYTES { "..." } else { "" };
    let start = Escaped(&bytes[..bytes.len().min(SHOWN_BYTES)]);
    format!("`{start}`{more}")
}

fn first_difference(expected: &[u8], found: &[u8]) -> String {
    let pairs = lines(expected).zip(lines(found));
    let alike = pairs.take_while(|(one, other)| one == other).count();
    match [expected, found].map(|text| lines(text).nth(alike)) {
        [None, None] => "the output differs only in the line feed at its end".to_owned(),
        sides => {
            let [expected, found] = sides.map(|line| line.map_or("nothing".to_owned(), show));
            let number = alike + 1;
            format!("line {number} of the output is {found}, expected {expected}")
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Matching::{Exact, Lines, Words};

    #[test]
    fn each_way_forgives_only_what_it_says() {
        let passes = |found: &str| {
            [Exact, Lines, Words].map(|way| way.difference(b"a b\nc\n", found.as_bytes()).is_none())
        };
        assert_eq!(passes("a b\nc\n"), [true; 3]);
        assert_eq!(passes("c\na b"), [false, true, true]);
        assert_eq!(passes("b a \r\nc\n"), [false, false, true]);
        assert_eq!(passes("a b\nc\nc\n"), [false; 3]);
        assert_eq!(passes(""), [false; 3]);
    }

    #[test]
    fn the_first_wrong_line_is_named_and_stays_text() {
        let said = Exact.difference(b"a\nb\n", b"a\n\x1b\n").unwrap();
        assert_eq!(said, r"line 2 of the output is `\x1b`, expected `b`");
    }
}
