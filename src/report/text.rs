//! The report for a person.

use std::collections::BTreeMap;
use std::io::{self, Write};

use anstream::ColorChoice;
use anstyle::{AnsiColor, Style};
use fsaudit_auditor::Severity;

use super::outcome::line;
use super::snapshots::Comparison;
use super::{Outcome, Report};
use crate::exit::Status;
use crate::size::counted;

const SHOWN_PER_CODE: usize = 10;

fn paint(colour: AnsiColor, text: impl std::fmt::Display) -> String {
    let is_wanted = anstream::AutoStream::choice(&io::stdout()) != ColorChoice::Never;
    let style = if is_wanted {
        colour.on_default().bold()
    } else {
        Style::new()
    };
    format!("{style}{text}{style:#}")
}

pub(super) fn write_findings(
    outcome: &Outcome,
    unfolded: bool,
    out: &mut dyn Write,
) -> io::Result<()> {
    if outcome.findings.is_empty() {
        return Ok(());
    }
    writeln!(out, "{}", outcome.name)?;
    for findings in outcome.by_code() {
        let kind = findings[0].kind;
        let colour = match kind.severity {
            Severity::Error => AnsiColor::Red,
            Severity::Warning => AnsiColor::Yellow,
            Severity::Note => AnsiColor::Blue,
        };
        let label = paint(colour, format_args!("{}:", kind.severity));
        let (shown, folded) = findings.split_at(if unfolded {
            findings.len()
        } else {
            findings.len().min(SHOWN_PER_CODE)
        });
        shown
            .iter()
            .try_for_each(|finding| writeln!(out, "  {label} {}", line(finding)))?;
        if !folded.is_empty() {
            writeln!(
                out,
                "  ... and {} more of {}; --all lists them",
                folded.len(),
                kind.code
            )?;
        }
    }
    writeln!(out)
}

pub(super) fn write_comparison(
    name: &str,
    comparison: &Comparison,
    out: &mut dyn Write,
) -> io::Result<()> {
    if comparison.passes() {
        Ok(())
    } else {
        writeln!(out, "{name}: {comparison}")
    }
}

pub(super) fn write_summary(
    report: &Report,
    skipped: usize,
    out: &mut dyn Write,
) -> io::Result<()> {
    let width = report
        .verdicts
        .iter()
        .map(|verdict| verdict.name.chars().count())
        .max()
        .unwrap_or(0)
        .min(60);
    let mut totals: BTreeMap<_, usize> = BTreeMap::new();
    for verdict in &report.verdicts {
        *totals.entry((verdict.status, verdict.word)).or_default() += 1;
        let colour = if verdict.status == Status::Clean {
            AnsiColor::Green
        } else {
            AnsiColor::Red
        };
        let (name, word, tally) = (&verdict.name, paint(colour, verdict.word), &verdict.tally);
        let line = match verdict.status {
            _ if report.is_folder_run => {
                format!(
                    "{name:width$}  {word}{:1$}  {tally}",
                    "",
                    10 - verdict.word.len()
                )
            }
            // The reason has gone to standard error.
            Status::Failed => continue,
            _ if tally.is_empty() => format!("{name}: {word}"),
            _ => format!("{name}: {word}, {tally}"),
        };
        writeln!(out, "{}", line.trim_end())?;
    }
    if report.is_folder_run {
        let totals: Vec<_> = totals
            .iter()
            .map(|((_, word), count)| format!("{count} {word}"))
            .collect();
        let skipped = if skipped > 0 {
            format!("; skipped {}", counted(skipped, "unrelated file"))
        } else {
            String::new()
        };
        writeln!(
            out,
            "\n{}: {}{skipped}",
            counted(report.verdicts.len(), "input"),
            totals.join(", ")
        )?;
    }
    report.explained.first().map_or(Ok(()), |kind| {
        writeln!(
            out,
            "For a cause and a remedy, run `fsaudit explain {}`.",
            kind.code
        )
    })
}
