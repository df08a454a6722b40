//! The report for a person.

use std::collections::BTreeMap;
use std::io::{self, Write};

use anstream::ColorChoice;
use anstyle::{AnsiColor, Style};
use fsaudit_auditor::{Kind, Severity};
use fsaudit_formats::counted;

use super::listing::ListStyle;
use super::outcome::{Outcome, Verdict, skipped_files};
use crate::exit::{Status, write_wrapped};

const SHOWN_PER_CODE: usize = 10;

/// A longer name pushes its own verdict to the right, and not those of all others.
const NAME_COLUMN_LIMIT: usize = 60;
const VERDICT_COLUMN: usize = "unreadable".len();

/// How much a report says of each finding.
#[derive(Clone, Copy, Default)]
pub struct Detail {
    /// List every finding.
    pub is_unfolded: bool,
    /// Show the wrong bytes.
    pub is_verbose: bool,
}

fn paint(colour: AnsiColor, text: impl std::fmt::Display) -> String {
    let is_wanted = anstream::AutoStream::choice(&io::stdout()) != ColorChoice::Never;
    let bold = colour.on_default().bold();
    let style = if is_wanted { bold } else { Style::new() };
    format!("{style}{text}{style:#}")
}

fn painted_label(word: &str, severity: Severity) -> String {
    let colour = match severity {
        Severity::Error => AnsiColor::Red,
        Severity::Warning => AnsiColor::Yellow,
        Severity::Note => AnsiColor::Blue,
    };
    paint(colour, word)
}

pub fn write_findings(outcome: &Outcome, detail: Detail, out: &mut dyn Write) -> io::Result<()> {
    if outcome.findings.is_empty() {
        return Ok(());
    }
    writeln!(out, "{}", outcome.name)?;
    let listing = ListStyle {
        shown_per_code: (!detail.is_unfolded).then_some(SHOWN_PER_CODE),
        shows_bytes: detail.is_verbose,
        hint: "; --all lists them",
        label: painted_label,
    };
    for line in listing.lines(&outcome.findings) {
        write_wrapped(out, &format!("  {line}"))?;
    }
    writeln!(out)
}

/// The end of a run over a folder.
pub fn write_summary(verdicts: &[Verdict], skipped: usize, out: &mut dyn Write) -> io::Result<()> {
    write_table(verdicts, out)?;
    write_totals(verdicts, skipped, out)?;
    write_hint(verdicts, out)
}

/// The end of a run over one input.
pub fn write_sentences(verdicts: &[Verdict], out: &mut dyn Write) -> io::Result<()> {
    for verdict in verdicts {
        write_sentence(verdict, verdicts.len() == 1, out)?;
    }
    write_hint(verdicts, out)
}

fn write_hint(verdicts: &[Verdict], out: &mut dyn Write) -> io::Result<()> {
    if let Some(Kind { code, .. }) = verdicts.iter().find_map(|verdict| verdict.first_kind) {
        writeln!(
            out,
            "For a cause and a remedy, run `fsaudit explain {code}`."
        )?;
    }
    Ok(())
}

fn painted_word(verdict: &Verdict) -> String {
    match verdict.status {
        Status::Clean => paint(AnsiColor::Green, verdict.word),
        _ => paint(AnsiColor::Red, verdict.word),
    }
}

fn write_sentence(verdict: &Verdict, is_alone: bool, out: &mut dyn Write) -> io::Result<()> {
    let (name, tally, description) = (&verdict.name, &verdict.tally, &verdict.description);
    let word = painted_word(verdict);
    match verdict.status {
        // The reason has gone to standard error.
        Status::Failed if is_alone => Ok(()),
        Status::Failed => writeln!(out, "{name}: {word}"),
        _ if tally.is_empty() => writeln!(out, "{name}: {word}{description}"),
        _ => writeln!(out, "{name}: {word}, {tally}{description}"),
    }
}

fn write_table(verdicts: &[Verdict], out: &mut dyn Write) -> io::Result<()> {
    let lengths = verdicts.iter().map(|verdict| verdict.name.chars().count());
    let width = lengths.max().unwrap_or(0).min(NAME_COLUMN_LIMIT);
    for verdict in verdicts {
        let details = format!("{}{}", verdict.tally, verdict.description);
        let (name, word) = (&verdict.name, painted_word(verdict));
        let padding = " ".repeat(VERDICT_COLUMN - verdict.word.len());
        let line = format!("{name:width$}  {word}{padding}  {}", details.trim_start());
        write_wrapped(out, line.trim_end())?;
    }
    Ok(())
}

fn write_totals(verdicts: &[Verdict], skipped: usize, out: &mut dyn Write) -> io::Result<()> {
    let mut counts: BTreeMap<_, usize> = BTreeMap::new();
    for verdict in verdicts {
        *counts.entry((verdict.status, verdict.word)).or_default() += 1;
    }
    let total = |((_, word), count)| format!("{count} {word}");
    let totals: Vec<_> = counts.into_iter().map(total).collect();
    let inputs = counted(verdicts.len(), "input");
    write!(out, "\n{inputs}: {}", totals.join(", "))?;
    if skipped > 0 {
        write!(out, "; {}", skipped_files(skipped))?;
    }
    writeln!(out)
}
