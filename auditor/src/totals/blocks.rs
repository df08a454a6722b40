//! Every block against every claim on it, and against the bitmaps.

use fsaudit_formats::rows::{Features, InodeRows, Part};
use fsaudit_formats::{BlockNo, Convert, InodeNo, Layout, ReadError, Run, RunSet};

use crate::claims::{each_claim, xattr_claim};
use crate::facts::{
    BlockDuplicate, BlockKind, BlockOnFreelist, BlockUnreferenced, BlocksLost, MetadataOnFreelist,
    XattrBlockFault, XattrBlockWrong, XattrRefcount,
};
use crate::{Collector, Context, Survey};

/// Returns the blocks that are really in use.
pub(super) fn check(
    context: &Context<'_>,
    survey: &Survey,
    found: &mut Collector,
) -> Result<RunSet<BlockNo>, ReadError> {
    let layout = &context.layout;
    let free = &context.volume.free_blocks;
    let claims = || survey.claims.iter().copied();

    let may_share = context.is_ext2s || context.has(Features::SHARED_BLOCKS);
    if !may_share {
        report_duplicates(context, survey, &claimed_again(&survey.claims), found)?;
    }

    report_on_freelist(context, survey, &free.within_each(claims()), found)?;
    found.add_all(&context.metadata.intersection(free), |block| {
        MetadataOnFreelist {
            block,
            group: layout.group_of_block(block),
        }
    });

    let used = context.metadata.with_each(claims());
    if context.knows_all_inodes() {
        check_xattr_refcounts(survey, found);
        report_leaks(context, survey, &used, found);
    }
    Ok(used)
}

/// The blocks that several of `claims` cover. They ascend by their starts.
fn claimed_again(claims: &[Run<BlockNo>]) -> RunSet<BlockNo> {
    let mut claimed_until = 0;
    let overlap = |claim: &Run<BlockNo>| {
        let again = Run::between(claim.start(), claim.end().min(claimed_until));
        claimed_until = claimed_until.max(claim.end());
        again
    };
    claims.iter().map(overlap).collect()
}

/// The survey does not keep whose a claim is, so every inode is read again.
fn every_inode() -> RunSet<InodeNo> {
    Run::between(0, u64::MAX).into()
}

fn check_xattr_refcounts(survey: &Survey, found: &mut Collector) {
    for users in survey.xattr_block_users() {
        let first = users[0];
        let counted = users.len().to_u64();
        if counted != first.recorded.into() {
            found.add(XattrRefcount {
                inode: first.inode,
                block: first.block,
                recorded: first.recorded,
                counted,
            });
        }
    }
}

fn report_leaks(
    context: &Context<'_>,
    survey: &Survey,
    used: &RunSet<BlockNo>,
    found: &mut Collector,
) {
    let unused = used.gaps(context.layout.all_blocks());
    let leaked = context
        .volume
        .free_blocks
        .gaps_in_each(unused)
        .minus(&context.unread(Part::BlockBitmap, Layout::group_blocks));
    let Some(block) = leaked.units().next() else {
        return;
    };

    // The course's messages name each block, whatever the cause.
    let count = leaked.count();
    if context.is_ext() && count <= survey.cut_off_blocks {
        found.add(BlocksLost { count, block });
    } else {
        found.add_all(&leaked, |block| BlockUnreferenced { block });
    }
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
    survey.recheck(context, &every_inode(), found, |rows, found| {
        report_duplicates_of(&context.layout, rows, duplicates, found);
    })
}

fn report_duplicates_of(
    layout: &Layout,
    rows: &InodeRows,
    duplicates: &RunSet<BlockNo>,
    found: &mut Collector,
) {
    let inode = rows.number;
    each_claim(layout, rows, |mapped, _| {
        let stated = mapped.blocks().unwrap_or_default();
        for blocks in duplicates.within(stated) {
            found.add_each(blocks, |block| BlockDuplicate {
                kind: BlockKind(mapped.level),
                block,
                inode,
                offset: mapped.logical + (block.0 - stated.start()),
            });
        }
    });

    let block = rows
        .inode
        .as_ref()
        .map_or(BlockNo::NONE, |row| row.xattr_block);
    if block != BlockNo::NONE && duplicates.contains(block) {
        found.add(XattrBlockWrong {
            inode,
            block,
            fault: XattrBlockFault::Duplicate,
        });
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Claim {
    blocks: Run<BlockNo>,
    inode: InodeNo,
}

/// Each block is reported once, with one of the inodes that hold it.
fn report_on_freelist(
    context: &Context<'_>,
    survey: &Survey,
    wrongly_free: &RunSet<BlockNo>,
    found: &mut Collector,
) -> Result<(), ReadError> {
    if wrongly_free.is_empty() {
        return Ok(());
    }
    let mut reported_until = 0;
    for Claim { blocks, inode } in claims_on(context, survey, wrongly_free)? {
        let unreported = Run::between(reported_until.max(blocks.start()), blocks.end());
        for run in wrongly_free.within(unreported) {
            found.add_each(run, |block| BlockOnFreelist { block, inode });
        }
        reported_until = reported_until.max(blocks.end());
    }
    Ok(())
}

/// The claims that touch `wanted`, in ascending order.
fn claims_on(
    context: &Context<'_>,
    survey: &Survey,
    wanted: &RunSet<BlockNo>,
) -> Result<Vec<Claim>, ReadError> {
    let layout = &context.layout;
    let of_threads = survey.revisit(context, &every_inode(), |claims: &mut Vec<_>, rows| {
        let mut note = |blocks| {
            if wanted.overlaps(blocks) {
                let inode = rows.number;
                claims.push(Claim { blocks, inode });
            }
        };
        each_claim(layout, rows, |_, blocks| note(blocks));
        if let Some(blocks) = xattr_claim(layout, rows) {
            note(blocks);
        }
    })?;
    let mut claims = of_threads.concat();
    claims.sort_unstable();
    Ok(claims)
}
