//! What came of auditing one file system.

use std::path::{Path, PathBuf};

use fsaudit_auditor::{Finding, Severity};

use super::BlockMap;
use super::snapshots::Comparison;
use crate::exit::Status;
use crate::input::display_name;
use crate::size::counted;

#[derive(Default)]
pub struct Outcome {
    pub name: String,
    pub path: PathBuf,
    pub partition: Option<u32>,
    pub findings: Vec<Finding>,
    /// Why there is no verdict.
    pub failure: Option<String>,
    /// Warnings about the input rather than the file system.
    pub remarks: Vec<String>,
    pub map: Option<BlockMap>,
    pub comparison: Option<Comparison>,
    is_strict: bool,
}

impl Outcome {
    pub fn new(path: &Path, partition: Option<u32>, is_strict: bool) -> Self {
        Self {
            name: display_name(path, partition),
            path: path.to_owned(),
            partition,
            is_strict,
            ..Self::default()
        }
    }

    fn worst(&self) -> Option<Severity> {
        self.findings
            .iter()
            .map(|finding| finding.kind.severity)
            .min()
    }

    pub fn status(&self) -> Status {
        match (&self.failure, &self.comparison) {
            (Some(_), _) => Status::Failed,
            (_, Some(comparison)) => Status::inconsistent_if(!comparison.passes()),
            _ => Status::inconsistent_if(
                self.worst() == Some(Severity::Error)
                    || self.is_strict && self.worst() == Some(Severity::Warning),
            ),
        }
    }

    pub fn verdict(&self) -> &'static str {
        match (&self.failure, &self.comparison, self.worst()) {
            (Some(_), ..) => "unreadable",
            (_, Some(comparison), _) => comparison.word(),
            (.., Some(Severity::Error)) => "damaged",
            (.., Some(Severity::Warning)) => "warned",
            _ => "clean",
        }
    }

    /// Such as `2 errors, 1 warning`, or why there is no verdict.
    pub fn tally(&self) -> String {
        let count = |severity: Severity| {
            let count = self
                .findings
                .iter()
                .filter(|finding| finding.kind.severity == severity)
                .count();
            (count > 0).then(|| counted(count, &severity.to_string()))
        };
        let counts: Vec<_> = [Severity::Error, Severity::Warning, Severity::Note]
            .into_iter()
            .filter_map(count)
            .collect();
        self.failure.clone().unwrap_or_else(|| counts.join(", "))
    }

    pub fn by_code(&self) -> impl Iterator<Item = &[Finding]> {
        self.findings
            .chunk_by(|one, next| one.kind.code == next.kind.code)
    }
}

/// A finding on one line, without its severity.
pub fn line(finding: &Finding) -> String {
    let place = finding
        .path
        .as_ref()
        .map(|path| format!("{path}: "))
        .unwrap_or_default();
    format!("{place}{} [{}]", finding.message, finding.kind.code)
}
