//! The counts that groups and the superblock keep, and the padding of the bitmaps.

use fsaudit_formats::rows::{FileKind, Group, Part};
use fsaudit_formats::{BlockNo, InodeNo, Layout, Run, RunSet, Unit};

use crate::facts::{BitmapPadding, GroupCount, GroupCounter, Resource, SuperblockCount};
use crate::{Collector, Context, Survey};

pub(super) fn check(
    context: &Context<'_>,
    survey: &Survey,
    used_blocks: &RunSet<BlockNo>,
    used_inodes: &RunSet<InodeNo>,
    found: &mut Collector,
) {
    let layout = &context.layout;
    let blocks = FreeCount {
        free: &context.volume.free_blocks,
        used: used_blocks,
        unknown: context.unread(Part::BlockBitmap, Layout::group_blocks),
        per_bit: layout.blocks_per_cluster.into(),
    };
    let inodes = FreeCount {
        free: &context.volume.free_inodes,
        used: used_inodes,
        unknown: context.unread(Part::InodeBitmap, Layout::group_inodes),
        per_bit: 1,
    };

    for group in context.groups {
        check_padding(context, group, found);
        // MiniVSFS keeps no counts.
        if context.is_mini() {
            continue;
        }
        let mut report = |what, recorded, counted| {
            found.add(GroupCount {
                group: group.index,
                what,
                recorded,
                counted,
            });
        };
        if let Some(counted) = blocks.correct(layout.group_blocks(group.index), group.free_blocks) {
            report(GroupCounter::FreeBlocks, group.free_blocks, counted);
        }
        if let Some(counted) = inodes.correct(layout.group_inodes(group.index), group.free_inodes) {
            report(GroupCounter::FreeInodes, group.free_inodes, counted);
        }
        if let Some(counted) = correct_directories(context, survey, group) {
            report(GroupCounter::Directories, group.directories, counted);
        }
    }
    check_superblock(context, found);
}

/// Blocks or inodes, as the bitmaps have them and as they are really used.
struct FreeCount<'a, T> {
    free: &'a RunSet<T>,
    used: &'a RunSet<T>,
    /// The blocks or inodes whose bitmap could not be read.
    unknown: RunSet<T>,
    per_bit: u64,
}

impl<T: Unit> FreeCount<'_, T> {
    /// How many of a group's `units` are free, if `recorded` is wrong.
    fn correct(&self, units: Run<T>, recorded: u32) -> Option<u64> {
        let by_bitmap = self.free.count_within(units).div_ceil(self.per_bit);
        if by_bitmap == recorded.into() || self.unknown.overlaps(units) {
            return None;
        }
        // A count that agrees with real use is right. The bitmap's faults have their own findings.
        let by_use = (units.len() - self.used.count_within(units)).div_ceil(self.per_bit);
        (by_use != recorded.into()).then_some(by_bitmap)
    }
}

/// How many directories a group has, if its count is wrong.
fn correct_directories(context: &Context<'_>, survey: &Survey, group: &Group) -> Option<u64> {
    let inodes = context.layout.group_inodes(group.index);
    // A classic dump lacks the count.
    if !context.is_ext() || context.unread_inodes.overlaps(inodes) {
        return None;
    }
    let counted = survey
        .within(inodes)
        .filter(|run| run.summary.kind == FileKind::Directory)
        .map(|run| run.inodes.len())
        .sum();
    (counted != u64::from(group.directories)).then_some(counted)
}

fn check_padding(context: &Context<'_>, group: &Group, found: &mut Collector) {
    let expected = if context.is_mini() { 0 } else { 1 };
    let bitmaps = [
        (Resource::Block, group.odd_block_padding),
        (Resource::Inode, group.odd_inode_padding),
    ];
    for (what, count) in bitmaps {
        if count > 0 {
            found.add(BitmapPadding {
                group: group.index,
                what,
                count,
                expected,
            });
        }
    }
}

fn check_superblock(context: &Context<'_>, found: &mut Collector) {
    let volume = context.volume;
    let Some(ext) = context.ext else { return };
    // The totals are not journalled, and a backup's are as old as the file system.
    if volume.replay.is_some() || !volume.unreadable.is_empty() {
        return;
    }

    let sum =
        |count: fn(&Group) -> u32| -> u64 { context.groups.iter().map(count).map(u64::from).sum() };
    let mut compare = |what, recorded: u64, by_groups: u64, by_bitmaps: u64| {
        // If it agrees with the bitmaps, the fault is a group's.
        if recorded != by_groups && recorded != by_bitmaps {
            found.add(SuperblockCount {
                what,
                recorded,
                counted: by_groups,
            });
        }
    };

    let free_clusters = sum(|group| group.free_blocks);
    let free_blocks = free_clusters.saturating_mul(ext.blocks_per_cluster.into());
    compare(
        Resource::Block,
        ext.free_blocks,
        free_blocks,
        volume.free_blocks.count(),
    );

    let free_inodes = sum(|group| group.free_inodes);
    compare(
        Resource::Inode,
        ext.free_inodes.into(),
        free_inodes,
        volume.free_inodes.count(),
    );
}
