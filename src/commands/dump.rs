//! `fsaudit dump`

use std::path::PathBuf;

use anyhow::Context;
use fsaudit_formats::rows::Schema;
use fsaudit_formats::text::{self, Edition, WriteError, Written};

use super::tables::{self, Tables};
use crate::exit::{Output, Status, say};
use crate::input::OneInput;

/// Write an image's metadata as CSV
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  fsaudit dump disk.img > disk.csv
  fsaudit dump disk.img --classic
  fsaudit dump disk.img --table dirent")]
pub struct Dump {
    /// Write the CS111 CSV, byte for byte
    #[arg(long, conflicts_with_all = ["table", "out_dir", "forensic"])]
    classic: bool,
    /// Follow that year's rule for symbolic links
    #[arg(long, requires = "classic", value_name = "YEAR", value_parser = edition_named)]
    edition: Option<Edition>,
    /// Write one row type as a rectangular table with a header
    #[arg(long, value_name = "NAME", value_parser = tables::named, conflicts_with = "out_dir")]
    table: Option<&'static Schema>,
    /// Write every row type as such a table in this folder
    #[arg(long, value_name = "DIR")]
    out_dir: Option<PathBuf>,
    /// Also look for data in bytes that no structure uses
    #[arg(long)]
    forensic: bool,
    #[command(flatten)]
    input: OneInput,
}

pub fn edition_named(year: &str) -> Result<Edition, &'static str> {
    match year.parse() {
        Ok(2017) => Ok(Edition::Year2017),
        Ok(2018..=9999u32) => Ok(Edition::Current),
        _ => Err("the editions are 2017, and any later year"),
    }
}

impl Dump {
    pub fn run(mut self, out: Output<'_>) -> anyhow::Result<Status> {
        if self.classic {
            return dump_classic(self.input, self.edition, out);
        }
        self.input.reading.forensic = self.forensic;
        let source = self.input.open()?;
        let written = match (self.table, &self.out_dir) {
            (Some(schema), _) => text::write_dump(source.rows(), &mut Tables::one(schema, out)?),
            (_, Some(folder)) => text::write_dump(source.rows(), &mut Tables::in_folder(folder)?),
            _ => text::write_dump(source.rows(), out),
        };
        conclude(&self.input, written)
    }
}

/// The course dumps an image as it is, so the journal is not replayed.
pub fn dump_classic(
    input: OneInput,
    edition: Option<Edition>,
    out: Output<'_>,
) -> anyhow::Result<Status> {
    let input = OneInput {
        reading: input.reading.without_replay(),
        ..input
    };
    conclude(
        &input,
        text::write_classic(input.open()?.rows(), edition.unwrap_or_default(), out),
    )
}

fn conclude(input: &OneInput, written: Result<Written, WriteError>) -> anyhow::Result<Status> {
    let unreadable = written.with_context(|| input.name())?.unreadable;
    if unreadable > 0 {
        say(format_args!(
            "{}: {unreadable} parts could not be parsed; `fsaudit audit` says which",
            input.name()
        ));
    }
    Ok(Status::inconsistent_if(unreadable > 0))
}
