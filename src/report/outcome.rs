//! What came of one region of an input.

use std::path::Path;

use fsaudit_auditor::facts::{InputMissing, InputUnreadable, ReferenceDiffers, ReferenceMissing};
use fsaudit_auditor::{Facts, Finding, Kind, Severity};
use fsaudit_dumper::VolumeName;
use fsaudit_formats::{Escaped, counted};

use super::Picture;
use super::comparison::SnapshotCheck;
use crate::exit::Status;

/// What was done with a region.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Treatment {
    #[default]
    Audited,
    /// The region holds further regions, which have outcomes of their own.
    Opened,
    Skipped,
    /// A snapshot or a reference expects the input, but it is not there.
    Missing,
}

#[derive(Default)]
pub struct Outcome {
    /// The volume's name as it is shown.
    pub name: String,
    pub volume: VolumeName,
    pub treatment: Treatment,
    /// What the region is, if it is only a part of its input.
    pub description: Option<String>,
    pub findings: Vec<Finding>,
    /// Why there is no verdict. A finding says so too, unless its code is allowed.
    pub failure: Option<String>,
    /// Lines for standard error, about the input rather than the file system.
    pub remarks: Vec<String>,
    pub picture: Option<Picture>,
    pub is_minivsfs: bool,
    pub comparison: Option<SnapshotCheck>,
    pub is_strict: bool,
}

impl Outcome {
    pub fn new(volume: VolumeName) -> Self {
        Self {
            name: volume.to_string(),
            volume,
            ..Self::default()
        }
    }

    /// The outcome of an input that is not there.
    pub fn missing(input: &Path, expected_by: String) -> Self {
        Self {
            treatment: Treatment::Missing,
            findings: vec![InputMissing { expected_by }.into()],
            ..Self::new(VolumeName::new(input))
        }
    }

    pub fn fail(&mut self, why: String) {
        self.failure = Some(why.clone());
        self.findings.insert(0, InputUnreadable { why }.into());
    }

    /// Takes out the findings of one kind.
    pub fn remove<F: Facts>(&mut self) {
        self.findings.retain(|finding| !finding.is::<F>());
    }

    pub fn worst(&self) -> Option<Severity> {
        self.findings.iter().map(|it| it.kind.severity).min()
    }

    /// Whether the region was not audited and has at most notes, and so needs no snapshot.
    pub fn has_nothing_to_pin(&self) -> bool {
        self.treatment != Treatment::Audited && matches!(self.worst(), None | Some(Severity::Note))
    }

    pub fn status(&self) -> Status {
        if let Some(comparison) = &self.comparison {
            return Status::inconsistent_if(!comparison.passes());
        }
        if self.findings.iter().any(Finding::is::<InputUnreadable>) {
            return Status::Failed;
        }
        Status::inconsistent_if(match self.worst() {
            Some(Severity::Error) => true,
            Some(Severity::Warning) => self.is_strict,
            Some(Severity::Note) | None => false,
        })
    }

    pub fn verdict(&self) -> &'static str {
        if let Some(comparison) = &self.comparison {
            return comparison.word();
        }
        match (self.worst(), self.treatment) {
            _ if self.failure.is_some() => "unreadable",
            (_, Treatment::Missing) => "missing",
            (Some(Severity::Error), _) if self.errs_only_by::<ReferenceDiffers>() => "differs",
            (Some(Severity::Error), _) if self.errs_only_by::<ReferenceMissing>() => "unmatched",
            (Some(Severity::Error), _) => "damaged",
            (Some(Severity::Warning), _) => "warned",
            (_, Treatment::Audited) => "clean",
            (_, Treatment::Opened) => "opened",
            (_, Treatment::Skipped) => "skipped",
        }
    }

    fn errs_only_by<F: Facts>(&self) -> bool {
        self.with_severity(Severity::Error).all(Finding::is::<F>)
    }

    fn with_severity(&self, severity: Severity) -> impl Iterator<Item = &Finding> {
        let has_severity = move |finding: &&Finding| finding.kind.severity == severity;
        self.findings.iter().filter(has_severity)
    }

    pub fn count(&self, severity: Severity) -> usize {
        self.with_severity(severity).count()
    }

    /// The kinds of the region's findings, each once.
    pub fn kinds(&self) -> Vec<&'static Kind> {
        let mut kinds = Vec::new();
        for finding in &self.findings {
            if kinds.last() != Some(&finding.kind) && !kinds.contains(&finding.kind) {
                kinds.push(finding.kind);
            }
        }
        kinds
    }

    /// The counts of the findings, such as `2 errors, 1 warning`, or why there is no verdict.
    pub fn tally(&self) -> String {
        if let Some(failure) = &self.failure {
            return failure.clone();
        }
        let mut counts = Vec::new();
        for severity in [Severity::Error, Severity::Warning, Severity::Note] {
            let count = self.count(severity);
            if count > 0 {
                counts.push(counted(count, &severity.to_string()));
            }
        }
        counts.join(", ")
    }
}

/// A finding on one line, without its severity.
pub fn line(finding: &Finding) -> String {
    match &finding.path {
        Some(path) => format!("{path}: {} [{}]", finding.message, finding.kind.code),
        None => format!("{} [{}]", finding.message, finding.kind.code),
    }
}

/// A finding on one line that starts with `error:`, `warning:` or `note:`.
pub fn line_with_severity(finding: &Finding) -> String {
    format!("{}: {}", finding.kind.severity, line(finding))
}

/// The words for the files that are neither images nor dumps.
pub fn skipped_files(count: usize) -> String {
    format!("skipped {}", counted(count, "unrelated file"))
}

/// Where the wrong bytes are and what they hold, for someone with `xxd` at hand.
pub fn wrong_bytes(finding: &Finding) -> Option<String> {
    let field = finding.wrong_field.as_ref()?;
    let hex =
        |bytes: Vec<u8>| Vec::from_iter(bytes.iter().map(|byte| format!("{byte:02x}"))).join(" ");
    let mut text = format!("at byte {0} ({0:#x}), {field}", field.offset);
    text.extend(field.found().map(|bytes| format!(": found {}", hex(bytes))));
    if let Some(ascii) = field.as_text() {
        text += &format!(", which is the ASCII text '{}'", Escaped(ascii.as_bytes()));
    }
    text.extend(field.expected().map(|it| format!("; expected {}", hex(it))));
    Some(text)
}

pub(super) struct Verdict {
    pub name: String,
    pub status: Status,
    pub word: &'static str,
    pub tally: String,
    /// What the region is, in brackets after a space, or nothing.
    pub description: String,
    /// The kind of the first finding that was shown.
    pub first_kind: Option<&'static Kind>,
}

impl Verdict {
    pub fn of(outcome: &Outcome) -> Self {
        let shows_findings = outcome.comparison.is_none() && outcome.failure.is_none();
        let first_finding = outcome.findings.first().filter(|_| shows_findings);
        let description = outcome.description.as_ref();
        Self {
            name: outcome.name.clone(),
            status: outcome.status(),
            word: outcome.verdict(),
            tally: outcome.tally(),
            description: description.map_or(String::new(), |what| format!(" ({what})")),
            first_kind: first_finding.map(|finding| finding.kind),
        }
    }
}
