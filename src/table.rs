//! What all tables for other programs have in common.

use std::io::{self, Write};

use fsaudit_formats::{FORMULA_STARTS, FileTime, without_formula};

/// Writes one line of CSV in which no cell is a formula. Names in `cells` are escaped already.
pub fn write_row<W: Write>(
    table: &mut csv::Writer<W>,
    cells: impl IntoIterator<Item = impl AsRef<str>>,
) -> io::Result<()> {
    for cell in cells {
        // A lone dash is the name of standard input, and no formula.
        match cell.as_ref() {
            "-" => table.write_field("-")?,
            text => table.write_field(without_formula(text).as_bytes())?,
        }
    }
    Ok(table.write_record(None::<&[u8]>)?)
}

/// The name of an input as a cell. It stays a path that leads to the same file.
pub fn source_cell(name: &str) -> String {
    let needs_prefix = name.starts_with(FORMULA_STARTS) && name != "-";
    if needs_prefix {
        format!("./{name}")
    } else {
        name.to_owned()
    }
}

/// A value, or an empty cell.
pub fn cell(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

pub fn write_json_line(record: &impl serde::Serialize, out: &mut dyn Write) -> io::Result<()> {
    serde_json::to_writer(&mut *out, record)?;
    writeln!(out)
}

/// RFC 3339 with all nine digits, so that a column sorts as text and has one format throughout.
pub fn to_the_nanosecond(time: FileTime) -> String {
    let civil = time.seconds.civil();
    format!("{}T{}.{:09}Z", civil.date(), civil.time(), time.nanoseconds)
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
