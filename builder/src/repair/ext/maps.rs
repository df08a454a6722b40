//! Maps that lead where they may not: a block with two owners is copied, and one that is nowhere is
//! cut off.

use std::collections::BTreeMap;

use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::{
    BlockDuplicate, BlockReserved, ExtentFault, ExtentInvalid, InodeBlockMap, InodeSectors,
    InodeSize, XattrBlockWrong,
};
use fsaudit_formats::ext::{EXT4_BAD_INO, EXT4_RESIZE_INO};
use fsaudit_formats::rows::{FileKind, InodeFlags, Level};
use fsaudit_formats::{BlockNo, Convert, FileMap, InodeNo, LogicalBlock, Mapping, Run, RunSet};
use itertools::Itertools;

use super::damaged_map::{MapDraft, ReadableMap};
use super::mender::{fields_of, is_about_map};
use super::{Mender, damaged_map, joins};
use crate::error::Result;
use crate::repair::step::Step;

/// So many blocks are left for new trees when copies are made.
const SPARE_BLOCKS: u64 = 2;

pub(super) fn mend(mender: &mut Mender<'_>) -> Result<()> {
    let (state, layout) = (mender.state, mender.layout);
    let cluster_of = |block| layout.whole_clusters(Run::one(block));
    let duplicates = || state.facts::<BlockDuplicate>();
    let contested: RunSet<_> = duplicates().map(|facts| cluster_of(facts.block)).collect();
    let doubted = contested.union(&mender.metadata);
    let mut drafts = Vec::new();
    let mut held = 0;
    for (inode, findings) in state.by_inode(is_about_map) {
        if inode != EXT4_RESIZE_INO {
            let draft = MapDraft::read(mender, inode, findings, &doubted)?;
            held += draft.rows.footprint();
            state.may_hold(held)?;
            drafts.push(draft);
        }
    }
    joins::fill_holes(mender, &mut drafts)?;

    // The audit does not count the blocks of an extent that is partly impossible.
    let mapped: RunSet<_> = drafts
        .iter()
        .flat_map(|draft| draft.sound.iter().chain(&draft.doubted))
        .map(|mapping| layout.whole_clusters(mapping.blocks))
        .collect();
    let mut copier = Copier {
        room: mender.offer_blocks(&mapped),
        copied: 0,
        taken: BTreeMap::new(),
    };
    let of_others = state.facts::<XattrBlockWrong>().map(|facts| facts.block);
    let of_resize = duplicates().filter(|facts| facts.inode == EXT4_RESIZE_INO);
    for block in of_others.chain(of_resize.map(|facts| facts.block)) {
        copier.claim(cluster_of(block));
    }
    let bad_blocks = drafts.iter().filter(|it| it.rows.number == EXT4_BAD_INO);
    for mapping in bad_blocks.flat_map(|draft| &draft.sound) {
        copier.claim(mender.layout.whole_clusters(mapping.blocks));
    }
    // A map that is otherwise sound has the better claim to a block.
    drafts.sort_by_key(|draft| draft.has_changed);
    let in_use = mapped.union(&doubted);
    for mut draft in drafts {
        copier.settle(mender, &mut draft)?;
        draft.write(mender, &in_use)?;
    }
    Ok(())
}

