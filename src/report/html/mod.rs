//! The report as one page that needs nothing else. Its script only sorts and filters.

mod entry;
mod order;
mod picture;

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::io::{self, Write};

use entry::{Entry, SHOWN_PER_CODE};
use fsaudit_auditor::{Kind, Severity, catalogue};
use maud::{DOCTYPE, Markup, PreEscaped, html};
pub use picture::Picture;

use super::Outcome;
use super::block_map::Use;
use crate::size::counted;

/// The table keeps to so many bytes, or to its share of them for each input past [`BUDGET_INPUTS`].
const BUDGET_BYTES: usize = 1_850_000;
const BUDGET_INPUTS: usize = 500;
const COMMONEST: usize = 6;

#[derive(Default)]
pub(super) struct Page {
    entries: Vec<Entry>,
}

/// How much of the entries the page has room for.
struct Fit {
    shown_per_code: usize,
    dropped_pictures: usize,
}

/// A kind of finding, and the inputs that have it.
struct Occurrence {
    kind: &'static Kind,
    inputs: usize,
    is_only_minivsfs: bool,
}

impl Page {
    pub fn add(&mut self, outcome: &Outcome) {
        self.entries.push(Entry::new(outcome));
    }

    pub fn write(mut self, skipped: usize, out: &mut dyn Write) -> io::Result<()> {
        self.entries
            .sort_by_cached_key(|entry| order::natural_key(&entry.name));
        let fit = self.fit();
        let occurrences = self.occurrences();
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    title { "fsaudit report" }
                    style { (PreEscaped(include_str!("report.css"))) }
                }
                body {
                    h1 { "fsaudit report" }
                    (self.totals(skipped))
                    (commonest(&occurrences, self.entries.len()))
                    (self.table(&fit))
                    (meanings(&occurrences))
                    script type="module" { (PreEscaped(include_str!("report.js"))) }
                }
            }
        };
        writeln!(out, "{}", page.into_string())
    }

    /// Findings come before pictures, and the pictures of inputs that fail before the others.
    fn fit(&mut self) -> Fit {
        let budget = BUDGET_BYTES / BUDGET_INPUTS * self.entries.len().max(BUDGET_INPUTS);
        let mut pictures: Vec<_> = self
            .entries
            .iter_mut()
            .map(|entry| entry.picture.take())
            .collect();
        let bytes_with = |limit| {
            self.entries
                .iter()
                .map(|entry| entry.render(limit).0.len())
                .sum::<usize>()
        };
        let [.., fewest] = SHOWN_PER_CODE;
        let fitting = SHOWN_PER_CODE
            .into_iter()
            .find(|&limit| bytes_with(limit) <= budget / 2);
        let shown_per_code = fitting.unwrap_or(fewest);

        /// The row that a picture needs if its input has no findings.
        const FRAME_BYTES: usize = 80;
        let mut room = budget.saturating_sub(bytes_with(shown_per_code));
        let mut candidates: Vec<_> = self.entries.iter_mut().zip(&mut pictures).collect();
        candidates.sort_by_key(|(entry, _)| Reverse(entry.status));
        for (entry, picture) in candidates {
            entry.picture = picture.take_if(|picture| picture.0.len() + FRAME_BYTES <= room);
            room -= entry
                .picture
                .as_ref()
                .map_or(0, |picture| picture.0.len() + FRAME_BYTES);
        }
        Fit {
            shown_per_code,
            dropped_pictures: pictures.iter().flatten().count(),
        }
    }

    fn occurrences(&self) -> Vec<Occurrence> {
        let occurrence = |kind| {
            let mut with_it = self
                .entries
                .iter()
                .filter(|entry| entry.kinds.contains(&kind));
            Occurrence {
                kind,
                inputs: with_it.clone().count(),
                is_only_minivsfs: with_it.all(|entry| entry.is_minivsfs),
            }
        };
        catalogue()
            .map(occurrence)
            .filter(|occurrence| occurrence.inputs > 0)
            .collect()
    }

    fn totals(&self, skipped: usize) -> Markup {
        let mut counts: BTreeMap<_, usize> = BTreeMap::new();
        for entry in &self.entries {
            *counts.entry((entry.status, entry.verdict)).or_default() += 1;
        }
        html! {
            p.totals {
                span { (counted(self.entries.len(), "input")) }
                @for ((_, verdict), count) in counts { " " span class=(verdict) { (count) " " (verdict) } }
                @if skipped > 0 { " " span.quiet { (counted(skipped, "unrelated file")) " skipped" } }
            }
        }
    }

    fn table(&self, fit: &Fit) -> Markup {
        html! {
            h2 { "Inputs" }
            p.legend {
                "Blocks:"
                @for used in Use::ALL { " " span { i class=(used.word()) {} (used.word()) } }
                " " span { i.fault {} "finding" }
                ". Point at a block for its owner. In the map of a large image, pale cells are mostly free."
            }
            @if fit.dropped_pictures > 0 {
                p.quiet { "To keep this page small, it lacks the blocks of " (counted(fit.dropped_pictures, "input"))
                    ". A report on fewer inputs has them." }
            }
            p { input #filter type="search" placeholder="Filter by name, verdict or code" aria-label="Filter" hidden; " " output {} }
            table #inputs {
                thead { tr { th { "Input" } th { "Verdict" } th { "Errors" } th { "Warnings" } } }
                @for entry in &self.entries { (entry.render(fit.shown_per_code)) "\n" }
            }
        }
    }
}

fn commonest(occurrences: &[Occurrence], inputs: usize) -> Markup {
    let mut faults: Vec<_> = occurrences
        .iter()
        .filter(|occurrence| occurrence.kind.severity != Severity::Note)
        .collect();
    faults.sort_by_key(|occurrence| Reverse(occurrence.inputs));
    html! {
        @if !faults.is_empty() {
            h2 { "Commonest faults" }
            ol.commonest {
                @for fault in faults.iter().take(COMMONEST) {
                    li {
                        a href={ "#" (fault.kind.code) } { (fault.kind.code) }
                        meter value=(fault.inputs) max=(inputs) {}
                        span { (counted(fault.inputs, "input")) }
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
            section id=(kind.code) {
                h3 { (kind.code) }
                p { (prose(kind.cause)) }
                p {
                    b { "Remedy. " }
                    @if *is_only_minivsfs { (prose(kind.remedy)) } @else { (prose(&kind.whole_remedy())) }
                }
            }
        }
    }
}

/// Text in backticks becomes code.
fn prose(text: &str) -> Markup {
    html! {
        @for (index, piece) in text.split('`').enumerate() {
            @if index % 2 == 1 { code { (piece) } } @else { (piece) }
        }
    }
}
