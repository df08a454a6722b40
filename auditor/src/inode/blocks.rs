//! Checks that each block an inode holds is one that it may hold, and claims it.

use fsaudit_formats::ext::{EXT4_BAD_INO, EXT4_RESIZE_INO};
use fsaudit_formats::rows::{InodeRows, Level, Mapped, Storage};
use fsaudit_formats::{BlockNo, FileMap, GroupNo, InodeNo, LogicalBlock, Run, RunSet};

use crate::claims::each_claim;
use crate::facts::{BlockInvalid, BlockKind, BlockReserved};
use crate::{Collector, Context, Survey};

/// What an inode's map adds up to.
#[derive(Default)]
pub(super) struct MapTotals {
    /// Data and map blocks, in whole clusters.
    pub blocks: u64,
    /// Just past the last logical block that has data.
    pub end: u64,
    /// Just past the last logical block whose data is written.
    pub written_end: u64,
    pub first_hole: Option<Run<LogicalBlock>>,
    /// Whether a pointer was invalid or reserved. Then the totals prove nothing.
    pub is_doubtful: bool,
}

impl MapTotals {
    #[inline]
    fn add(&mut self, mapped: Mapped, claimed: Run<BlockNo>) {
        self.blocks = self.blocks.saturating_add(claimed.len());
        let Some(data) = mapped.data().filter(|data| !data.is_empty()) else {
            return;
        };
        if data.start() > self.end && self.first_hole.is_none() {
            self.first_hole = Some(Run::between(self.end, data.start()));
        }
        self.end = self.end.max(data.end());
        if !mapped.unwritten {
            self.written_end = self.written_end.max(data.end());
        }
    }
}

pub(super) struct BlockChecker<'a> {
    context: &'a Context<'a>,
    /// Blocks between metadata that a recent file lay in, as the next is likely to. What lies in
    /// them needs no further check.
    recent_area: Run<BlockNo>,
}

impl<'a> BlockChecker<'a> {
    pub fn new(context: &'a Context<'a>) -> Self {
        Self {
            context,
            recent_area: Run::default(),
        }
    }

    #[inline]
    pub fn check(
        &mut self,
        rows: &InodeRows,
        survey: &mut Survey,
        found: &mut Collector,
    ) -> MapTotals {
        let context = self.context;
        let mut totals = MapTotals::default();
        let mut skipped = Run::<LogicalBlock>::default();
        let is_resize = rows.number == EXT4_RESIZE_INO && context.is_ext();
        each_claim(
            &context.layout,
            rows,
            #[inline]
            |mapped, claimed| {
                if skipped.contains(mapped.logical) {
                    return;
                }
                totals.add(mapped, claimed);
                if is_resize
                    && context
                        .layout
                        .is_listed_for_resize(mapped.blocks().unwrap_or_default())
                {
                    return;
                }
                if !claimed.is_empty() && self.recent_area.covers(claimed) {
                    return claimed.append_to(&mut survey.claims);
                }

                let is_allowed = report_forbidden(context, rows, mapped, found);
                // An extent that is partly impossible says nothing about its other blocks.
                if is_allowed || !has_extents(rows) {
                    self.claim(claimed, survey);
                }
                if !is_allowed {
                    totals.is_doubtful = true;
                    skipped = noise_under(context, rows, mapped).unwrap_or(skipped);
                }
            },
        );

        if rows.number == EXT4_BAD_INO && context.is_ext() {
            let listed = FileMap::of(rows, &context.layout);
            survey
                .bad_blocks
                .extend(listed.runs().map(|(_, blocks)| blocks));
        }
        totals
    }

    /// Claims the parts of `blocks` that a file may hold.
    #[inline(never)]
    fn claim(&mut self, blocks: Run<BlockNo>, survey: &mut Survey) {
        let Context {
            layout, metadata, ..
        } = self.context;
        for allowed in metadata.gaps(blocks.clip(layout.all_blocks())) {
            allowed.append_to(&mut survey.claims);
            let rest = Run::between(allowed.start(), layout.blocks);
            self.recent_area = metadata.gaps(rest).next().unwrap_or(allowed);
        }
    }
}

