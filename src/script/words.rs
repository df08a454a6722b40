//! Splits a script into commands and words, as the shell does. Whatever else the shell would act
//! on is refused, so that it never becomes part of a path. `shlex` cannot serve here: it neither
//! knows operators nor says which bytes were quoted.

use std::iter::Peekable;

use Byte::{Bare, Quoted};
use anyhow::bail;

/// A byte of a word, and whether quotes or a backslash took its special meaning away.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Byte {
    Bare(u8),
    Quoted(u8),
}

impl Byte {
    pub fn value(self) -> u8 {
        let (Bare(byte) | Quoted(byte)) = self;
        byte
    }
}

pub type Word = Vec<Byte>;

pub fn text_of(word: &[Byte]) -> Vec<u8> {
    word.iter().map(|byte| byte.value()).collect()
}

pub struct WordReader<'a> {
    bytes: Peekable<std::slice::Iter<'a, u8>>,
    /// The number of the line that the next byte is on.
    line: usize,
}

impl<'a> WordReader<'a> {
    pub fn new(text: &'a [u8]) -> Self {
        let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text);
        let bytes = text.iter().peekable();
        Self { bytes, line: 1 }
    }

    /// The number of the next line, unless the script has ended.
    pub fn next_line(&mut self) -> Option<usize> {
        self.bytes.peek().map(|_| self.line)
    }

    /// The words up to the end of the line, which quotes and a last backslash put off.
    pub fn command(&mut self) -> anyhow::Result<Vec<Word>> {
        let mut words = Vec::new();
        let mut word: Option<Word> = None;
        while let Some(byte) = self.unquoted_byte()?.filter(|&byte| byte != b'\n') {
            match byte {
                b' ' | b'\t' => words.extend(word.take()),
                b'#' if word.is_none() => {
                    while self.unquoted_byte()?.is_some_and(|byte| byte != b'\n') {}
                    break;
                }
                b'\\' => match self.unquoted_byte()? {
                    Some(b'\n') => {}
                    Some(byte) => word.get_or_insert_default().push(Quoted(byte)),
                    None => bail!("a backslash ends the script"),
                },
                b'\'' | b'"' => self.read_quoted(byte, word.get_or_insert_default())?,
                b'$' | b'`' => return Err(expansion(byte)),
                b';' | b'&' | b'|' | b'<' | b'>' | b'(' | b')' => {
                    let is_double = self.bytes.peek() == Some(&&byte);
                    bail!(
                        "'{}' is an operator of the shell, and scripts have none; \
                         write one command to a line, or quote it",
                        String::from(char::from(byte)).repeat(1 + usize::from(is_double))
                    )
                }
                _ => word.get_or_insert_default().push(Bare(byte)),
            }
        }
        words.extend(word);
        words.iter().try_for_each(|word| require_unexpanded(word))?;
        Ok(words)
    }

    fn read_quoted(&mut self, quote: u8, word: &mut Word) -> anyhow::Result<()> {
        loop {
            match self.byte()? {
                None => bail!("a quote is not closed"),
                Some(byte) if byte == quote => return Ok(()),
                Some(byte) if quote == b'\'' => word.push(Quoted(byte)),
                Some(byte @ (b'$' | b'`')) => return Err(expansion(byte)),
                Some(b'\\') => match self.bytes.peek() {
                    Some(b'$' | b'`' | b'"' | b'\\') => word.extend(self.byte()?.map(Quoted)),
                    Some(b'\n' | b'\r') => _ = self.unquoted_byte()?,
                    _ => word.push(Quoted(b'\\')),
                },
                Some(byte) => word.push(Quoted(byte)),
            }
        }
    }

    /// Outside quotes, a carriage return may only come before the end of a line, and is dropped.
    fn unquoted_byte(&mut self) -> anyhow::Result<Option<u8>> {
        match self.byte()? {
            Some(b'\r') if matches!(self.bytes.peek(), None | Some(b'\n')) => self.byte(),
            Some(b'\r') => bail!("a carriage return ends no line; end lines with a line feed"),
            byte => Ok(byte),
        }
    }

    fn byte(&mut self) -> anyhow::Result<Option<u8>> {
        let byte = self.bytes.next().copied();
        match byte {
            Some(0) => bail!("the line holds a zero byte; save the script as UTF-8 text"),
            Some(b'\n') => self.line += 1,
            _ => {}
        }
        Ok(byte)
    }
}

