//! The report as one page that needs nothing else. Its scripts sort, filter, and show owners.

mod entry;
mod frame;
mod grades;
mod list;
mod picture;

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::io::{self, Write};

use fsaudit_auditor::{Kind, Severity, catalogue};
use fsaudit_formats::counted;
use maud::{Markup, PreEscaped, html};

use super::Outcome;
use super::block_map::Use;
use entry::{InputRow, Shown};
use list::SHOWN_PER_CODE;

pub use frame::is_page;
pub use grades::{FEEDBACK_PAGE, GradebookRow, feedback_page, index_page};
pub use picture::Picture;

/// The table keeps to so many bytes, or to its share of them for each input past [`BUDGET_INPUTS`].
const BUDGET_BYTES: usize = 1_850_000;
const BUDGET_INPUTS: usize = 500;
const COMMONEST: usize = 6;

#[derive(Default)]
pub(super) struct Page {
    entries: Vec<InputRow>,
}

/// A kind of finding, and the inputs that have it.
struct Occurrence {
    kind: &'static Kind,
    /// How many inputs the kind counts against.
    inputs: usize,
    is_only_minivsfs: bool,
}

impl Page {
    pub fn add(&mut self, outcome: &Outcome) {
        self.entries.push(InputRow::new(outcome));
    }

    pub fn write(mut self, skipped: usize, out: &mut dyn Write) -> io::Result<()> {
        let by_name = |entry: &InputRow| frame::natural_key(&entry.name);
        self.entries.sort_by_cached_key(by_name);
        let shown_per_code = self.fit();
        let occurrences = self.occurrences();
        let body = html! {
            (self.totals(skipped))
            (commonest(&occurrences, self.entries.len()))
            (self.table(shown_per_code))
            (meanings(&occurrences))
            script type="module" { (PreEscaped(include_str!("report.js"))) (PreEscaped(include_str!("owners.js"))) }
        };
        writeln!(out, "{}", frame::page("fsaudit report", body))
    }

    /// Chooses each entry's drawing, and returns how many findings of a code there is room for. An
    /// input that fails always has a map, and gets a detailed one before any that passes.
    fn fit(&mut self) -> usize {
        let budget = BUDGET_BYTES / BUDGET_INPUTS * self.entries.len().max(BUDGET_INPUTS);
        let bytes_with = |limit| -> usize {
            let rows = self.entries.iter().map(|entry| entry.render(limit));
            rows.map(|row| row.0.len()).sum()
        };
        let [.., fewest] = SHOWN_PER_CODE;
        let fitting = SHOWN_PER_CODE
            .into_iter()
            .find(|&limit| bytes_with(limit) <= budget * 2 / 3);
        let shown_per_code = fitting.unwrap_or(fewest);

        let mut room = budget.saturating_sub(bytes_with(shown_per_code));
        let mut candidates: Vec<_> = self.entries.iter_mut().collect();
        candidates.sort_by_key(|entry| Reverse(entry.status));
        for entry in candidates {
            let bytes = |shown| entry.drawing(shown).map(|drawing| drawing.0.len());
            let available = room + bytes(entry.shown).unwrap_or(0);
            let fits = |shown| Some((shown, available.checked_sub(bytes(shown)?)?));
            if let Some((shown, left)) = fits(Shown::Detailed).or(fits(Shown::Overview)) {
                (entry.shown, room) = (shown, left);
            }
        }
        shown_per_code
    }

    fn occurrences(&self) -> Vec<Occurrence> {
        let occurrence = |kind| {
            let has_it =
                |entry: &&InputRow| entry.kinds.contains(&kind) || entry.faults.contains(&kind);
            let mut with_it = self.entries.iter().filter(has_it).peekable();
            with_it.peek()?;
            let is_at_fault = |entry: &&InputRow| entry.faults.contains(&kind);
            Some(Occurrence {
                kind,
                inputs: with_it.clone().filter(is_at_fault).count(),
                is_only_minivsfs: with_it.all(|entry| entry.is_minivsfs),
            })
        };
        catalogue().filter_map(occurrence).collect()
    }

    fn totals(&self, skipped: usize) -> Markup {
        let mut counts: BTreeMap<_, usize> = BTreeMap::new();
        for entry in &self.entries {
            *counts.entry((entry.status, entry.verdict)).or_default() += 1;
        }
        html! {
            p.totals {
                a href="#filter=" { (counted(self.entries.len(), "input")) }
                @for ((_, verdict), count) in counts { " " a class=(verdict) href={ "#filter=" (verdict) } { (count) " " (verdict) } }
                @if skipped > 0 { " " span.quiet { (counted(skipped, "unrelated file")) " skipped" } }
            }
        }
    }

    fn table(&self, shown_per_code: usize) -> Markup {
        html! {
            h2 { "Inputs" }
            p.legend {
                "Blocks:"
                @for used in Use::ALL { " " span { i class=(used.word()) {} (used.word()) } }
                " " span { i.fault {} "finding" }
                ". Point at a block, tap it, or go to it with the arrow keys for its owner. In the map of a large image, pale cells are mostly free."
            }
            p { input #filter type="search" placeholder="Name, verdict or code; * is anything" autocomplete="off" aria-label="Filter" hidden; " " output {} }
            table #inputs {
                thead { tr { th { "Input" } th { "Verdict" } th { "Errors" } th { "Warnings" } } }
                @for entry in &self.entries { (entry.render(shown_per_code)) "\n" }
            }
        }
    }
}

fn commonest(occurrences: &[Occurrence], inputs: usize) -> Markup {
    let is_fault = |it: &&Occurrence| it.kind.severity != Severity::Note && it.inputs > 0;
    let mut faults: Vec<_> = occurrences.iter().filter(is_fault).collect();
    faults.sort_by_key(|occurrence| Reverse(occurrence.inputs));
    html! {
        @if !faults.is_empty() {
            h2 { "Commonest faults" }
            ol.commonest {
                @for fault in faults.iter().take(COMMONEST) {
                    li {
                        a href={ "#" (fault.kind.code) } { (fault.kind.code) }
                        meter value=(fault.inputs) max=(inputs) {}
                        a href={ "#filter=" (fault.kind.code) } { (counted(fault.inputs, "input")) }
                    }
                }
            }
        }
    }
}

fn meanings(occurrences: &[Occurrence]) -> Markup {
    html! {
        @if !occurrences.is_empty() { h2 { "What the findings mean" } }
        @for Occurrence { kind, is_only_minivsfs, .. } in occurrences {
            (frame::meaning(kind, &if *is_only_minivsfs { kind.remedy.to_owned() } else { kind.whole_remedy() }))
        }
    }
}
