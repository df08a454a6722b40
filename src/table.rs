//! The forms that results take: tables, JSON lines and lines of facts, and the spellings that they
//! share.

use std::borrow::Cow;
use std::fmt::Display;
use std::io::{self, Write};

use fsaudit_formats::{FORMULA_STARTS, FileTime, without_formula};
use serde::Serialize;

/// Writes serde records, as the rows of a CSV table or as JSON lines.
pub enum Sink<W: Write> {
    Csv(Box<csv::Writer<W>>),
    Jsonl(W),
}

impl<W: Write> Sink<W> {
    pub fn csv(out: W) -> Self {
        let mut builder = csv::WriterBuilder::new();
        Self::Csv(builder.has_headers(false).from_writer(out).into())
    }

    /// Writes the names of the columns, if the format has a header.
    pub fn header<'a>(&mut self, names: impl IntoIterator<Item = &'a str>) -> io::Result<()> {
        let names = Vec::from_iter(names.into_iter().map(|name| self.text(name)));
        match self {
            Self::Csv(_) => self.write(&names),
            Self::Jsonl(_) => Ok(()),
        }
    }

    /// Escaped text for a record. Any text from users must pass here, so that no cell is a formula.
    pub fn text<'a>(&self, text: impl Into<Cow<'a, str>>) -> Cow<'a, str> {
        let text = text.into();
        // A lone dash is the name of standard input, and no formula.
        if matches!(self, Self::Csv(_))
            && text != "-"
            && let Cow::Owned(safe) = without_formula(&text)
        {
            return safe.into();
        }
        text
    }

    /// The name of an input for a record.
    pub fn source<'a>(&self, name: &'a str) -> Cow<'a, str> {
        match self {
            Self::Csv(_) => self.text(source_cell(name)),
            Self::Jsonl(_) => name.into(),
        }
    }

    /// Words for a record: an array in JSON, and one cell with spaces between them in CSV.
    pub fn list(&self, words: Vec<String>) -> serde_json::Value {
        let escaped = words.iter().map(|word| word.replace(' ', "\\x20"));
        match self {
            Self::Csv(_) => self.text(Vec::from_iter(escaped).join(" ")).into(),
            Self::Jsonl(_) => words.into(),
        }
    }

    pub fn write(&mut self, record: &impl Serialize) -> io::Result<()> {
        match self {
            Self::Csv(table) => table
                .serialize(record)
                .map_err(|error| match error.into_kind() {
                    csv::ErrorKind::Io(error) => error,
                    other => io::Error::other(format!("{other:?}")),
                }),
            Self::Jsonl(out) => write_json_line(record, out),
        }
    }

    pub fn finish(self) -> io::Result<()> {
        match self {
            Self::Csv(mut table) => table.flush(),
            Self::Jsonl(_) => Ok(()),
        }
    }
}

/// The name of an input as a cell. It stays a path that leads to the same file.
pub fn source_cell(name: &str) -> String {
    let needs_prefix = name.starts_with(FORMULA_STARTS) && name != "-";
    let prefix = if needs_prefix { "./" } else { "" };
    format!("{prefix}{name}")
}

pub fn write_json_line(record: &impl Serialize, out: &mut dyn Write) -> io::Result<()> {
    serde_json::to_writer(&mut *out, record)?;
    writeln!(out)
}

/// RFC 3339 with all nine digits, so that a column sorts as text and has one format throughout.
pub fn to_the_nanosecond(time: FileTime) -> String {
    let civil = time.seconds.civil();
    format!("{}T{}.{:09}Z", civil.date(), civil.time(), time.nanoseconds)
}

/// The lines of one answer for a person: each has the name of a fact, and then its value.
pub struct FactLines {
    /// The column at which the values start.
    indent: usize,
    pub text: String,
}

impl FactLines {
    pub fn new(indent: usize) -> Self {
        let text = String::new();
        Self { indent, text }
    }

    pub fn add(&mut self, name: &str, value: impl Display) {
        self.text += &format!("{:<1$}{value}\n", format!("{name}:"), self.indent);
    }

    /// Adds a line for each of `values`, and so none for a fact that is absent.
    pub fn add_each(&mut self, name: &str, values: impl IntoIterator<Item = impl Display>) {
        values.into_iter().for_each(|value| self.add(name, value));
    }
}

/// The formats of a command that gives one answer.
#[derive(Clone, Copy, Debug, Default, clap::ValueEnum)]
pub enum TextOrJson {
    /// For a person
    #[default]
    Text,
    /// One JSON object
    Json,
}

/// The formats of a command that gives any number of records.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// For a person
    #[default]
    Text,
    /// A table with a header
    Csv,
    /// One JSON object for each row
    Jsonl,
}

impl Format {
    /// The sink for a program, or else `out` again for a person.
    pub fn sink<W: Write>(self, out: W) -> Result<Sink<W>, W> {
        match self {
            Self::Text => Err(out),
            Self::Csv => Ok(Sink::csv(out)),
            Self::Jsonl => Ok(Sink::Jsonl(out)),
        }
    }
}
