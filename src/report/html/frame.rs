//! What all pages share.

use std::collections::HashSet;

use fsaudit_auditor::{Kind, catalogue};
use maud::{DOCTYPE, Markup, PreEscaped, html};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

const IN_LINKS: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'_')
    .remove(b'.')
    .remove(b'/');

/// A whole page, which needs no other file.
pub fn page(title: &str, body: Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) }
                style { (PreEscaped(include_str!("report.css"))) }
            }
            body { h1 { (title) } (body) }
        }
    };
    page.into_string()
}

/// Whether `head` is the start of a [`page`]. Every release starts its style sheet in the same way.
pub fn is_page(head: &[u8]) -> bool {
    String::from_utf8_lossy(head).contains("<style>:root { color-scheme: light dark; --ink: ")
}

/// A name as a part of a link.
pub fn in_link(name: &str) -> String {
    utf8_percent_encode(name, IN_LINKS).to_string()
}

/// Each of `kinds` once, in the order of the catalogue.
pub fn in_catalogue_order<'a>(kinds: impl Iterator<Item = &'a Kind>) -> Vec<&'static Kind> {
    let codes: HashSet<_> = kinds.map(|kind| kind.code).collect();
    catalogue().filter(|it| codes.contains(it.code)).collect()
}

pub fn meaning(kind: &Kind, remedy: &str) -> Markup {
    html! {
        section id=(kind.code) {
            h3 { (kind.code) }
            p { (prose(kind.cause)) }
            p { b { "Remedy. " } (prose(remedy)) }
        }
    }
}

/// Text in backticks becomes code.
fn prose(text: &str) -> Markup {
    html! {
        @for (index, piece) in text.split('`').enumerate() {
            @if index % 2 == 1 { code { (piece) } } @else { (piece) }
        }
    }
}

/// A run of digits, or of anything else.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub enum Piece {
    /// How many digits there are without leading zeros, and those digits. More make a larger number.
    Number(usize, Vec<u8>),
    Text(Vec<u8>),
}

pub fn natural_key(name: &str) -> Vec<Piece> {
    let runs = name
        .as_bytes()
        .chunk_by(|one, next| one.is_ascii_digit() == next.is_ascii_digit());
    let piece = |run: &[u8]| {
        if !run[0].is_ascii_digit() {
            return Piece::Text(run.to_ascii_lowercase());
        }
        let zeros = run.iter().take_while(|&&digit| digit == b'0').count();
        Piece::Number(run.len() - zeros, run[zeros..].to_vec())
    };
    runs.map(piece).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn numbers_sort_by_value_and_letters_in_any_case() {
        let mut names = ["s10/a", "S2/b", "s02/a", "r"];
        names.sort_by_key(|name| super::natural_key(name));
        assert_eq!(names, ["r", "s02/a", "S2/b", "s10/a"]);
    }
}
