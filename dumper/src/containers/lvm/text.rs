//! LVM's text format: `name = value` and `name { ... }`, with `#` before a comment.

/// Real metadata has five levels.
const DEPTH_LIMIT: usize = 16;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Value<'a> {
    /// A number, or a string without its quotes. Escapes stay, since names have none.
    Word(&'a str),
    List(Vec<&'a str>),
    Section(Section<'a>),
}

#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Section<'a>(Vec<(&'a str, Value<'a>)>);

impl<'a> Section<'a> {
    /// None if the text is malformed.
    pub fn parse(text: &'a str) -> Option<Self> {
        let mut parser = Parser { rest: text };
        let top = parser.section(0)?;
        parser.rest.is_empty().then_some(top)
    }

    fn get(&self, wanted: &str) -> Option<&Value<'a>> {
        self.0
            .iter()
            .find(|(name, _)| *name == wanted)
            .map(|(_, value)| value)
    }

    pub fn word(&self, name: &str) -> Option<&'a str> {
        match self.get(name)? {
            Value::Word(word) => Some(word),
            _ => None,
        }
    }

    pub fn number(&self, name: &str) -> Option<u64> {
        self.word(name)?.parse().ok()
    }

    pub fn list(&self, name: &str) -> Option<&[&'a str]> {
        match self.get(name)? {
            Value::List(words) => Some(words),
            _ => None,
        }
    }

    pub fn section(&self, name: &str) -> Option<&Self> {
        match self.get(name)? {
            Value::Section(section) => Some(section),
            _ => None,
        }
    }

    /// The sections in this one, with their names.
    pub fn sections(&self) -> impl Iterator<Item = (&'a str, &Self)> {
        self.0.iter().filter_map(|(name, value)| match value {
            Value::Section(section) => Some((*name, section)),
            _ => None,
        })
    }
}

struct Parser<'a> {
    rest: &'a str,
}

impl<'a> Parser<'a> {
    fn skip_space(&mut self) {
        loop {
            self.rest = self.rest.trim_start_matches([' ', '\t', '\r', '\n', '\0']);
            if !self.rest.starts_with('#') {
                return;
            }
            self.rest = self.rest.split_once('\n').map_or("", |(_, rest)| rest);
        }
    }

    /// Takes `mark` if it comes next.
    fn take(&mut self, mark: char) -> bool {
        self.skip_space();
        let rest = self.rest.strip_prefix(mark);
        self.rest = rest.unwrap_or(self.rest);
        rest.is_some()
    }

    fn word(&mut self) -> Option<&'a str> {
        if self.take('"') {
            return self.rest_of_string();
        }
        let is_end =
            |character: char| character.is_ascii_whitespace() || "\0#={}[],\"".contains(character);
        let (word, rest) = self
            .rest
            .split_at(self.rest.find(is_end).unwrap_or(self.rest.len()));
        self.rest = rest;
        (!word.is_empty()).then_some(word)
    }

    fn rest_of_string(&mut self) -> Option<&'a str> {
        let mut is_escaped = false;
        for (position, character) in self.rest.char_indices() {
            if character == '"' && !is_escaped {
                let string = &self.rest[..position];
                self.rest = &self.rest[position + 1..];
                return Some(string);
            }
            is_escaped = character == '\\' && !is_escaped;
        }
        None
    }

    fn rest_of_list(&mut self) -> Option<Vec<&'a str>> {
        let mut words = Vec::new();
        while !self.take(']') {
            words.push(self.word()?);
            self.take(',');
        }
        Some(words)
    }

    /// A section, which ends before a closing brace, or with the text.
    fn section(&mut self, depth: usize) -> Option<Section<'a>> {
        let mut section = Section::default();
        loop {
            self.skip_space();
            if self.rest.is_empty() || self.rest.starts_with('}') {
                return Some(section);
            }
            let name = self.word()?;
            section.0.push((name, self.value(depth)?));
        }
    }

    fn value(&mut self, depth: usize) -> Option<Value<'a>> {
        if depth < DEPTH_LIMIT && self.take('{') {
            let section = self.section(depth + 1)?;
            return self.take('}').then_some(Value::Section(section));
        }
        if !self.take('=') {
            return None;
        }
        if self.take('[') {
            return self.rest_of_list().map(Value::List);
        }
        self.word().map(Value::Word)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sections_lists_strings_and_comments_are_read() {
        let text =
            "vg-1 { # a comment\n n=12 l = [\n\"pv0\", 4\n] e = [] }\ns = \"a \\\" { # b\"\0";
        let top = Section::parse(text).unwrap();
        let group = top.section("vg-1").unwrap();
        assert_eq!(group.number("n"), Some(12));
        assert_eq!(group.list("l").unwrap(), ["pv0", "4"]);
        assert_eq!(group.list("e").unwrap(), [""; 0]);
        assert_eq!(top.word("s"), Some("a \\\" { # b"));
    }

    #[test]
    fn what_is_left_open_or_stray_is_malformed() {
        for text in [
            "a {", "a = [1,", "a = \"b", "a =", "a", "}", "a b", "= 1", "a = [,]",
        ] {
            assert_eq!(Section::parse(text), None, "{text}");
        }
    }

    #[test]
    fn nesting_cannot_exhaust_the_stack() {
        assert_eq!(Section::parse(&"a{".repeat(1 << 20)), None);
    }
}
