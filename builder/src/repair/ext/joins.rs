//! Gives a file back the blocks that it has lost, where exactly one run of them fits exactly one
//! hole.

use std::collections::BTreeMap;

use foldhash::HashSet;
use fsaudit_auditor::facts::{InodeNotOnFreelist, InodeSectors};
use fsaudit_formats::{BlockNo, Convert, LogicalBlock, Mapping, Run};
use itertools::Itertools;

use super::Mender;
use super::damaged_map::MapDraft;
use super::mender::fields_of;
use crate::error::Result;
use crate::repair::flip::only;
use crate::repair::step::Step;

/// A place in a file whose pointer is wrong, or may be.
struct Gap {
    draft: usize,
    logical: Run<LogicalBlock>,
    /// The blocks that the gap has now, if they may as well be the right ones.
    rival: Option<Run<BlockNo>>,
}

pub(super) fn fill_holes(mender: &mut Mender<'_>, drafts: &mut [MapDraft<'_>]) -> Result<()> {
    if mender.layout.blocks_per_cluster > 1 || has_other_loser(mender, drafts) {
        return Ok(());
    }
    // A lost block is marked as used, and nothing holds it.
    let lost = mender.unheld().minus(&mender.volume.free_blocks);
    let mut runs_by_length: BTreeMap<u64, Vec<_>> = BTreeMap::new();
    for blocks in lost.runs() {
        runs_by_length.entry(blocks.len()).or_default().push(blocks);
    }
    let gaps = drafts.iter().enumerate();
    let gaps = gaps.filter_map(|(position, draft)| only_gap(mender, draft, position));
    let mut gaps_by_length = gaps.into_group_map_by(|gap| gap.logical.len());
    for (length, runs) in runs_by_length {
        let Some(blocks) = only(runs) else { continue };
        let mut fitting = Vec::new();
        for gap in gaps_by_length.remove(&length).unwrap_or_default() {
            if is_better(mender, &drafts[gap.draft], &gap, blocks)? {
                fitting.push(gap);
            }
        }
        let Some(gap) = only(fitting) else { continue };
        let draft = &mut drafts[gap.draft];
        let doubted = draft.doubted.first();
        let old = doubted.map_or("unusable".to_owned(), |mapping| mapping.blocks.to_string());
        let why = "these are the only lost blocks that fit, and this is the only gap that they fit";
        let step = Step::inferred(draft.findings[0]).because(why);
        let field = format!("the blocks at offset {}", gap.logical);
        mender.log(step, field, old, blocks);
        draft.holes.clear();
        draft.doubted.clear();
        let found = Mapping::written(gap.logical.first(), blocks);
        draft.sound.push(found);
        draft.has_changed = true;
    }
    Ok(())
}

/// Whether the lost blocks may be those of another file: one whose inode is gone, or one that
/// counts more blocks than it has.
fn has_other_loser(mender: &Mender<'_>, drafts: &[MapDraft<'_>]) -> bool {
    let known: HashSet<_> = drafts.iter().map(|draft| draft.rows.number).collect();
    let mut miscounted = mender.state.facts::<InodeSectors>();
    mender.state.has::<InodeNotOnFreelist>()
        || miscounted.any(|facts| facts.recorded > facts.counted && !known.contains(&facts.inode))
}

/// A file's sector count tells how long its gap is, if it has only one.
fn only_gap(mender: &Mender<'_>, draft: &MapDraft<'_>, position: usize) -> Option<Gap> {
    let fields = draft.rows.inode.as_ref()?;
    let doubted = draft.doubted.iter().map(Mapping::logical_run);
    let stated = only(draft.holes.iter().copied().chain(doubted))?;
    let sound: u64 = draft.sound.iter().map(|mapping| mapping.blocks.len()).sum();
    let accounted =
        sound + draft.tree.len().to_u64() + u64::from(fields.xattr_block != BlockNo::NONE);
    let missing = (fields.sectors / mender.layout.sectors_per_block()).checked_sub(accounted)?;

    let starts = draft.sound.iter().map(|mapping| mapping.logical.0);
    let next = starts.filter(|&start| start > stated.start()).min();
    let end = next.unwrap_or(mender.layout.blocks_for(fields.size));
    let room = Run::between(stated.start(), end);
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
    let size = fields_of(&draft.rows).size;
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
        let has_neighbour = draft.sound.iter().any(|it| follows(it) || precedes(it));
        Ok(has_neighbour || (ends_file && mender.data_length(blocks.last())? == tail))
    };
    Ok(match gap.rival {
        Some(rival) => is_likely(blocks)? && !is_likely(rival)?,
        None => !ends_file || mender.data_length(blocks.last())? <= tail,
    })
}
