//! Prints the results of an audit.

mod block_map;
mod html;
mod junit;
mod outcome;
mod records;
mod snapshots;
mod text;

use std::io;

pub use block_map::BlockMap;
use fsaudit_auditor::Kind;
pub use outcome::Outcome;
pub use records::{Record, write_classic};
pub use snapshots::Snapshots;

use crate::exit::{Output, Status, say};
use crate::size::counted;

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
    /// One test case for each image
    Junit,
    /// One page with a map of each image
    Html,
}

/// A report in progress.
pub struct Report {
    format: Format,
    is_folder_run: bool,
    unfolded: bool,
    /// Each input's name, verdict and tally.
    verdicts: Vec<Verdict>,
    /// What must wait for the totals that precede it.
    body: String,
    explained: Vec<&'static Kind>,
}

struct Verdict {
    name: String,
    status: Status,
    word: &'static str,
    tally: String,
}

impl Report {
    pub fn new(format: Format, is_folder_run: bool, unfolded: bool) -> Self {
        Self {
            format,
            is_folder_run,
            unfolded,
            verdicts: Vec::new(),
            body: String::new(),
            explained: Vec::new(),
        }
    }

    pub fn add(&mut self, outcome: &Outcome, out: Output<'_>) -> io::Result<()> {
        let position = self.verdicts.len();
        self.verdicts.push(Verdict {
            name: outcome.name.clone(),
            status: outcome.status(),
            word: outcome.verdict(),
            tally: outcome.tally(),
        });
        let is_shown = outcome.comparison.is_none() || self.format == Format::Html;
        for kind in outcome
            .by_code()
            .map(|findings| findings[0].kind)
            .filter(|_| is_shown)
        {
            if !self.explained.contains(&kind) {
                self.explained.push(kind);
            }
        }
        match (self.format, &outcome.comparison) {
            (Format::Text | Format::Classic, Some(comparison)) => {
                return text::write_comparison(&outcome.name, comparison, out);
            }
            (Format::Csv | Format::Jsonl | Format::Html, Some(comparison)) => {
                text::write_comparison(&outcome.name, comparison, &mut io::stderr())?
            }
            _ => {}
        }
        match self.format {
            Format::Text => text::write_findings(outcome, self.unfolded, out),
            Format::Classic => {
                let unsaid = write_classic(
                    &outcome.findings,
                    self.is_folder_run.then_some(&outcome.name),
                    out,
                )?;
                if unsaid > 0 {
                    say(format_args!(
                        "{}: {unsaid} more findings have no classic message; --format text shows them",
                        outcome.name
                    ));
                }
                Ok(())
            }
            Format::Csv => records::write_csv(outcome, position == 0, out),
            Format::Jsonl => outcome
                .findings
                .iter()
                .try_for_each(|finding| Record::new(&outcome.name, finding).write_json(out)),
            Format::Junit => junit::write_case(outcome, &mut self.body).map_err(io::Error::other),
            Format::Html => {
                html::write_section(outcome, position, &mut self.body).map_err(io::Error::other)
            }
        }
    }

    pub fn finish(self, skipped: usize, out: Output<'_>) -> io::Result<()> {
        if skipped > 0 && self.format != Format::Text {
            say(format_args!(
                "skipped {}",
                counted(skipped, "unrelated file")
            ));
        }
        match self.format {
            Format::Text => text::write_summary(&self, skipped, out),
            Format::Junit => junit::write_suite(&self, out),
            Format::Html => html::write_page(&self, out),
            Format::Classic | Format::Csv | Format::Jsonl => Ok(()),
        }
    }
}

/// Makes text safe in HTML and XML. Control characters in names have been escaped before.
fn markup(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}
