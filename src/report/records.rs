//! Reports for programs: CSV, JSON lines, and the messages of CS111.

use std::io::{self, IsTerminal, Write};

use fsaudit_auditor::{Finding, Severity, Sides};

use super::Outcome;
use crate::table::{cell, source_cell, write_json_line, write_row};

const COLUMNS: [&str; 9] = [
    "source",
    "severity",
    "code",
    "message",
    "inode",
    "directory",
    "block",
    "group",
    "path",
];
const SUMMARY_COLUMNS: [&str; 5] = ["source", "verdict", "errors", "warnings", "codes"];

pub fn write_jsonl(source: &str, findings: &[Finding], out: &mut dyn Write) -> io::Result<()> {
    #[derive(serde::Serialize)]
    struct Line<'a> {
        source: &'a str,
        #[serde(flatten)]
        finding: &'a Finding,
        offset: Option<u64>,
        cause: Option<&'a str>,
        #[serde(flatten)]
        sides: Option<&'a Sides>,
    }
    for finding in findings {
        write_json_line(
            &Line {
                source,
                finding,
                offset: finding.offset(),
                cause: finding.cause.as_deref(),
                sides: finding.sides.as_deref(),
            },
            out,
        )?;
    }
    Ok(())
}

pub(super) fn write_csv(
    outcome: &Outcome,
    with_header: bool,
    with_offset: bool,
    out: &mut dyn Write,
) -> io::Result<()> {
    let mut table = csv::Writer::from_writer(out);
    if with_header {
        write_row(
            &mut table,
            COLUMNS.into_iter().chain(with_offset.then_some("offset")),
        )?;
    }
    for finding in &outcome.findings {
        let cells = [
            source_cell(&outcome.name),
            finding.kind.severity.to_string(),
            finding.kind.code.to_owned(),
            finding.message.clone(),
            cell(finding.inode),
            cell(finding.directory),
            cell(finding.block),
            cell(finding.group),
            cell(finding.path.as_ref()),
        ];
        write_row(
            &mut table,
            cells
                .into_iter()
                .chain(with_offset.then(|| cell(finding.offset()))),
        )?;
    }
    table.flush()
}

/// Writes a line of the gradebook.
pub(super) fn write_summary(
    outcome: &Outcome,
    with_header: bool,
    out: &mut dyn Write,
) -> io::Result<()> {
    let mut table = csv::Writer::from_writer(out);
    if with_header {
        write_row(&mut table, SUMMARY_COLUMNS)?;
    }
    let codes: Vec<_> = outcome.kinds().iter().map(|kind| kind.code).collect();
    let cells = [
        source_cell(&outcome.name),
        outcome.verdict().to_owned(),
        outcome.count(Severity::Error).to_string(),
        outcome.count(Severity::Warning).to_string(),
        codes.join(" "),
    ];
    write_row(&mut table, cells)?;
    table.flush()
}

/// Prints the findings that have a classic message, and returns how many errors have none.
pub fn write_classic(
    findings: &[Finding],
    source: Option<&str>,
    out: &mut dyn Write,
) -> io::Result<usize> {
    let is_terminal = io::stdout().is_terminal();
    let mut unsaid = 0;
    for finding in findings {
        let Some(raw) = finding.classic_message() else {
            unsaid += usize::from(finding.kind.severity == Severity::Error);
            continue;
        };
        if let Some(source) = source {
            write!(out, "{source}: ")?;
        }
        out.write_all(if is_terminal {
            finding.message.as_bytes()
        } else {
            &raw
        })?;
        writeln!(out)?;
    }
    Ok(unsaid)
}
