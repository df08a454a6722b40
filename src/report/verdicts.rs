//! What the end of a report needs of each outcome.

use fsaudit_auditor::Kind;

use super::outcome::Outcome;
use crate::exit::Status;

pub(super) struct Verdict {
    pub name: String,
    pub status: Status,
    pub word: &'static str,
    pub tally: String,
    /// In brackets after a space, or empty.
    pub description: String,
    /// That of the first finding that was shown.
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
            description: description
                .map(|what| format!(" ({what})"))
                .unwrap_or_default(),
            first_kind: first_finding.map(|finding| finding.kind),
        }
    }
}
