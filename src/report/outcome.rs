//! What came of auditing one file system.

use fsaudit_auditor::{Finding, Severity};
use fsaudit_dumper::VolumeName;

use super::BlockMap;
use super::comparison::Comparison;
use crate::exit::Status;
use crate::size::counted;

#[derive(Default)]
pub struct Outcome {
    /// The volume's name as it is shown.
    pub name: String,
    pub volume: VolumeName,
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
    pub fn new(volume: VolumeName, is_strict: bool) -> Self {
        Self {
            name: volume.to_string(),
            volume,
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
        if self.failure.is_some() {
            return Status::Failed;
        }
        let fails = match (&self.comparison, self.worst()) {
            (Some(comparison), _) => !comparison.passes(),
            (None, Some(Severity::Error)) => true,
            (None, Some(Severity::Warning)) => self.is_strict,
            (None, Some(Severity::Note) | None) => false,
        };
        Status::inconsistent_if(fails)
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
        if let Some(failure) = &self.failure {
            return failure.clone();
        }
        let mut counts = Vec::new();
        for severity in [Severity::Error, Severity::Warning, Severity::Note] {
            let findings = self.findings.iter();
            let count = findings
                .filter(|finding| finding.kind.severity == severity)
                .count();
            if count > 0 {
                counts.push(counted(count, &severity.to_string()));
            }
        }
        counts.join(", ")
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