fn expansion(byte: u8) -> anyhow::Error {
    anyhow::anyhow!(
        "the shell would expand '{}', and scripts have no variables or substitutions; \
         write the value, or use single quotes",
        char::from(byte)
    )
}

/// Refuses a word in which bash would expand a tilde or braces.
fn require_unexpanded(word: &[Byte]) -> anyhow::Result<()> {
    let position = |wanted| word.iter().position(|&byte| byte == Bare(wanted));
    let value = &word[position(b'=').unwrap_or(word.len())..];
    let starts_part = |pair: &[Byte]| matches!(pair, [Bare(b'=' | b':'), Bare(b'~')]);
    if word.first() == Some(&Bare(b'~')) || value.windows(2).any(starts_part) {
        bail!("the shell would expand '~', and scripts have no home; write the path, or quote it");
    }
    let close = word.iter().rposition(|&byte| byte == Bare(b'}'));
    let inside = (position(b'{').zip(close)).and_then(|(open, close)| word.get(open..close));
    let inside = inside.unwrap_or_default();
    if inside.contains(&Bare(b',')) || inside.windows(2).any(|pair| pair == [Bare(b'.'); 2]) {
        bail!(
            "the shell would expand these braces, and scripts do not; write each word, or quote them"
        );
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn commands(text: &str) -> anyhow::Result<Vec<(usize, Vec<String>)>> {
        let mut reader = WordReader::new(text.as_bytes());
        let mut all = Vec::new();
        while let Some(line) = reader.next_line() {
            let text = |word: Word| String::from_utf8(text_of(&word)).unwrap();
            all.push((line, reader.command()?.into_iter().map(text).collect()));
        }
        Ok(all)
    }

    #[test]
    fn quotes_and_comments_are_the_shells() {
        for (text, words) in [
            (r#"a'b c'"d e"\ f '' """#, &["ab cd e f", "", ""][..]),
            (
                r#""\$\`\"\\\n" '\$`"' \;\&"#,
                &["$`\"\\\\n", "\\$`\"", ";&"],
            ),
            ("a#b ''#c #d; $e 'f", &["a#b", "#c"]),
            (
                "a~ '~' \\~ {} {a} '{a,b}' {a\\,b}",
                &["a~", "~", "~", "{}", "{a}", "{a,b}", "{a,b}"],
            ),
            (
                "\u{feff}a\tb\\\r\nc \"d\\\ne\" 'f\r\n'\r",
                &["a", "bc", "de", "f\r\n"],
            ),
        ] {
            assert_eq!(commands(text).unwrap()[0].1, words, "{text}");
        }
    }

    #[test]
    fn a_command_has_the_number_of_its_first_line() {
        let all = commands("a \\\n b\r\n# c \\\n'd\n'\ne").unwrap();
        let lines: Vec<_> = all
            .iter()
            .map(|(line, words)| (*line, words.len()))
            .collect();
        assert_eq!(lines, [(1, 2), (3, 0), (4, 1), (6, 1)]);
    }

    #[test]
    fn all_else_that_the_shell_acts_on_is_refused() {
        let operators = "a&&b a;b a|b a& a>b a<b 2>&1 (a) a) $a a$ `a` \"$a\" \"`a`\" $'a' ~ ~/a \
            a=~/b {a,b} a{1..3} 'a \"a a\\ #a\rb a\rb a\0";
        for text in operators.split(' ') {
            assert!(commands(&format!("rm {text}")).is_err(), "{text}");
        }
    }
}