fn has_extents(rows: &InodeRows) -> bool {
    let storage = rows.inode.as_ref().map(|inode| inode.storage);
    storage == Some(Storage::Extents)
}

/// The logical blocks under a forbidden indirect block. What metadata seems to point to is noise,
/// but the course's messages cover it, so a classic dump has none.
fn noise_under(
    context: &Context<'_>,
    rows: &InodeRows,
    mapped: Mapped,
) -> Option<Run<LogicalBlock>> {
    let is_indirect = mapped.level != Level::Data && rows.extent_nodes.is_empty();
    let span = mapped.level.span(context.layout.pointers_per_block());
    (is_indirect && context.is_ext()).then(|| Run::new(mapped.logical, span))
}

/// Reports the blocks of `mapped` that the inode may not hold, and says whether it may hold all.
#[inline(never)]
fn report_forbidden(
    context: &Context<'_>,
    rows: &InodeRows,
    mapped: Mapped,
    found: &mut Collector,
) -> bool {
    let inode = rows.number;
    let kind = BlockKind(mapped.level);
    let Some(stated) = mapped.blocks() else {
        found.add(BlockInvalid {
            kind,
            block: mapped.first,
            inode,
            offset: mapped.logical,
        });
        return false;
    };

    // Each pointer of a block map is reported, but an extent only once.
    let is_extent = has_extents(rows);
    let reported = |run: Run<BlockNo>| {
        if is_extent {
            Run::one(run.first())
        } else {
            run
        }
    };
    let offset_of = |block: BlockNo| mapped.logical + block.0.saturating_sub(stated.start());

    // In a block map 0 is a hole, but an extent that starts there is invalid.
    let valid = Run::between(u64::from(is_extent), context.layout.blocks);
    let before = Run::between(0, valid.start());
    let after = Run::between(valid.end(), u64::MAX);
    let mut is_allowed = true;
    for outside in [stated.clip(before), stated.clip(after)] {
        if outside.is_empty() {
            continue;
        }
        is_allowed = false;
        found.add_each(reported(outside), |block| BlockInvalid {
            kind,
            block: block.into(),
            inode,
            offset: offset_of(block),
        });
    }

    for reserved in context.metadata.within(stated.clip(valid)) {
        if may_hold_metadata(context, inode, mapped.level, reserved) {
            continue;
        }
        is_allowed = false;
        found.add_each(reported(reserved), |block| BlockReserved {
            kind,
            block,
            inode,
            offset: offset_of(block),
        });
        if is_extent {
            break;
        }
    }
    is_allowed
}

fn may_hold_metadata(
    context: &Context<'_>,
    inode: InodeNo,
    level: Level,
    blocks: Run<BlockNo>,
) -> bool {
    match inode {
        // A classic dump does not say which blocks are reserved for descriptors.
        EXT4_RESIZE_INO => !context.is_ext() && !context.is_mini(),
        EXT4_BAD_INO if context.is_ext() && level == Level::Data => {
            let may_be_bad = context
                .may_be_bad
                .get_or_init(|| dispensable_metadata(context));
            may_be_bad.gaps(blocks).next().is_none()
        }
        _ => false,
    }
}

/// A file system can do without a backup, and without some of its inodes.
fn dispensable_metadata(context: &Context<'_>) -> RunSet<BlockNo> {
    let layout = &context.layout;
    let mut runs = Vec::new();
    for group in context.groups {
        runs.push(Run::new(group.inode_table, layout.table_blocks()));
        if group.index != GroupNo(0) {
            runs.push(layout.header(group.index).blocks);
        }
    }
    runs.into_iter().collect()
}
