//! `fsaudit dump`

use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};

use anyhow::Context;
use fsaudit_formats::rows::{Edition, RowSource, Schema};
use fsaudit_formats::text::{self, BeyondClassic, WriteError, Written, schemas};

use crate::exit::{Output, Status, UntilClosed};
use crate::input::OneInput;
use crate::{exit, output};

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
    #[arg(long, value_name = "NAME", value_parser = table_named, conflicts_with = "out_dir")]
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

pub fn table_named(name: &str) -> Result<&'static Schema, String> {
    let name = name.replace('-', "_");
    let found = schemas().find(|schema| schema.name.eq_ignore_ascii_case(&name));
    found.ok_or_else(|| {
        let names: Vec<_> = schemas().map(|schema| schema.name.to_lowercase()).collect();
        format!("choose from {}", names.join(", "))
    })
}

impl Dump {
    pub fn run(mut self, out: Output<'_>) -> anyhow::Result<Status> {
        if self.classic {
            return dump_classic(self.input, self.edition, out);
        }
        self.input.reading.forensic = self.forensic;
        let source = self.input.open()?;
        let rows = source.rows();
        let mut out = UntilClosed(out);
        let written = if let Some(schema) = self.table {
            text::write_tables(rows, &[schema], &mut [out])
        } else if let Some(folder) = &self.out_dir {
            write_tables(rows, folder, &self.input)?
        } else {
            text::write_dump(rows, &mut out)
        };
        conclude(&self.input, rows, written)
    }
}

/// No table takes its name before all are whole.
fn write_tables(
    rows: &dyn RowSource,
    folder: &Path,
    input: &OneInput,
) -> anyhow::Result<Result<Written, WriteError>> {
    let inputs = input.files();
    let begin = |schema: &'static Schema| {
        let path = folder.join(format!("{}.csv", schema.name.to_lowercase()));
        let is_own = |head: &[u8]| starts_with_header(head, schema);
        Ok((output::draft(&path, &inputs, &is_own)?, path))
    };
    let mut drafts: Vec<_> = schemas().map(begin).collect::<anyhow::Result<_>>()?;
    let outs = drafts.iter().map(|(draft, _)| BufWriter::new(&draft.file));
    let written = text::write_tables(rows, &Vec::from_iter(schemas()), &mut Vec::from_iter(outs));
    if written.is_ok() {
        for (draft, path) in &mut drafts {
            draft.prepare().context(output::cannot_write(path))?;
        }
        for (draft, path) in drafts {
            output::publish(draft, &path)?;
        }
    }
    Ok(written)
}

/// An earlier release may have written fewer columns.
fn starts_with_header(text: &[u8], schema: &Schema) -> bool {
    let line = text.split(|&byte| byte == b'\n').next().unwrap_or_default();
    let mut names = schema.cell_names();
    let mut cells = line.split(|&byte| byte == b',');
    cells.all(|cell| names.next().is_some_and(|name| name.as_bytes() == cell))
}

pub fn dump_classic(
    mut input: OneInput,
    edition: Option<Edition>,
    out: Output<'_>,
) -> anyhow::Result<Status> {
    // The course dumps an image as it is.
    input.reading.no_replay = true;
    let source = input.open()?;
    let rows = source.rows();
    BeyondClassic::check(rows.volume()).with_context(|| input.name())?;
    let written = text::write_classic(rows, edition.unwrap_or_default(), &mut UntilClosed(out));
    conclude(&input, rows, written)
}

fn conclude(
    input: &OneInput,
    rows: &dyn RowSource,
    mut written: Result<Written, WriteError>,
) -> anyhow::Result<Status> {
    if written.is_err() && exit::is_closed() {
        // The verdict is about all rows, whether or not anyone reads them.
        written = text::write_dump(rows, &mut io::sink());
    }
    let unreadable = written.with_context(|| input.name())?.unreadable;
    if unreadable > 0 {
        input.say(format_args!(
            "{unreadable} parts could not be parsed; `fsaudit audit` says which"
        ));
    }
    Ok(Status::inconsistent_if(unreadable > 0))
}
