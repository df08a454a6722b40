//! `fsaudit diff`

use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use fsaudit_base::words::with_singulars;
use fsaudit_formats::rows::RowSource;
use fsaudit_tree::{Difference, Side};

use crate::exit::{Output, Status, say};
use crate::grading::Comparing;
use crate::host_path::{display_name, is_stdin};
use crate::input::{Reading, state_remarks};
use crate::regions;
use crate::size::counted;
use crate::table::{write_json_line, write_row};
use crate::terminal::for_stdout;

/// Compare images, folders or tar archives by path, or two dumps by row
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  fsaudit diff rootfs/ root.img --ignore owner
  fsaudit diff old.img.xz new.qcow2#2 --format csv
  fsaudit diff course.csv student.csv")]
pub struct Diff {
    /// What is expected: an image, a folder, a tar archive, a dump, or - for standard input
    left: PathBuf,
    /// What is held against it
    right: PathBuf,
    /// How to print the differences
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    #[command(flatten)]
    comparing: Comparing,
    #[command(flatten)]
    reading: Reading,
}

#[derive(Clone, Copy, Debug, Default, clap::ValueEnum)]
enum Format {
    /// For a person
    #[default]
    Text,
    /// The columns path, field, left and right
    Csv,
    /// One JSON object for each difference
    Jsonl,
}

impl Diff {
    pub fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        ensure!(
            !(is_stdin(&self.left) && is_stdin(&self.right)),
            "only one side can be standard input"
        );
        let (left, right) = rayon::join(|| self.open(&self.left), || self.open(&self.right));
        let (left, right) = (left?, right?);
        let names = [&self.left, &self.right].map(|path| display_name(path));
        remark_on(&names[0], &left);
        remark_on(&names[1], &right);

        let differences = left
            .compare(&right, &self.comparing.options())
            .with_context(|| names.join(" and "))?;
        if let Some(note) = left.uncompared(&right, &self.comparing.options()) {
            say(format_args!("warning: {note}"));
        }
        match self.format {
            Format::Text => write_review(&names, &differences, out)?,
            Format::Csv => write_csv(&differences, out)?,
            Format::Jsonl => write_jsonl(&differences, out)?,
        }
        // The process is about to end, and to free each node would take a tenth of its time.
        std::mem::forget((left, right));
        Ok(Status::inconsistent_if(!differences.is_empty()))
    }

    fn open(&self, path: &Path) -> anyhow::Result<Side> {
        Side::open(path, &self.reading.options(), regions::warn_of_all)
            .with_context(|| display_name(path))
    }
}

fn remark_on(name: &str, side: &Side) {
    for note in side.notes() {
        say(format_args!("{name}: warning: {note}"));
    }
    for remark in side
        .image()
        .into_iter()
        .flat_map(|image| state_remarks(image.volume()))
    {
        say(format_args!("{name}: {remark}"));
    }
}

fn write_review(
    [left, right]: &[String; 2],
    differences: &[Difference],
    out: Output<'_>,
) -> io::Result<()> {
    for difference in differences {
        writeln!(
            out,
            "{}",
            for_stdout(&format!(
                "{}: {}",
                difference.path,
                with_singulars(&difference.describe())
            ))
        )?;
    }
    match differences.len() {
        0 => writeln!(out, "{right} matches {left}"),
        count => writeln!(
            out,
            "\n{right} has {} from {left}",
            counted(count, "difference")
        ),
    }
}

fn write_csv(differences: &[Difference], out: Output<'_>) -> io::Result<()> {
    let mut table = csv::Writer::from_writer(out);
    write_row(&mut table, ["path", "field", "left", "right"])?;
    for Difference {
        path,
        field,
        left,
        right,
        ..
    } in differences
    {
        write_row(&mut table, [path, &field.to_string(), left, right])?;
    }
    table.flush()
}

fn write_jsonl(differences: &[Difference], out: Output<'_>) -> io::Result<()> {
    #[derive(serde::Serialize)]
    struct Line<'a> {
        path: &'a str,
        field: String,
        left: &'a str,
        right: &'a str,
    }
    for Difference {
        path,
        field,
        left,
        right,
        ..
    } in differences
    {
        write_json_line(
            &Line {
                path,
                field: field.to_string(),
                left,
                right,
            },
            out,
        )?;
    }
    Ok(())
}
