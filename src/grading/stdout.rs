//! Holds what a program printed against what it should have.

use std::collections::BTreeMap;

use fsaudit_formats::Escaped;

const SHOWN_DIFFERENCES: usize = 20;
const SHOWN_BYTES: usize = 200;

#[derive(Clone, Copy, Debug, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Matching {
    Exact,
    /// The same lines in any order.
    Lines,
    /// The same words in any order.
    Words,
}

impl Matching {
    /// What differs, if anything does.
    pub fn difference(self, expected: &[u8], found: &[u8]) -> Option<String> {
        let (what, listed) = match self {
            Self::Exact if expected == found => return None,
            Self::Exact => return Some(first_difference(expected, found)),
            Self::Lines => ("lines", surplus(lines(expected), lines(found))),
            Self::Words => ("words", surplus(words(expected), words(found))),
        };
        let mut text = format!("the output has other {what} (- expected, + found):");
        text.extend(
            listed
                .iter()
                .take(SHOWN_DIFFERENCES)
                .map(|line| format!("\n  {line}")),
        );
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
    format!(
        "`{}`{more}",
        Escaped(&bytes[..bytes.len().min(SHOWN_BYTES)])
    )
}

/// What one side has more often, with each missing item beside the one that likely stands for it.
fn surplus<'a>(
    expected: impl Iterator<Item = &'a [u8]>,
    found: impl Iterator<Item = &'a [u8]>,
) -> Vec<String> {
    let mut excesses: BTreeMap<&[u8], i64> = BTreeMap::new();
    for (item, change) in expected
        .map(|item| (item, -1))
        .chain(found.map(|item| (item, 1)))
    {
        *excesses.entry(item).or_default() += change;
    }
    let describe = |(item, excess): (&[u8], i64)| {
        let sign = if excess < 0 { '-' } else { '+' };
        match excess.abs() {
            0 => None,
            1 => Some(format!("{sign} {}", show(item))),
            times => Some(format!("{sign} {} ({times} times)", show(item))),
        }
    };
    excesses.into_iter().filter_map(describe).collect()
}

fn first_difference(expected: &[u8], found: &[u8]) -> String {
    let alike = lines(expected)
        .zip(lines(found))
        .take_while(|(one, other)| one == other)
        .count();
    match [expected, found].map(|text| lines(text).nth(alike)) {
        [None, None] => "the output differs only in the line feed at its end".to_owned(),
        sides => {
            let [expected, found] = sides.map(|line| line.map_or("nothing".to_owned(), show));
            format!(
                "line {} of the output is {found}, expected {expected}",
                alike + 1
            )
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
