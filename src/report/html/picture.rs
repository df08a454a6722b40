//! Draws the blocks of a file system.

use std::collections::BTreeMap;

use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::Omitted;
use fsaudit_formats::rows::{RowSource, Volume};
use fsaudit_formats::{BlockNo, Convert, Layout, ReadError, counted};
use maud::{Markup, html};

use crate::report::block_grid::{AlikeBlocks, draw_grid};
use crate::report::block_map::{BlockMap, Cell};
use crate::size::readable;

const STRIP_COLUMNS: usize = 64;
/// Up to so many blocks, each has a cell of its own.
const FULL_GRID: u64 = 128;
/// In a larger grid, a longer run is one wide cell.
const LONGEST_ROW_OF_CELLS: u64 = 8;
/// In the overview, so many marks quote their finding. The others are drawn as one shape.
const QUOTING_MARKS: usize = 8;
/// Every so many rows of the overview have the number of their first block beside them.
const ROWS_PER_LABEL: usize = 2;
const LABEL_COLUMNS: usize = 7;

pub struct Picture {
    map: BlockMap,
    /// Only a small file system has a grid.
    grid: Option<Vec<AlikeBlocks>>,
    /// Why the picture does not show all.
    caveats: Vec<String>,
}

pub struct Drawings {
    /// A map of about the same small size for any file system.
    pub overview: Markup,
    /// A map with each block and its owner.
    pub detailed: Option<Markup>,
}

impl Picture {
    /// A file system without a usable superblock has no picture.
    pub fn of(source: &dyn RowSource) -> Result<Option<Self>, ReadError> {
        let Ok(layout) = source.layout().cloned() else {
            return Ok(None);
        };
        Ok(Some(Self {
            caveats: caveats(source.volume(), &layout),
            grid: draw_grid(source, &layout)?,
            map: BlockMap::draw(source, layout)?,
        }))
    }

    pub(super) fn render(&self, findings: &[Finding]) -> Drawings {
        let is_cut_short = findings.iter().any(Finding::is::<Omitted>);
        let with_caveats = |drawing: Markup| {
            html! {
                (drawing)
                @for caveat in &self.caveats { p.quiet { (caveat) } }
                @if is_cut_short { p.quiet { "The findings that are past the limit are not marked." } }
            }
        };
        let overview = with_caveats(render_overview(&self.map, findings));
        let (grid, layout) = (self.grid.as_ref(), &self.map.layout);
        let detailed = grid.map(|grid| with_caveats(render_grid(grid, layout, findings)));
        Drawings { overview, detailed }
    }
}

fn caveats(volume: &Volume, layout: &Layout) -> Vec<String> {
    let mut caveats = Vec::new();
    let header = volume.header.as_ref();
    let present = header.map(|header| header.image_bytes / layout.block_bytes());
    if let Some(present) = present.filter(|&present| present != layout.blocks) {
        let stated = counted(layout.blocks.to_usize(), "block");
        caveats.push(format!(
            "The map has the {stated} that the superblock states, but the image has {present}."
        ));
    }
    if !volume.unreadable.is_empty() {
        caveats.push("The map lacks the owners that could not be read.".to_owned());
    }
    caveats
}

/// The first finding for each of the places that `places_of` gives.
fn marks<P: Ord, I: IntoIterator<Item = P>>(
    findings: &[Finding],
    places_of: impl Fn(&Finding) -> I,
) -> BTreeMap<P, &Finding> {
    let mut marks = BTreeMap::new();
    for finding in findings {
        for place in places_of(finding) {
            marks.entry(place).or_insert(finding);
        }
    }
    marks
}

fn render_grid(grid: &[AlikeBlocks], layout: &Layout, findings: &[Finding]) -> Markup {
    let block_at = |offset| BlockNo(offset / layout.block_bytes());
    let marks = marks(findings, |finding| {
        let with_wrong_byte = finding.offset().map(block_at);
        finding.block.into_iter().chain(with_wrong_byte)
    });
    let longest = match layout.blocks {
        ..=FULL_GRID => FULL_GRID,
        _ => LONGEST_ROW_OF_CELLS,
    };
    html! {
        div.grid {
            @for alike in grid {
                span class=(alike.used_for.word()) title=(alike.about) { (cells(alike, &marks, longest)) }
            }
        }
    }
}

fn cells(alike: &AlikeBlocks, marks: &BTreeMap<BlockNo, &Finding>, longest: u64) -> Markup {
    let code_at = |block: &BlockNo| marks.get(block).map(|finding| finding.kind.code);
    let blocks: Vec<_> = alike.blocks.iter().collect();
    html! {
        @for run in blocks.chunk_by(|one, next| code_at(one) == code_at(next)) {
            @let title = code_at(&run[0]).map(|code| format!("{}: {code}", alike.about));
            @let class = title.as_ref().map(|_| "fault");
            @if run.len().to_u64() > longest {
                b class=[class] title=[&title] { (run[0]) "–" (run[run.len() - 1]) }
            } @else {
                @for block in run { i class=[class] title=[&title] { (block) } }
            }
        }
    }
}

fn render_overview(map: &BlockMap, findings: &[Finding]) -> Markup {
    let rows = map.cells.len().div_ceil(STRIP_COLUMNS);
    let size = readable(map.layout.bytes_in(map.layout.blocks));
    let marks = marks(findings, |finding| map.cell_of(finding));
    let unquoted: Vec<_> = marks.keys().copied().skip(QUOTING_MARKS).collect();
    let in_a_row =
        unquoted.chunk_by(|one, next| one + 1 == *next && !next.is_multiple_of(STRIP_COLUMNS));
    let stroke = |run: &[usize]| {
        let (x, y) = (run[0] % STRIP_COLUMNS, run[0] / STRIP_COLUMNS);
        format!("M{x}.5 {y}.46h{}", run.len() - 1)
    };
    html! {
        svg viewBox={ "0 0 " (STRIP_COLUMNS + LABEL_COLUMNS) " " (rows) } role="img" aria-label="Map of the blocks"
            data-blocks=(map.layout.blocks) data-per-cell=(map.blocks_per_cell) {
            @for (y, row) in map.cells.chunks(STRIP_COLUMNS).enumerate() { (rectangles(row, y)) }
            @for y in (0..rows).step_by(ROWS_PER_LABEL) {
                text x={ (STRIP_COLUMNS) ".4" } y={ (y) ".8" } { ((y * STRIP_COLUMNS).to_u64() * map.blocks_per_cell) }
            }
            @if !unquoted.is_empty() { path d=(in_a_row.map(stroke).collect::<String>()) {} }
            @for (cell, finding) in marks.iter().take(QUOTING_MARKS) {
                circle cx={ (cell % STRIP_COLUMNS) ".5" } cy={ (cell / STRIP_COLUMNS) ".46" } r=".42" {
                    title { (finding.message) }
                }
            }
        }
        p.quiet {
            (size) ", " (counted(map.blocks_per_cell.to_usize(), "block")) " to a cell. A number is the first block of its row."
        }
    }
}

fn rectangles(row: &[Cell], y: usize) -> Markup {
    let runs = row.chunk_by(PartialEq::eq).scan(0, |x, run| {
        *x += run.len();
        Some((*x - run.len(), run))
    });
    html! {
        @for (x, run) in runs {
            rect.(run[0].main_use.word()).faint[run[0].is_faint] x=(x) y=(y) width=(run.len()) height=".92" {}
        }
    }
}
