//! Checks that each block an inode holds is one that it may hold, and claims it.

use fsaudit_formats::ext::inode::{EXT4_BAD_INO, EXT4_RESIZE_INO};
use fsaudit_formats::layout::Layout;
use fsaudit_formats::rows::{InodeRows, Level, Mapped, Storage};
use fsaudit_formats::{BlockNo, InodeNo, LogicalBlock, Pointer, Run};

use super::Inspector;
use crate::catalogue::classic::{BlockInvalid, BlockReserved, block_kind};
use crate::context::Context;

/// What an inode's map adds up to.
#[derive(Default)]
pub(super) struct Held {
    /// In whole clusters.
    pub blocks: u64,
    /// Just past the last logical block that has data, and the last whose data is written.
    pub end: u64,
    pub written_end: u64,
    pub first_hole: Option<Run<LogicalBlock>>,
    /// Whether a pointer was invalid or reserved. Then the totals prove nothing.
    pub is_doubtful: bool,
}

/// Visits what an inode maps, with the whole clusters that each run adds to those before it.
#[inline]
pub(crate) fn each_claim(
    context: &Context<'_>,
    rows: &InodeRows,
    mut visit: impl FnMut(Mapped, Run<BlockNo>),
) {
    let layout = &context.layout;
    if layout.blocks_per_cluster > 1 {
        return each_cluster_claim(layout, rows, &mut visit);
    }
    rows.each_mapped(
        layout.block_size,
        #[inline(always)]
        |mapped| visit(mapped, mapped.blocks().unwrap_or_default()),
    );
    if let Some(block) = rows.translator.as_ref().map(|translator| translator.block) {
        let mapped = Mapped {
            level: Level::Single,
            logical: LogicalBlock(0),
            first: block.into(),
            count: 1,
            unwritten: false,
        };
        visit(mapped, Run::one(block));
    }
}

fn each_cluster_claim(
    layout: &Layout,
    rows: &InodeRows,
    visit: &mut dyn FnMut(Mapped, Run<BlockNo>),
) {
    let cluster = |logical: LogicalBlock| logical.0 / u64::from(layout.blocks_per_cluster);
    let mut previous = None;
    rows.each_mapped(layout.block_size, |mapped| {
        let mut blocks = mapped
            .blocks()
            .filter(|blocks| !blocks.is_empty())
            .map(|blocks| layout.whole_clusters(blocks))
            .unwrap_or_default();
        if let Some(data) = mapped.data().filter(|_| !blocks.is_empty()) {
            // Neighbouring extents may share a cluster.
            let first = layout.whole_clusters(Run::one(blocks.first()));
            if previous.replace((
                cluster(data.last()),
                layout.whole_clusters(Run::one(blocks.last())),
            )) == Some((cluster(data.first()), first))
            {
                blocks = Run::between(first.end(), blocks.end());
            }
        }
        visit(mapped, blocks);
    });
}

impl Inspector<'_> {
    #[inline]
    pub(super) fn claim_blocks(&mut self, rows: &InodeRows, held: &mut Held) {
        // What a block of metadata seems to point to is noise, but the course's messages cover it.
        let mut noise = Run::<LogicalBlock>::default();
        each_claim(
            self.context,
            rows,
            #[inline(always)]
            |mapped, blocks| {
                if noise.contains(mapped.logical) {
                    return;
                }
                held.blocks = held.blocks.saturating_add(blocks.len());
                if let Some(data) = mapped.data().filter(|data| !data.is_empty()) {
                    if data.start() > held.end && held.first_hole.is_none() {
                        held.first_hole = Some(Run::between(held.end, data.start()));
                    }
                    held.end = held.end.max(data.end());
                    held.written_end =
                        held.written_end
                            .max(if mapped.unwritten { 0 } else { data.end() });
                }
                if !blocks.is_empty() && self.open_ground.covers(blocks) {
                    blocks.append_to(&mut self.survey.claims);
                } else if !self.claim_with_care(rows, mapped, blocks) {
                    held.is_doubtful = true;
                    if self.context.ext.is_some()
                        && mapped.level != Level::Data
                        && rows.extent_nodes.is_empty()
                    {
                        noise = Run::new(
                            mapped.logical,
                            mapped.level.span(self.context.layout.pointers_per_block()),
                        );
                    }
                }
            },
        );
        if rows.number == EXT4_BAD_INO && self.context.ext.is_some() {
            each_claim(self.context, rows, |_, blocks| {
                self.survey.bad_blocks.push(blocks)
            });
        }
    }

    /// Says whether the inode may hold all of `blocks`.
    #[inline(never)]
    fn claim_with_care(&mut self, rows: &InodeRows, mapped: Mapped, blocks: Run<BlockNo>) -> bool {
        let (context, inode, kind) = (self.context, rows.number, block_kind(mapped.level));
        let Some(stated) = mapped.blocks() else {
            self.found.add(BlockInvalid {
                kind,
                block: mapped.first,
                inode,
                offset: mapped.logical,
            });
            return false;
        };
        // Each pointer of a block map is reported, but an extent only once.
        let is_extent = rows
            .inode
            .as_ref()
            .is_some_and(|inode| inode.storage == Storage::Extents);
        let reported = |run: Run<BlockNo>| {
            if is_extent {
                Run::new(run.first(), run.len().min(1))
            } else {
                run
            }
        };
        let offset = |block: BlockNo| mapped.logical + block.0.saturating_sub(stated.start());
        let valid = Run::between(u64::from(is_extent), context.layout.blocks);
        let mut is_allowed = true;
        for outside in [
            Run::between(0, valid.start()),
            Run::between(valid.end(), u64::MAX),
        ]
        .map(|bounds| stated.clip(bounds))
        {
            if !outside.is_empty() {
                self.found
                    .add_each(reported(outside), |block| BlockInvalid {
                        kind,
                        block: Pointer::from(block),
                        inode,
                        offset: offset(block),
                    });
                is_allowed = false;
            }
        }
        for reserved in context
            .metadata
            .within(stated.clip(valid))
            .filter(|&run| !may_hold_metadata(context, inode, run))
        {
            self.found
                .add_each(reported(reserved), |block| BlockReserved {
                    kind,
                    block,
                    inode,
                    offset: offset(block),
                });
            is_allowed = false;
            if is_extent {
                break;
            }
        }
        // An extent that is partly impossible says nothing about its other blocks.
        if is_allowed || !is_extent {
            for open in context
                .metadata
                .gaps(blocks.clip(context.layout.all_blocks()))
            {
                open.append_to(&mut self.survey.claims);
                self.open_ground = context
                    .metadata
                    .gaps(Run::between(open.start(), context.layout.blocks))
                    .next()
                    .unwrap_or(open);
            }
        }
        is_allowed
    }
}

/// The resize inode holds the reserved descriptor blocks, and a backup may lie on a bad block.
fn may_hold_metadata(context: &Context<'_>, inode: InodeNo, blocks: Run<BlockNo>) -> bool {
    let (layout, group) = (
        &context.layout,
        context.layout.group_of_block(blocks.first()),
    );
    match (inode, context.ext) {
        (EXT4_RESIZE_INO, None) => !context.is_mini(),
        (EXT4_RESIZE_INO, Some(_)) => layout.header(group).reserved_gdt.covers(blocks),
        (EXT4_BAD_INO, Some(_)) => group.0 > 0 && layout.header(group).blocks.covers(blocks),
        _ => false,
    }
}