/// Where a file's size and its count of sectors agree against its map, the blocks past its end are
/// not its own. To raise the size would append somebody else's data.
pub(super) fn cut_past_size(mender: &mut Mender<'_>) -> Result<()> {
    let too_short = mender.state.units(|facts: &InodeSize| facts.inode);
    for (finding, facts) in mender.state.each::<InodeSectors>() {
        if !too_short.contains(facts.inode) || facts.counted <= facts.recorded {
            continue;
        }
        let rows = mender.rows(facts.inode)?;
        let fields = fields_of(&rows);
        if fields.kind() != FileKind::File {
            continue;
        }
        let within_size = Run::between(0, mender.layout.blocks_for(fields.size));
        let ReadableMap { mappings, tree, .. } = damaged_map::read(&rows, mender.layout);
        let kept = mappings.iter().filter_map(|it| it.part(within_size));
        let kept: Vec<_> = kept.collect();
        let count = |all: &[Mapping]| all.iter().map(|it| it.blocks.len()).sum::<u64>();
        let past_end = count(&mappings) - count(&kept);
        let uncounted = (facts.counted - facts.recorded) / mender.layout.sectors_per_block();
        // A size and a count of 0 are what an inode has before its first write-back.
        let is_explained = (past_end..=past_end + tree.len().to_u64()).contains(&uncounted);
        if fields.size > 0 && is_explained && past_end > 0 {
            mender.write_map(facts.inode, &kept.into_iter().collect())?;
            let why = "neither its size nor its count of sectors has them";
            let step = Step::cut(finding).because(why);
            mender.log(step, "the blocks past its end", past_end, 0);
        }
    }
    Ok(())
}

impl<'a> MapDraft<'a> {
    fn read(
        mender: &Mender<'_>,
        inode: InodeNo,
        findings: Vec<&'a Finding>,
        doubted: &RunSet<BlockNo>,
    ) -> Result<Self> {
        let rows = mender.rows(inode)?;
        let map = damaged_map::read(&rows, mender.layout);
        let is_only_shared = |finding: &&Finding| {
            let facts = finding.facts::<BlockDuplicate>();
            facts.is_some_and(|facts| facts.kind.0 == Level::Data)
        };
        // A list of bad blocks has no content, and may name some metadata.
        let refused = findings.iter().filter_map(|it| it.facts::<BlockReserved>());
        let refused: RunSet<_> = refused.map(|facts| Run::one(facts.block)).collect();
        let (mut sound, mut in_doubt) = (Vec::new(), Vec::new());
        for mapping in map.mappings {
            let part = |blocks| mapping.at(blocks);
            if inode == EXT4_BAD_INO {
                sound.extend(refused.gaps(mapping.blocks).map(part));
            } else {
                sound.extend(doubted.gaps(mapping.blocks).map(part));
                in_doubt.extend(doubted.within(mapping.blocks).map(part));
            }
        }
        Ok(Self {
            has_changed: !findings.iter().all(is_only_shared),
            findings,
            rows,
            sound,
            doubted: in_doubt,
            holes: map.holes,
            shadowed: map.shadowed,
            tree: map.tree,
        })
    }

    /// With clusters, a block can only move together with the others of its file.
    fn must_move_whole(&self, mender: &Mender<'_>) -> bool {
        let is_unaligned = |finding: &&Finding| {
            let fault = finding.facts::<ExtentInvalid>().map(|facts| facts.fault);
            finding.is::<InodeBlockMap>()
                || matches!(
                    fault,
                    Some(ExtentFault::Unaligned | ExtentFault::SplitCluster)
                )
        };
        mender.layout.blocks_per_cluster > 1 && self.findings.iter().any(is_unaligned)
    }

    fn write(mut self, mender: &mut Mender<'_>, in_use: &RunSet<BlockNo>) -> Result<()> {
        if !self.has_changed {
            return Ok(());
        }
        let inode = self.rows.number;
        let (layout, size) = (mender.layout, fields_of(&self.rows).size);
        let cut = || Step::cut(self.findings[0]);
        for hole in &self.holes {
            let bytes = layout.bytes_in(hole.start())..layout.bytes_in(hole.end()).min(size);
            let step = match bytes.is_empty() {
                true => cut(),
                false => cut().losing(format!("its bytes {} to {}", bytes.start, bytes.end - 1)),
            };
            let field = format!("the blocks at offset {hole}");
            mender.log(step, field, "unusable", "a hole");
        }
        for mapping in &self.shadowed {
            let field = format!("the second extent at offset {}", mapping.logical_run());
            let step = cut().losing("the other version of those blocks");
            mender.log(step, field, mapping.blocks, "removed");
        }
        if self.findings.iter().any(|it| it.is::<InodeBlockMap>()) {
            mender.update(inode, |raw| raw.set_flag(InodeFlags::EXTENTS, true))?;
        }
        self.tree.sort_unstable();
        self.tree.dedup();
        for &block in &self.tree {
            if mender.usage.blocks.contains(block) && !in_use.contains(block) {
                mender.editor.release(Run::one(block));
            }
        }
        mender.write_map(inode, &self.sound.iter().copied().collect())?;
        let step = Step::recomputed(self.findings[0]);
        mender.log(step, "its map", "damaged", "written afresh");
        Ok(())
    }
}

