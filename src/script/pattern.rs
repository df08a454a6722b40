//! Matches one name against a glob, as bash does in a UTF-8 locale. The crates for globs know
//! neither quoted parts nor classes such as `[:digit:]`.

use anyhow::bail;

use super::words::Byte::Bare;
use super::words::{Byte, text_of};

/// A character of a name. A byte that is no part of one in UTF-8 stands for itself.
type Character = Result<char, u8>;
type Class = fn(&char) -> bool;

const CLASSES: [(&str, Class); 12] = [
    ("alnum", |it| it.is_alphanumeric()),
    ("alpha", |it| it.is_alphabetic()),
    ("blank", |it| matches!(it, ' ' | '\t')),
    ("cntrl", |it| it.is_control()),
    ("digit", char::is_ascii_digit),
    ("graph", |it| !it.is_control() && !it.is_whitespace()),
    ("lower", |it| it.is_lowercase()),
    ("print", |it| !it.is_control()),
    ("punct", char::is_ascii_punctuation),
    ("space", |it| it.is_whitespace()),
    ("upper", |it| it.is_uppercase()),
    ("xdigit", char::is_ascii_hexdigit),
];

enum Token {
    Star,
    Literal(Character),
    AnyOf(Vec<SetMember>),
    /// A negated set. `?` is one without members.
    NoneOf(Vec<SetMember>),
}

enum SetMember {
    Range(Character, Character),
    Class(Class),
}

pub struct Pattern(Vec<Token>);

/// The first character of `bytes`, which are not empty, and its length.
fn first_character(bytes: &[u8]) -> (Character, usize) {
    let chunk = bytes[..bytes.len().min(4)].utf8_chunks().next();
    match chunk.and_then(|chunk| chunk.valid().chars().next()) {
        Some(character) => (Ok(character), character.len_utf8()),
        None => (Err(bytes[0]), 1),
    }
}

fn take_character(part: &mut &[Byte]) -> Character {
    let (character, length) = first_character(&text_of(&part[..part.len().min(4)]));
    *part = &part[length..];
    character
}

/// Reads what follows a `[`, and gives the rest too. None if no `]` closes it.
fn parse_set(part: &[Byte]) -> anyhow::Result<Option<(Token, &[Byte])>> {
    let is_negated = matches!(part, [Bare(b'!' | b'^'), ..]);
    let mut rest = &part[usize::from(is_negated)..];
    let mut members = Vec::new();
    loop {
        match rest {
            [] => return Ok(None),
            [Bare(b']'), after @ ..] if !members.is_empty() => {
                let set = if is_negated {
                    Token::NoneOf
                } else {
                    Token::AnyOf
                };
                return Ok(Some((set(members), after)));
            }
            [Bare(b'['), Bare(mark @ (b':' | b'=' | b'.')), after @ ..] => {
                let closes = |pair: &[Byte]| *mark == b':' && pair == [Bare(b':'), Bare(b']')];
                let end = after.windows(2).position(closes);
                let name = end.map(|end| text_of(&after[..end]));
                let is_named = |(known, _): &&(&str, _)| name.as_deref() == Some(known.as_bytes());
                let Some(&(name, class)) = CLASSES.iter().find(is_named) else {
                    let mark = char::from(*mark);
                    bail!("a glob has '[{mark}' in brackets, but no class such as [:digit:]");
                };
                members.push(SetMember::Class(class));
                rest = &after[name.len() + 2..];
            }
            _ => {
                let first = take_character(&mut rest);
                let mut last = first;
                if matches!(rest, [Bare(b'-'), next, ..] if *next != Bare(b']')) {
                    rest = &rest[1..];
                    last = take_character(&mut rest);
                }
                members.push(SetMember::Range(first, last));
            }
        }
    }
}

