//! Prints the results of an audit.

mod block_grid;
mod block_map;
mod comparison;
pub mod grades;
mod html;
mod junit;
mod listing;

mod outcome;
mod records;
pub mod repair;
mod snapshot_line;
mod snapshots;
mod text;

use std::io::{self, Write};

use crate::exit::{Output, Status, say, say_about};
use crate::table::Sink;
use outcome::Verdict;

pub use html::Picture;
pub use outcome::{Outcome, Treatment, line, line_with_severity, skipped_files};
pub use records::{write_classic, write_findings};
pub use snapshots::Snapshots;
pub use text::Detail;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// For a person
    #[default]
    Text,
    /// Only the twelve messages of CS111
    Classic,
    /// One row for each finding
    Csv,
    /// One JSON object for each finding
    Jsonl,
    /// One row for each input: the gradebook
    Summary,
    /// One test case for each image
    Junit,
    /// One page with a map of each image
    Html,
}

/// A report in progress.
#[derive(Default)]
pub struct Report {
    format: Format,
    is_folder_run: bool,
    detail: Detail,
    page: html::Page,
    /// Each input's name, verdict and tally.
    verdicts: Vec<Verdict>,
    /// What must wait for the totals that precede it.
    body: String,
}

impl Report {
    pub fn new(format: Format, is_folder_run: bool, detail: Detail) -> Self {
        Self {
            format,
            is_folder_run,
            detail,
            ..Self::default()
        }
    }

    /// The worst status so far; none before the first outcome.
    pub fn status(&self) -> Option<Status> {
        self.verdicts.iter().map(|verdict| verdict.status).max()
    }

    pub fn add(&mut self, outcome: &Outcome, out: Output<'_>) -> io::Result<()> {
        let position = self.verdicts.len();
        self.verdicts.push(Verdict::of(outcome));
        if outcome.failure.is_some() && matches!(self.format, Format::Text | Format::Classic) {
            // The reason has gone to standard error.
            return Ok(());
        }
        if let Some(comparison) = &outcome.comparison {
            let difference = match comparison.passes() {
                true => String::new(),
                false => format!("{}: {comparison}\n", outcome.name),
            };
            match self.format {
                Format::Text | Format::Classic => return write!(out, "{difference}"),
                Format::Junit => {}
                _ => write!(io::stderr(), "{difference}")?,
            }
        }
        let Outcome { name, findings, .. } = outcome;
        match self.format {
            Format::Text => text::write_findings(outcome, self.detail, out),
            Format::Classic => self.write_classic(outcome, out),
            Format::Csv => {
                let mut sink = Sink::csv(out);
                if position == 0 {
                    sink.header(records::header(self.detail.is_verbose))?;
                }
                write_findings(name, findings, self.detail.is_verbose, sink)
            }
            Format::Summary => records::write_summary(outcome, position == 0, out),
            Format::Jsonl => write_findings(name, findings, true, Sink::Jsonl(out)),
            Format::Junit => junit::write_case(outcome, &mut self.body).map_err(io::Error::other),
            Format::Html => {
                self.page.add(outcome);
                Ok(())
            }
        }
    }

    fn write_classic(&self, outcome: &Outcome, out: Output<'_>) -> io::Result<()> {
        let name = outcome.name.as_str();
        if outcome.treatment != Treatment::Audited {
            for finding in &outcome.findings {
                say_about(name, line_with_severity(finding));
            }
            return Ok(());
        }
        let unsaid = write_classic(&outcome.findings, self.is_folder_run.then_some(name), out)?;
        if unsaid > 0 {
            say(format_args!(
                "{name}: {unsaid} more findings have no classic message; --format text shows them"
            ));
        }
        Ok(())
    }

    pub fn finish(self, skipped: usize, out: Output<'_>) -> io::Result<()> {
        if skipped > 0 && self.format != Format::Text {
            say(skipped_files(skipped));
        }
        match self.format {
            Format::Text if self.is_folder_run => text::write_summary(&self.verdicts, skipped, out),
            Format::Text => text::write_sentences(&self.verdicts, out),
            Format::Junit => junit::write_suite(&self.verdicts, &self.body, out),
            Format::Html => self.page.write(skipped, out),
            Format::Classic | Format::Csv | Format::Jsonl | Format::Summary => Ok(()),
        }
    }
}
