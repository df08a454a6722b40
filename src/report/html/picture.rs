//! Draws the blocks of a file system.

use std::collections::BTreeMap;

use fsaudit_auditor::Finding;
use fsaudit_base::convert::Convert;
use fsaudit_dumper::Error;
use fsaudit_formats::layout::Layout;
use fsaudit_formats::rows::{ReadError, RowSource};
use fsaudit_formats::{BlockNo, Run};
use maud::{Markup, html};

use crate::report::block_grid::{BlockGrid, Stretch};
use crate::report::block_map::{BlockMap, Cell};
use crate::size::{counted, readable};

const STRIP_COLUMNS: usize = 64;
/// Up to so many blocks, each has a cell of its own.
const FULL_GRID: u64 = 128;
/// In a larger grid, a longer stretch is one wide cell.
const LONGEST_ROW_OF_CELLS: u64 = 8;
const MOST_MARKS: usize = 100;

pub enum Picture {
    Grid(BlockGrid),
    Strip(BlockMap),
}

impl Picture {
    /// There is none without a usable superblock.
    pub fn of(source: &dyn RowSource) -> Result<Option<Self>, Error> {
        let Some(layout) = Layout::of(source.volume()).map_err(ReadError::from)? else {
            return Ok(None);
        };
        Ok(Some(match BlockGrid::draw(source, &layout)? {
            Some(grid) => Self::Grid(grid),
            None => Self::Strip(BlockMap::draw(source, layout)?),
        }))
    }

    pub(super) fn render(&self, findings: &[Finding]) -> Markup {
        match self {
            Self::Grid(grid) => render_grid(grid, findings),
            Self::Strip(map) => render_strip(map, findings),
        }
    }
}

/// The first finding for each of the places that `places_of` gives.
fn marks<P: Ord, I: IntoIterator<Item = P>>(
    findings: &[Finding],
    places_of: impl Fn(&Finding) -> I,
) -> BTreeMap<P, &Finding> {
    let mut marks = BTreeMap::new();
    for finding in findings {
        if marks.len() >= MOST_MARKS {
            break;
        }
        for place in places_of(finding) {
            marks.entry(place).or_insert(finding);
        }
    }
    marks
}

fn render_grid(grid: &BlockGrid, findings: &[Finding]) -> Markup {
    let layout = &grid.layout;
    let marks = marks(findings, |finding| {
        let with_wrong_byte = finding
            .offset()
            .map(|offset| BlockNo(offset / layout.block_bytes()));
        finding.block.into_iter().chain(with_wrong_byte)
    });
    let longest = if layout.blocks <= FULL_GRID {
        FULL_GRID
    } else {
        LONGEST_ROW_OF_CELLS
    };
    html! {
        div.grid {
            @for stretch in &grid.stretches {
                span class=(stretch.used_for.word()) title=(stretch.about) { (cells(stretch, &marks, longest)) }
            }
        }
    }
}

fn cells(stretch: &Stretch, marks: &BTreeMap<BlockNo, &Finding>, longest: u64) -> Markup {
    let unmarked = |blocks: Run<BlockNo>| {
        html! {
            @if blocks.len() > longest {
                b { (blocks.first()) "–" (blocks.last()) }
            } @else {
                @for block in blocks.iter() { i { (block) } }
            }
        }
    };
    let mut cells = Vec::new();
    let mut start = stretch.blocks.start();
    for (block, finding) in marks.range(stretch.blocks.first()..=stretch.blocks.last()) {
        cells.push(unmarked(Run::between(start, block.0)));
        cells
            .push(html! { i.fault title={ (stretch.about) ": " (finding.kind.code) } { (block) } });
        start = block.0 + 1;
    }
    cells.push(unmarked(Run::between(start, stretch.blocks.end())));
    html! { @for cell in cells { (cell) } }
}

fn render_strip(map: &BlockMap, findings: &[Finding]) -> Markup {
    let rows = map.cells.len().div_ceil(STRIP_COLUMNS);
    let size = readable(map.layout.bytes_in(map.layout.blocks));
    html! {
        svg viewBox={ "0 0 " (STRIP_COLUMNS) " " (rows) } role="img" aria-label="Map of the blocks" {
            @for (y, row) in map.cells.chunks(STRIP_COLUMNS).enumerate() { (rectangles(row, y)) }
            @for (cell, finding) in marks(findings, |finding| map.cell_of(finding)) {
                circle cx={ (cell % STRIP_COLUMNS) ".5" } cy={ (cell / STRIP_COLUMNS) ".46" } r=".42" {
                    title { (finding.message) }
                }
            }
        }
        p.quiet { (size) ", " (counted(map.blocks_per_cell.to_usize(), "block")) " to a cell." }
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
