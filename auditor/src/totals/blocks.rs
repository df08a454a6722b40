//! Every block against every claim on it, and against the bitmaps.

use fsaudit_formats::layout::Layout;
use fsaudit_formats::rows::{Features, InodeRows, Part, ReadError};
use fsaudit_formats::{BlockNo, Run, RunSet, depths};

use crate::catalogue::classic::{BlockDuplicate, BlockOnFreelist, BlockUnreferenced, block_kind};
use crate::catalogue::directories::BlocksLost;
use crate::catalogue::files::{XattrBlockWrong, XattrRefcount};
use crate::catalogue::groups::MetadataOnFreelist;
use crate::collector::Collector;
use crate::context::Context;
use crate::inode::each_claim;
use crate::survey::{Survey, XattrBlockUse};

/// Every claim, with each attribute block once.
pub(super) fn claims<'a>(
    context: &'a Context<'_>,
    survey: &'a Survey,
) -> impl Iterator<Item = Run<BlockNo>> + 'a {
    let shared = survey
        .xattr_blocks
        .chunk_by(|one, next| one.block == next.block);
    survey
        .claims
        .iter()
        .copied()
        .chain(shared.map(|users| context.layout.whole_clusters(Run::one(users[0].block))))
}

/// Returns the blocks that are really in use.
pub(super) fn check(
    context: &Context<'_>,
    survey: &Survey,
    found: &mut Collector,
) -> Result<RunSet<BlockNo>, ReadError> {
    let (layout, free) = (&context.layout, &context.volume.free_blocks);
    let depths = depths(claims(context, survey));
    let claimed: RunSet<_> = depths.iter().map(|&(blocks, _)| blocks).collect();
    if !context.is_ext2s && !context.has(Features::SHARED_BLOCKS) {
        let duplicates = depths
            .iter()
            .filter(|(_, claims)| *claims > 1)
            .map(|&(blocks, _)| blocks)
            .collect();
        report_duplicates(context, survey, &duplicates, found)?;
    }
    for users in survey
        .xattr_blocks
        .chunk_by(|one, next| one.block == next.block)
    {
        let XattrBlockUse {
            block,
            inode,
            recorded,
        } = users[0];
        if recorded as usize != users.len() && context.unread_inodes.is_empty() {
            found.add(XattrRefcount {
                inode,
                block,
                recorded,
                counted: users.len(),
            });
        }
    }

    report_on_freelist(context, survey, &claimed.intersection(free), found)?;
    for blocks in context.metadata.intersection(free).runs() {
        found.add_each(blocks, |block| MetadataOnFreelist {
            block,
            group: layout.group_of_block(block),
        });
    }
    let in_use = claimed.union(&context.metadata);
    let unknown = context.unread(Part::BlockBitmap, Layout::group_blocks);
    let leaked = RunSet::from(layout.all_blocks())
        .minus(&in_use)
        .minus(free)
        .minus(&unknown);
    match leaked.units().next() {
        _ if !context.unread_inodes.is_empty() => {}
        Some(block) if context.ext.is_some() && leaked.count() <= survey.cut_off_blocks => found
            .add(BlocksLost {
                count: leaked.count(),
                block,
            }),
        _ => leaked
            .runs()
            .for_each(|blocks| found.add_each(blocks, |block| BlockUnreferenced { block })),
    }
    Ok(in_use)
}

fn report_duplicates(
    context: &Context<'_>,
    survey: &Survey,
    duplicates: &RunSet<BlockNo>,
    found: &mut Collector,
) -> Result<(), ReadError> {
    if duplicates.is_empty() {
        return Ok(());
    }
    survey.recheck(
        context,
        &Run::between(0, u64::MAX).into(),
        found,
        |rows: &InodeRows, found| {
            let inode = rows.number;
            each_claim(context, rows, |mapped, _| {
                let (kind, stated) = (
                    block_kind(mapped.level),
                    mapped.blocks().unwrap_or_default(),
                );
                for blocks in duplicates.within(stated) {
                    found.add_each(blocks, |block| BlockDuplicate {
                        kind,
                        block,
                        inode,
                        offset: mapped.logical + (block.0 - stated.start()),
                    });
                }
            });
            if let Some(block) = rows
                .inode
                .as_ref()
                .map(|inode| inode.xattr_block)
                .filter(|&block| block.0 != 0 && duplicates.contains(block))
            {
                found.add(XattrBlockWrong {
                    inode,
                    block,
                    fault: "is also used for something else".to_owned(),
                });
            }
        },
    )
}

/// Each block is reported once, with one of the inodes that hold it.
fn report_on_freelist(
    context: &Context<'_>,
    survey: &Survey,
    blocks: &RunSet<BlockNo>,
    found: &mut Collector,
) -> Result<(), ReadError> {
    if blocks.is_empty() {
        return Ok(());
    }
    let holdings = survey.revisit(
        context,
        &Run::between(0, u64::MAX).into(),
        |holdings: &mut Vec<_>, rows| {
            let mut note = |held: Run<BlockNo>| {
                holdings.extend(blocks.overlaps(held).then_some((held, rows.number)))
            };
            each_claim(context, rows, |_, held| note(held));
            rows.inode
                .iter()
                .filter(|inode| inode.xattr_block.0 != 0)
                .for_each(|inode| note(context.layout.whole_clusters(Run::one(inode.xattr_block))));
        },
    )?;
    let (mut holdings, mut reported) = (holdings.concat(), 0);
    holdings.sort_unstable();
    for (held, inode) in holdings {
        for run in blocks.within(Run::between(reported.max(held.start()), held.end())) {
            found.add_each(run, |block| BlockOnFreelist { block, inode });
        }
        reported = reported.max(held.end());
    }
    Ok(())
}