impl Pattern {
    /// `part` lies between two slashes. None if it matches only itself.
    pub fn parse(mut part: &[Byte]) -> anyhow::Result<Option<Self>> {
        let mut tokens = Vec::new();
        // Once a set is not closed, no later one is.
        let mut may_close = true;
        while let Some((&first, after)) = part.split_first() {
            let special = match first {
                Bare(b'*') => Some((Token::Star, after)),
                Bare(b'?') => Some((Token::NoneOf(Vec::new()), after)),
                Bare(b'[') if may_close => {
                    let set = parse_set(after)?;
                    may_close = set.is_some();
                    set
                }
                _ => None,
            };
            let (token, rest) =
                special.unwrap_or_else(|| (Token::Literal(take_character(&mut part)), part));
            tokens.push(token);
            part = rest;
        }
        let is_glob = tokens.iter().any(|it| !matches!(it, Token::Literal(_)));
        Ok(is_glob.then_some(Self(tokens)))
    }

    /// A name that starts with a dot matches only a pattern that does.
    pub fn matches(&self, mut name: &[u8]) -> bool {
        let mut tokens = &self.0[..];
        if name.starts_with(b".") && !matches!(tokens, [Token::Literal(Ok('.')), ..]) {
            return false;
        }
        // The tokens after the latest star, and the part of the name that the star has left.
        let mut star = None;
        while !name.is_empty() {
            let (character, length) = first_character(name);
            match (tokens, star) {
                ([Token::Star, rest @ ..], _) => (tokens, star) = (rest, Some((rest, name))),
                ([token, rest @ ..], _) if token.takes(character) => {
                    (tokens, name) = (rest, &name[length..])
                }
                (_, Some((rest, left))) => {
                    (tokens, name) = (rest, &left[first_character(left).1..]);
                    star = Some((tokens, name));
                }
                _ => return false,
            }
        }
        tokens.iter().all(|token| matches!(token, Token::Star))
    }
}

impl Token {
    fn takes(&self, character: Character) -> bool {
        let has = |member: &SetMember| match *member {
            SetMember::Range(first, last) => (first..=last).contains(&character),
            SetMember::Class(class) => character.is_ok_and(|it| class(&it)),
        };
        match self {
            Self::Star => true,
            Self::Literal(own) => *own == character,
            Self::AnyOf(members) => members.iter().any(has),
            Self::NoneOf(members) => !members.iter().any(has),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::script::words::WordReader;

    fn parse(text: &str) -> anyhow::Result<Option<Pattern>> {
        Pattern::parse(&WordReader::new(text.as_bytes()).command()?[0])
    }

    #[test]
    fn names_match_as_in_bash() {
        let names = ["a", "ab", "abab", "B", ".a", "é", "7", "]", "-", "*", "a*"];
        for (text, expected) in [
            ("*", "a ab abab B é 7 ] - * a*"),
            ("?", "a B é 7 ] - *"),
            (".*", ".a"),
            ("[.]a", ""),
            ("*ab", "ab abab"),
            ("a**b*b", "abab"),
            ("?'*'", "a*"),
            ("[a-z]", "a"),
            ("[a'-'z]", "a -"),
            ("[]é-]", "é ] -"),
            ("[!]a*-]", "B é 7"),
            ("[^[:alpha:][:punct:]]", "7"),
            ("[\\!a]", "a"),
        ] {
            let pattern = parse(text).unwrap().unwrap();
            let found = names.iter().filter(|it| pattern.matches(it.as_bytes()));
            assert_eq!(
                found.copied().collect::<Vec<_>>().join(" "),
                expected,
                "{text}"
            );
        }
        assert!(parse("?\\?").unwrap().unwrap().matches(b"\xff?"));
    }

    #[test]
    fn an_open_bracket_is_itself_and_an_unknown_class_is_refused() {
        for text in ["[", "a[b", "[]", "'*'", "[a\\]"] {
            assert!(parse(text).unwrap().is_none(), "{text}");
        }
        assert!(parse("[[:vowel:]]").is_err() && parse("[[=a=]]").is_err());
    }
}
