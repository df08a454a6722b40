//! Reports for programs: CSV, JSON lines, and the messages of CS111.

use std::io::{self, IsTerminal, Write};

use fsaudit_auditor::{Finding, Severity};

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
/// A spreadsheet takes a cell that starts so for a formula.
const FORMULA_STARTS: [char; 4] = ['=', '+', '-', '@'];

pub fn write_jsonl(source: &str, findings: &[Finding], out: &mut dyn Write) -> io::Result<()> {
    #[derive(serde::Serialize)]
    struct Line<'a> {
        source: &'a str,
        #[serde(flatten)]
        finding: &'a Finding,
    }

    for finding in findings {
        serde_json::to_writer(&mut *out, &Line { source, finding })?;
        writeln!(out)?;
    }
    Ok(())
}

pub(super) fn write_csv(
    source: &str,
    findings: &[Finding],
    with_header: bool,
    out: &mut dyn Write,
) -> io::Result<()> {
    let mut table = csv::WriterBuilder::new()
        .has_headers(false)
        .from_writer(out);
    if with_header {
        table.write_record(COLUMNS)?;
    }
    let source = if source.starts_with(FORMULA_STARTS) && source != "-" {
        &format!("./{source}")
    } else {
        source
    };
    for finding in findings {
        table.serialize((source, finding))?;
    }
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
