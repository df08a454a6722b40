//! Prints the results of an audit.

mod block_map;
mod comparison;
mod html;
mod junit;
mod outcome;
mod records;
mod snapshots;
mod text;

use std::io;

pub use block_map::BlockMap;
use fsaudit_auditor::Kind;
pub use outcome::{Outcome, Treatment, line};
pub use records::{write_classic, write_jsonl};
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
    /// In brackets after a space, or empty.
    description: String,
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

    /// The worst so far; none before the first outcome.
    pub fn status(&self) -> Option<Status> {
        self.verdicts.iter().map(|verdict| verdict.status).max()
    }

    pub fn add(&mut self, outcome: &Outcome, out: Output<'_>) -> io::Result<()> {
        let position = self.verdicts.len();
        self.remember(outcome);
        if outcome.failure.is_some() && matches!(self.format, Format::Text | Format::Classic) {
            // The reason has gone to standard error.
            return Ok(());
        }
        if let Some(comparison) = &outcome.comparison {
            match self.format {
                Format::Text | Format::Classic => {
                    return text::write_comparison(&outcome.name, comparison, out);
                }
                Format::Csv | Format::Jsonl | Format::Html => {
                    text::write_comparison(&outcome.name, comparison, &mut io::stderr())?;
                }
                Format::Junit => {}
            }
        }
        let Outcome { name, findings, .. } = outcome;
        match self.format {
            Format::Text => text::write_findings(outcome, self.unfolded, out),
            Format::Classic => self.write_classic(outcome, out),
            Format::Csv => records::write_csv(name, findings, position == 0, out),
            Format::Jsonl => write_jsonl(name, findings, out),
            Format::Junit => junit::write_case(outcome, &mut self.body).map_err(io::Error::other),
            Format::Html => {
                html::write_section(outcome, position, &mut self.body).map_err(io::Error::other)
            }
        }
    }

    /// Keeps what the end of the report needs.
    fn remember(&mut self, outcome: &Outcome) {
        self.verdicts.push(Verdict {
            name: outcome.name.clone(),
            status: outcome.status(),
            word: outcome.verdict(),
            tally: outcome.tally(),
            description: outcome
                .description
                .as_ref()
                .map(|what| format!(" ({what})"))
                .unwrap_or_default(),
        });
        let is_plain = outcome.comparison.is_none() && outcome.failure.is_none();
        let shows_findings = is_plain || self.format == Format::Html;
        for findings in outcome.by_code() {
            let kind = findings[0].kind;
            if shows_findings && !self.explained.contains(&kind) {
                self.explained.push(kind);
            }
        }
    }

    fn write_classic(&self, outcome: &Outcome, out: Output<'_>) -> io::Result<()> {
        let name = outcome.name.as_str();
        if outcome.treatment != Treatment::Audited {
            for finding in &outcome.findings {
                say(format_args!(
                    "{name}: {}: {}",
                    finding.kind.severity,
                    line(finding)
                ));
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
