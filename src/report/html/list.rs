//! Findings and differences under their headings.

use fsaudit_auditor::{Finding, Kind};
use maud::{Markup, html};

use crate::report::comparison::SnapshotCheck;
use crate::report::listing::{OfOneCause, SHOWN_PER_CAUSE_AND_CODE};
use crate::report::outcome::wrong_bytes;

/// The first few lines under one heading.
pub struct FindingList {
    /// The mistake that this list and those after it follow from.
    cause: Option<String>,
    has_cause: bool,
    heading: Markup,
    items: Vec<Markup>,
    total: usize,
}

impl FindingList {
    fn new(heading: Markup, items: impl ExactSizeIterator<Item = Markup>) -> Self {
        Self {
            cause: None,
            has_cause: false,
            heading,
            total: items.len(),
            items: items.take(SHOWN_PER_CODE[0]).collect(),
        }
    }

    /// One list for each cause and code.
    pub fn of_findings(findings: &[Finding]) -> Vec<Self> {
        let mut lists = Vec::new();
        for of_cause in OfOneCause::each(findings) {
            let first = lists.len();
            lists.extend(of_cause.by_code().map(Self::of_one_code));
            if let Some(cause) = of_cause.cause {
                lists[first].cause = Some(cause.to_owned());
                for list in &mut lists[first..] {
                    list.items.truncate(SHOWN_PER_CAUSE_AND_CODE);
                    list.has_cause = true;
                }
            }
        }
        lists
    }

    fn of_one_code(findings: &[&Finding]) -> Self {
        let Kind { code, severity, .. } = findings[0].kind;
        let item = |finding: &&Finding| {
            html! {
                @if let Some(path) = &finding.path { code { (path) } " " }
                (finding.message)
                @if let Some(bytes) = wrong_bytes(finding) { small { (bytes) } }
            }
        };
        let heading = html! { a class=(severity) href={ "#" (code) } { (severity) ": " (code) } };
        Self::new(heading, findings.iter().map(item))
    }

    pub fn of_snapshot(comparison: &SnapshotCheck) -> Option<Self> {
        if let SnapshotCheck::Missing(_) = comparison {
            return Some(Self::new(html! { (comparison) }, std::iter::empty()));
        }
        let heading = html! { "Unlike its snapshot (- expected, + found)" };
        let lines = comparison.differences().iter();
        let items = lines.map(|line| html! { code { (line) } });
        (!comparison.passes()).then(|| Self::new(heading, items))
    }

    pub fn render(&self, limit: usize) -> Markup {
        let limit = limit.min(self.items.len());
        html! {
            @if let Some(cause) = &self.cause { p.cause { b { "Cause: " } (cause) } }
            h4.follows[self.has_cause] { (self.heading) }
            ul.follows[self.has_cause] {
                @for item in self.items.iter().take(limit) { li { (item) } }
                @if self.total > limit { li { "and " (self.total - limit) " more" } }
            }
        }
    }
}

/// How many findings of each code an input shows: the first of these with which the page fits.
pub const SHOWN_PER_CODE: [usize; 4] = [25, 8, 3, 1];
