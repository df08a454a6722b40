//! One input's rows in the table.

use fsaudit_auditor::{Kind, Severity};
use maud::{Markup, html};

use super::frame::{in_catalogue_order, in_link};
use super::list::FindingList;
use super::picture::Drawings;
use crate::exit::Status;
use crate::report::Outcome;
use crate::report::comparison::kind_of;

/// Which of its drawings an entry shows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shown {
    Nothing,
    Overview,
    Detailed,
}

pub struct InputRow {
    pub name: String,
    pub verdict: &'static str,
    pub status: Status,
    /// The kinds that count against the input. Beside a snapshot, they are those of the differences.
    pub faults: Vec<&'static Kind>,
    /// The kinds of the input's findings.
    pub kinds: Vec<&'static Kind>,
    pub is_minivsfs: bool,
    pub drawings: Option<Drawings>,
    pub shown: Shown,
    description: Option<String>,
    errors: usize,
    warnings: usize,
    lists: Vec<FindingList>,
}

impl InputRow {
    pub fn new(outcome: &Outcome) -> Self {
        let comparison = outcome.comparison.as_ref();
        let faults = comparison.map_or(outcome.kinds(), |comparison| {
            let lines = comparison.differences().iter();
            in_catalogue_order(lines.filter_map(|line| kind_of(&line.text)))
        });
        let mut lists = Vec::from_iter(comparison.and_then(FindingList::of_snapshot));
        lists.extend(FindingList::of_findings(&outcome.findings));
        let picture = outcome.picture.as_ref();
        Self {
            name: outcome.name.clone(),
            verdict: outcome.verdict(),
            status: outcome.status(),
            faults,
            kinds: outcome.kinds(),
            is_minivsfs: outcome.is_minivsfs,
            drawings: picture.map(|picture| picture.render(&outcome.findings)),
            shown: match outcome.status() {
                Status::Clean => Shown::Nothing,
                _ => Shown::Overview,
            },
            description: outcome.description.clone(),
            errors: outcome.count(Severity::Error),
            warnings: outcome.count(Severity::Warning),
            lists,
        }
    }

    pub fn drawing(&self, shown: Shown) -> Option<&Markup> {
        let drawings = self.drawings.as_ref()?;
        match shown {
            Shown::Nothing => None,
            Shown::Overview => Some(&drawings.overview),
            Shown::Detailed => drawings.detailed.as_ref(),
        }
    }

    pub fn render(&self, limit: usize) -> Markup {
        let codes: Vec<_> = self.faults.iter().map(|kind| kind.code).collect();
        let id = format!("input:{}", in_link(&self.name));
        let lacks_detail = self.shown != Shown::Detailed && self.drawing(Shown::Detailed).is_some();
        html! {
            tbody id=(id) {
                tr {
                    td { a href={ "#" (id) } { (self.name) } @if let Some(what) = &self.description { small { (what) } } }
                    td class=(self.verdict) { (self.verdict) }
                    td { (self.errors) }
                    td { (self.warnings) }
                }
                @if !self.lists.is_empty() || self.drawings.is_some() {
                    tr { td colspan="4" { details {
                        summary { @if codes.is_empty() { "details" } @else { (codes.join(", ")) } }
                        @for list in &self.lists { (list.render(limit)) }
                        @match self.drawing(self.shown) {
                            Some(drawing) => {
                                (drawing)
                                @if lacks_detail { p.quiet { "A report on fewer inputs names the owners." } }
                            }
                            None if self.drawings.is_some() => p.quiet { "A report on fewer inputs has its map." },
                            None => {}
                        }
                    } } }
                }
            }
        }
    }
}
