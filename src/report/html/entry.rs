//! One input's rows in the table.

use fsaudit_auditor::{Finding, Kind, Severity};
use maud::{Markup, html};

use crate::exit::Status;
use crate::report::Outcome;
use crate::report::comparison::Comparison;
use crate::report::outcome::wrong_bytes;

/// How many findings of each code an input shows: the first of these with which the page fits.
pub const SHOWN_PER_CODE: [usize; 4] = [25, 8, 3, 1];

pub struct Entry {
    pub name: String,
    pub verdict: &'static str,
    pub status: Status,
    pub kinds: Vec<&'static Kind>,
    pub is_minivsfs: bool,
    pub picture: Option<Markup>,
    description: Option<String>,
    errors: usize,
    warnings: usize,
    lists: Vec<List>,
}

/// The first few lines under one heading.
struct List {
    heading: Markup,
    items: Vec<Markup>,
    total: usize,
}

impl List {
    fn new(heading: Markup, items: impl ExactSizeIterator<Item = Markup>) -> Self {
        Self {
            heading,
            total: items.len(),
            items: items.take(SHOWN_PER_CODE[0]).collect(),
        }
    }

    fn of_findings(findings: &[Finding]) -> Self {
        let Kind { code, severity, .. } = findings[0].kind;
        let item = |finding: &Finding| {
            html! {
                @if let Some(path) = &finding.path { code { (path) } " " }
                (finding.message)
                @if let Some(bytes) = wrong_bytes(finding) { small { (bytes) } }
            }
        };
        Self::new(
            html! { a class=(severity) href={ "#" (code) } { (severity) ": " (code) } },
            findings.iter().map(item),
        )
    }

    fn of_snapshot(comparison: &Comparison) -> Option<Self> {
        if let Comparison::Missing(_) = comparison {
            return Some(Self::new(html! { (comparison) }, std::iter::empty()));
        }
        let lines = comparison
            .differences()
            .iter()
            .map(|line| html! { code { (line) } });
        (!comparison.passes())
            .then(|| Self::new(html! { "Unlike its snapshot (- expected, + found)" }, lines))
    }

    fn render(&self, limit: usize) -> Markup {
        html! {
            h4 { (self.heading) }
            ul {
                @for item in self.items.iter().take(limit) { li { (item) } }
                @if self.total > limit { li { "and " (self.total - limit) " more" } }
            }
        }
    }
}

impl Entry {
    pub fn new(outcome: &Outcome) -> Self {
        let of_snapshot = outcome.comparison.as_ref().and_then(List::of_snapshot);
        Self {
            name: outcome.name.clone(),
            verdict: outcome.verdict(),
            status: outcome.status(),
            kinds: outcome.kinds(),
            is_minivsfs: outcome.is_minivsfs,
            picture: outcome
                .picture
                .as_ref()
                .map(|picture| picture.render(&outcome.findings)),
            description: outcome.description.clone(),
            errors: outcome.count(Severity::Error),
            warnings: outcome.count(Severity::Warning),
            lists: of_snapshot
                .into_iter()
                .chain(outcome.by_code().map(List::of_findings))
                .collect(),
        }
    }

    pub fn render(&self, limit: usize) -> Markup {
        let codes: Vec<_> = self.kinds.iter().map(|kind| kind.code).collect();
        html! {
            tbody {
                tr {
                    td { (self.name) @if let Some(what) = &self.description { small { (what) } } }
                    td class=(self.verdict) { (self.verdict) }
                    td { (self.errors) }
                    td { (self.warnings) }
                }
                @if !self.lists.is_empty() || self.picture.is_some() {
                    tr { td colspan="4" { details {
                        summary { @if codes.is_empty() { "details" } @else { (codes.join(", ")) } }
                        @for list in &self.lists { (list.render(limit)) }
                        @if let Some(picture) = &self.picture { (picture) }
                    } } }
                }
            }
        }
    }
}
