//! Gives a file back the blocks that it has lost, where exactly one run of them fits exactly one
//! hole.

use std::collections::BTreeMap;

use foldhash::HashSet;
use fsaudit_auditor::facts::{InodeNotOnFreelist, InodeSectors};
use fsaudit_formats::{BlockNo, Convert, LogicalBlock, Mapping, Run};

use super::Mender;
use super::damaged_map::MapDraft;
use crate::error::Result;
use crate::repair::flip::only;
use crate::repair::step::Basis;

/// A place in a file whose pointer is wrong, or may be.
struct Gap {
    draft: usize,
    logical: Run<LogicalBlock>,
    /// The blocks that it has now, if they may as well be the right ones.
    rival: Option<Run<BlockNo>>,
}

#[derive(Default)]
struct OfOneLength {
    runs: Vec<Run<BlockNo>>,
    gaps: Vec<Gap>,
}

pub(super) fn fill_holes(mender: &mut Mender<'_>, drafts: &mut [MapDraft<'_>]) -> Result<()> {
    if mender.layout.blocks_per_cluster > 1 || has_other_loser(mender, drafts) {
        return Ok(());
    }
    // They are marked as used, and nothing holds them.
    let lost = mender.unheld().minus(&mender.state.volume().free_blocks);
    let mut by_length: BTreeMap<u64, OfOneLength> = BTreeMap::new();
    for blocks in lost.runs() {
        by_length.entry(blocks.len()).or_default().runs.push(blocks);
    }
    for (position, draft) in drafts.iter().enumerate() {
        if let Some(gap) = only_gap(mender, draft, position) {
            by_length
                .entry(gap.logical.len())
                .or_default()
                .gaps
                .push(gap);
        }
    }
    for OfOneLength { runs, gaps } in by_length.into_values() {
        let Some(blocks) = only(runs) else { continue };
        let mut fitting = Vec::new();
        for gap in gaps {
            if is_better(mender, &drafts[gap.draft], &gap, blocks)? {
                fitting.push(gap);
            }
        }
        let Some(gap) = only(fitting) else { continue };
        let draft = &mut drafts[gap.draft];
        let old = draft
            .doubted
            .first()
            .map_or("unusable".to_owned(), |mapping| mapping.blocks.to_string());
        let step = draft.step(Basis::Inferred).change(
            format_args!("the blocks at offset {}", gap.logical),
            old,
            blocks,
        );
        mender.log(step.because(
            "these are the only lost blocks that fit, and this is the only gap that they fit",
        ));
        draft.holes.clear();
        draft.doubted.clear();
        draft
            .sound
            .push(Mapping::written(gap.logical.first(), blocks));
        draft.has_changed = true;
    }
    Ok(())
}

/// Whether the lost blocks may be those of another file: one whose inode is gone, or one that
/// counts more blocks than it has.
fn has_other_loser(mender: &Mender<'_>, drafts: &[MapDraft<'_>]) -> bool {
    let known: HashSet<_> = drafts.iter().map(|draft| draft.rows.number).collect();
    let mut miscounted = mender.state.each::<InodeSectors>().map(|(_, facts)| facts);
    mender.state.has::<InodeNotOnFreelist>()
        || miscounted.any(|facts| facts.recorded > facts.counted && !known.contains(&facts.inode))
}

/// Its sector count tells how long the gap of a file is, if it has only one.
fn only_gap(mender: &Mender<'_>, draft: &MapDraft<'_>, position: usize) -> Option<Gap> {
    let fields = draft.rows.inode.as_ref()?;
    let stated = only(
        draft
            .holes
            .iter()
            .copied()
            .chain(draft.doubted.iter().map(Mapping::logical_run)),
    )?;
    let sound: u64 = draft.sound.iter().map(|mapping| mapping.blocks.len()).sum();
    let accounted =
        sound + draft.tree.len().to_u64() + u64::from(fields.xattr_block != BlockNo::NONE);
    let missing = (fields.sectors / mender.layout.sectors_per_block()).checked_sub(accounted)?;

    let next = draft
        .sound
        .iter()
        .map(|mapping| mapping.logical.0)
        .filter(|&start| start > stated.start())
        .min();
    let room = Run::between(
        stated.start(),
        next.unwrap_or(mender.layout.blocks_for(fields.size)),
    );
    let logical = Run::new(stated.first(), missing);
    let rival = draft.doubted.first().map(|mapping| mapping.blocks);
    let rival = rival.filter(|&blocks| blocks.len() == missing && mender.may_hold(blocks));
    (missing > 0 && room.covers(logical)).then_some(Gap {
        draft: position,
        logical,
        rival,
    })
}

/// Whether `blocks` may fill the gap. They must be likelier than a rival.
fn is_better(
    mender: &Mender<'_>,
    draft: &MapDraft<'_>,
    gap: &Gap,
    blocks: Run<BlockNo>,
) -> Result<bool> {
    let size = draft.rows.inode.as_ref().map_or(0, |fields| fields.size);
    let tail = size.saturating_sub(mender.layout.bytes_in(gap.logical.last().0));
    let ends_file = tail < mender.layout.block_bytes();
    let is_likely = |blocks: Run<BlockNo>| -> Result<bool> {
        let follows = |mapping: &Mapping| {
            mapping.logical_run().end() == gap.logical.start()
                && mapping.blocks.end() == blocks.start()
        };
        let precedes = |mapping: &Mapping| {
            mapping.logical.0 == gap.logical.end() && mapping.blocks.start() == blocks.end()
        };
        let has_neighbour = draft
            .sound
            .iter()
            .any(|mapping| follows(mapping) || precedes(mapping));
        Ok(has_neighbour || (ends_file && mender.data_length(blocks.last())? == tail))
    };
    Ok(match gap.rival {
        Some(rival) => is_likely(blocks)? && !is_likely(rival)?,
        None => !ends_file || mender.data_length(blocks.last())? <= tail,
    })
}
