//! The report as one page that needs nothing else.

use std::collections::BTreeMap;
use std::fmt::{self, Write as _};
use std::io::{self, Write};

use fsaudit_auditor::Finding;
use fsaudit_formats::convert::Convert;

use super::block_map::Use;
use super::{BlockMap, Outcome, Report, markup};
use crate::size::{counted, readable};

const SHOWN_PER_CODE: usize = 25;
const COLUMNS: usize = 128;

pub(super) fn write_section(outcome: &Outcome, position: usize, html: &mut String) -> fmt::Result {
    let name = markup(&outcome.name);
    let verdict = outcome.verdict();
    writeln!(
        html,
        r#"<section id="i{position}"><h2>{name} <span class="{verdict}">{verdict}</span></h2>"#
    )?;
    if let Some(description) = &outcome.description {
        writeln!(html, "<p>{}</p>", markup(description))?;
    }
    if let Some(map) = &outcome.map {
        write_map(map, outcome, position, html)?;
    }
    html.push_str("<table>\n");
    for findings in outcome.by_code() {
        let code = findings[0].kind.code;
        let severity = findings[0].kind.severity;
        let label =
            format!(r##"<td class="{severity}">{severity}<td><a href="#{code}">{code}</a>"##);
        for (index, finding) in findings.iter().enumerate().take(SHOWN_PER_CODE) {
            let path = markup(finding.path.as_deref().unwrap_or_default());
            let message = markup(&finding.message);
            writeln!(
                html,
                r#"<tr id="{}">{label}<td><code>{path}</code><td>{message}"#,
                anchor(position, finding, index)
            )?;
        }
        if let Some(next) = findings.get(SHOWN_PER_CODE) {
            writeln!(
                html,
                r#"<tr id="{}">{label}<td><td>and {} more"#,
                anchor(position, next, SHOWN_PER_CODE),
                findings.len() - SHOWN_PER_CODE
            )?;
        }
    }
    writeln!(html, "</table></section>")
}

fn anchor(position: usize, finding: &Finding, index: usize) -> String {
    format!(
        "i{position}-{}-{}",
        finding.kind.code,
        index.min(SHOWN_PER_CODE)
    )
}

fn write_map(map: &BlockMap, outcome: &Outcome, position: usize, html: &mut String) -> fmt::Result {
    writeln!(
        html,
        r#"<svg viewBox="0 0 {COLUMNS} {}" role="img" aria-label="Map of the blocks">"#,
        map.cells.len().div_ceil(COLUMNS)
    )?;
    for (y, row) in map.cells.chunks(COLUMNS).enumerate() {
        let mut x = 0;
        for run in row.chunk_by(PartialEq::eq) {
            let class = run[0].main_use.word();
            let faint = if run[0].is_faint { " faint" } else { "" };
            write!(
                html,
                r#"<rect class="{class}{faint}" x="{x}" y="{y}" width="{}" height=".92"/>"#,
                run.len()
            )?;
            x += run.len();
        }
    }
    let mut marks = BTreeMap::new();
    for (index, finding) in outcome
        .by_code()
        .flat_map(|findings| findings.iter().enumerate())
    {
        if let Some(cell) = map.cell_of(finding) {
            marks.entry(cell).or_insert((index, finding));
        }
    }
    for (cell, (index, finding)) in marks {
        let x = cell % COLUMNS;
        let y = cell / COLUMNS;
        let title = markup(&finding.message);
        write!(
            html,
            r##"<a href="#{}"><circle cx="{x}.5" cy="{y}.46" r=".42"><title>{title}</title></circle></a>"##,
            anchor(position, finding, index)
        )?;
    }
    let size = readable(map.layout.blocks.saturating_mul(map.layout.block_bytes()));
    write!(
        html,
        "</svg>\n<p class=\"legend\">{size}, {} to a cell.",
        counted(map.blocks_per_cell.to_usize(), "block")
    )?;
    Use::ALL
        .iter()
        .try_for_each(|used| write!(html, r#" <i class="{0}"></i>{0}"#, used.word()))?;
    writeln!(
        html,
        r#" <i class="fault"></i>finding. Pale cells are mostly free.</p>"#
    )
}

/// Text in backticks becomes code.
fn prose(text: &str) -> String {
    let piece = |(index, piece)| {
        if index % 2 == 1 {
            format!("<code>{piece}</code>")
        } else {
            String::from(piece)
        }
    };
    markup(text).split('`').enumerate().map(piece).collect()
}

pub(super) fn write_page(report: &Report, out: &mut dyn Write) -> io::Result<()> {
    writeln!(
        out,
        "<!DOCTYPE html>\n<html lang=\"en\"><meta charset=\"utf-8\"><title>fsaudit report</title>"
    )?;
    writeln!(
        out,
        r#"<meta name="viewport" content="width=device-width"><style>{}</style>"#,
        include_str!("report.css")
    )?;
    writeln!(
        out,
        "<h1>fsaudit report</h1>\n<table><tr><th>Input<th>Verdict<th>Findings"
    )?;
    for (position, verdict) in report.verdicts.iter().enumerate() {
        let name = markup(&verdict.name);
        let word = verdict.word;
        let tally = markup(&verdict.tally);
        writeln!(
            out,
            r##"<tr><td><a href="#i{position}">{name}</a><td class="{word}">{word}<td>{tally}"##
        )?;
    }
    writeln!(out, "</table>\n{}", report.body)?;
    if !report.explained.is_empty() {
        writeln!(out, "<h2>What the findings mean</h2>")?;
    }
    for kind in &report.explained {
        writeln!(
            out,
            r#"<section id="{0}"><h3>{0}</h3><p>{1}<p><b>Remedy.</b> {2}</section>"#,
            kind.code,
            prose(kind.cause),
            prose(kind.remedy)
        )?;
    }
    writeln!(out, "</html>")
}
