//! Reports for programs: CSV, JSON lines, and the messages of CS111.

use std::borrow::Cow;
use std::io::{self, IsTerminal, Write};

use fsaudit_auditor::{Finding, Severity};
use fsaudit_formats::{BlockNo, GroupNo, InodeNo};

use super::Outcome;
use crate::exit::Output;
use crate::table::Sink;

const COLUMNS: &str = "source severity code message inode directory block group path";
const SUMMARY_COLUMNS: [&str; 5] = ["source", "verdict", "errors", "warnings", "codes"];

/// A finding for a program. Its offset is a column only on request.
#[derive(serde::Serialize)]
struct FindingRow<'a> {
    source: Cow<'a, str>,
    severity: Severity,
    code: &'a str,
    message: Cow<'a, str>,
    inode: Option<InodeNo>,
    directory: Option<InodeNo>,
    block: Option<BlockNo>,
    group: Option<GroupNo>,
    path: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    offset: Option<Option<u64>>,
}

/// What only JSON has of a finding.
#[derive(serde::Serialize)]
struct FindingObject<'a> {
    #[serde(flatten)]
    record: FindingRow<'a>,
    cause: Option<&'a str>,
    #[serde(flatten)]
    sides: Option<&'a fsaudit_auditor::Sides>,
}

pub fn header(with_offset: bool) -> impl Iterator<Item = &'static str> {
    COLUMNS.split(' ').chain(with_offset.then_some("offset"))
}

pub fn write_findings(
    source: &str,
    findings: &[Finding],
    with_offset: bool,
    mut sink: Sink<Output<'_>>,
) -> io::Result<()> {
    for finding in findings {
        let record = FindingRow {
            source: sink.source(source),
            severity: finding.kind.severity,
            code: finding.kind.code,
            message: sink.text(&finding.message),
            inode: finding.inode,
            directory: finding.directory,
            block: finding.block,
            group: finding.group,
            path: finding.path.as_ref().map(|path| sink.text(path)),
            offset: with_offset.then(|| finding.offset()),
        };

        match sink {
            Sink::Csv(_) => sink.write(&record)?,
            Sink::Jsonl(_) => sink.write(&FindingObject {
                record,
                cause: finding.cause.as_deref(),
                sides: finding.sides.as_deref(),
            })?,
        }
    }
    sink.finish()
}

/// Writes a line of the gradebook.
pub fn write_summary(outcome: &Outcome, with_header: bool, out: Output<'_>) -> io::Result<()> {
    let mut sink = Sink::csv(out);
    if with_header {
        sink.header(SUMMARY_COLUMNS)?;
    }
    let codes: Vec<_> = outcome.kinds().iter().map(|kind| kind.code).collect();
    let counts = [Severity::Error, Severity::Warning].map(|severity| outcome.count(severity));
    let source = sink.source(&outcome.name);
    sink.write(&(source, outcome.verdict(), counts, codes.join(" ")))?;
    sink.finish()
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
        let escaped = finding.message.as_bytes();
        out.write_all(if is_terminal { escaped } else { &raw })?;
        writeln!(out)?;
    }
    Ok(unsaid)
}