struct Copier {
    /// How many more blocks can be allocated.
    room: u64,
    copied: u64,
    /// The doubted blocks that have found their owner: their ends, by their starts.
    taken: BTreeMap<u64, u64>,
}

impl Copier {
    /// Takes `blocks` if nobody has any of them yet, and says whether it has done so.
    fn claim(&mut self, blocks: Run<BlockNo>) -> bool {
        let nearest = self.taken.range(..blocks.end()).next_back();
        let is_free = nearest.is_none_or(|(_, &end)| end <= blocks.start());
        if is_free {
            self.taken.insert(blocks.start(), blocks.end());
        }
        is_free
    }

    /// The first to claim a block keeps it, and the others get copies.
    fn settle(&mut self, mender: &mut Mender<'_>, draft: &mut MapDraft<'_>) -> Result<()> {
        let (staying, mut moving): (Vec<_>, Vec<_>) = draft.doubted.drain(..).partition(|it| {
            mender.may_hold(it.blocks) && self.claim(mender.layout.whole_clusters(it.blocks))
        });
        draft.sound.extend(staying);
        let cluster = u64::from(mender.layout.blocks_per_cluster);
        if draft.must_move_whole(mender) || (cluster > 1 && !moving.is_empty()) {
            moving.append(&mut draft.sound);
        }
        draft.has_changed |= !moving.is_empty();
        let widen = |mapping: &Mapping| {
            let end = mapping.logical_run().end().next_multiple_of(cluster);
            Run::between(mapping.logical.0 / cluster * cluster, end)
        };
        let wanted: RunSet<LogicalBlock> = moving.iter().map(widen).collect();
        if wanted.count() + SPARE_BLOCKS > self.room {
            draft.holes.extend(moving.iter().map(Mapping::logical_run));
            return Ok(());
        }
        self.room -= wanted.count();
        self.copied += wanted.count();
        mender.state.may_hold(mender.layout.bytes_in(self.copied))?;

        let mut places = FileMap::default();
        for logical in wanted.runs() {
            mender.editor.allocate(logical, &mut places)?;
        }
        for mapping in moving {
            let copies = copy(mender, mapping, &places)?;
            let places = copies.iter().map(|copy| copy.blocks).join(", ");
            let field = format!("the blocks at offset {}", mapping.logical_run());
            let step = Step::kept(draft.findings[0]);
            mender.log(step, field, mapping.blocks, format!("a copy in {places}"));
            draft.sound.extend(copies);
        }
        Ok(())
    }
}

fn copy(mender: &mut Mender<'_>, mapping: Mapping, places: &FileMap) -> Result<Vec<Mapping>> {
    let mut runs = FileMap::default();
    for (logical, block) in mapping.logical_run().iter().zip(mapping.blocks.iter()) {
        let place = places.block(logical).unwrap_or_default();
        let bytes = mender.old_block(block)?;
        mender.disk().overlay.put(place, bytes);
        runs.push(logical, Run::one(place));
    }
    let copy = |(logical, blocks)| Mapping {
        logical,
        blocks,
        ..mapping
    };
    Ok(runs.runs().map(copy).collect())
}
