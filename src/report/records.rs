//! Reports for programs: CSV, JSON lines, and the messages of CS111.

use std::io::{self, IsTerminal, Write};

use fsaudit_auditor::{Finding, Severity};
use fsaudit_formats::name::unescape;
use fsaudit_formats::{BlockNo, GroupNo, InodeNo};

use super::Outcome;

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

#[derive(serde::Serialize)]
pub struct Record<'a> {
    source: &'a str,
    severity: Severity,
    code: &'a str,
    message: &'a str,
    inode: Option<InodeNo>,
    directory: Option<InodeNo>,
    block: Option<BlockNo>,
    group: Option<GroupNo>,
    path: Option<&'a str>,
}

impl<'a> Record<'a> {
    pub fn new(source: &'a str, finding: &'a Finding) -> Self {
        let Finding {
            kind,
            message,
            inode,
            directory,
            block,
            group,
            path,
            ..
        } = finding;
        let (inode, directory, block, group) = (*inode, *directory, *block, *group);
        Self {
            source,
            severity: kind.severity,
            code: kind.code,
            message,
            inode,
            directory,
            block,
            group,
            path: path.as_deref(),
        }
    }

    pub fn write_json(&self, out: &mut dyn Write) -> io::Result<()> {
        serde_json::to_writer(&mut *out, self)?;
        writeln!(out)
    }
}

pub(super) fn write_csv(
    outcome: &Outcome,
    with_header: bool,
    out: &mut dyn Write,
) -> io::Result<()> {
    let mut table = csv::WriterBuilder::new()
        .has_headers(false)
        .from_writer(Vec::new());
    if with_header {
        table.write_record(COLUMNS)?;
    }
    // A spreadsheet would take such a name for a formula.
    let is_risky = outcome.name.starts_with(['=', '+', '-', '@']) && outcome.name != "-";
    let source = if is_risky {
        format!("./{}", outcome.name)
    } else {
        outcome.name.clone()
    };
    outcome
        .findings
        .iter()
        .try_for_each(|finding| table.serialize(Record::new(&source, finding)))?;
    out.write_all(&table.into_inner().map_err(|error| error.into_error())?)
}

/// The message with its name as the raw bytes that the course expects.
pub(super) fn raw_message(finding: &Finding) -> Vec<u8> {
    let mut bytes = Vec::new();
    unescape(finding.message.as_bytes(), &mut bytes);
    bytes
}

/// Prints the findings that have a classic message, and returns how many errors have none.
pub fn write_classic(
    findings: &[Finding],
    source: Option<&String>,
    out: &mut dyn Write,
) -> io::Result<usize> {
    let (is_terminal, mut unsaid) = (io::stdout().is_terminal(), 0);
    for finding in findings {
        if !finding.kind.is_classic() {
            unsaid += usize::from(finding.kind.severity == Severity::Error);
            continue;
        }
        source.map_or(Ok(()), |source| write!(out, "{source}: "))?;
        out.write_all(&if is_terminal {
            finding.message.clone().into_bytes()
        } else {
            raw_message(finding)
        })?;
        writeln!(out)?;
    }
    Ok(unsaid)
}
