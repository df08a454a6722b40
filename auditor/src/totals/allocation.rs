//! The inode bitmaps, and the counts that groups and the superblock keep.

use fsaudit_formats::layout::Layout;
use fsaudit_formats::rows::{FileKind, Group, Part};
use fsaudit_formats::{BlockNo, GroupNo, InodeNo, Run, RunSet, Unit};

use crate::catalogue::classic::{InodeNotOnFreelist, InodeOnFreelist};
use crate::catalogue::groups::{BitmapPadding, GroupCount, ReservedInodeFree, SuperblockCount};
use crate::collector::Collector;
use crate::context::Context;
use crate::survey::Survey;

pub(super) fn check(
    context: &Context<'_>,
    survey: &Survey,
    used_blocks: &RunSet<BlockNo>,
    found: &mut Collector,
) {
    let (layout, volume) = (&context.layout, context.volume);
    let listed: RunSet<_> = survey.inodes.iter().map(|&(inodes, _)| inodes).collect();
    let reserved =
        RunSet::from(Run::between(1, layout.first_inode.index()).clip(layout.all_inodes()));
    for inodes in listed.intersection(&volume.free_inodes).runs() {
        found.add_each(inodes, |inode| InodeOnFreelist { inode });
    }
    for inodes in reserved
        .minus(&listed)
        .intersection(&volume.free_inodes)
        .runs()
    {
        found.add_each(inodes, |inode| ReservedInodeFree { inode });
    }
    let used_inodes = listed.union(&reserved);
    let unknown_inodes = context.unread(Part::InodeBitmap, Layout::group_inodes);
    let leaked = RunSet::from(layout.all_inodes())
        .minus(&used_inodes)
        .minus(&volume.free_inodes);
    for inodes in leaked
        .minus(&unknown_inodes)
        .minus(&context.unread_inodes)
        .runs()
    {
        found.add_each(inodes, |inode| InodeNotOnFreelist { inode });
    }

    let blocks = Pool {
        what: "free blocks",
        free: &volume.free_blocks,
        used: used_blocks,
        unknown: context.unread(Part::BlockBitmap, Layout::group_blocks),
    };
    let inodes = Pool {
        what: "free inodes",
        free: &volume.free_inodes,
        used: &used_inodes,
        unknown: unknown_inodes,
    };
    for group in context.groups() {
        check_padding(context, group, found);
        if !context.is_mini() {
            blocks.check(
                group.index,
                layout.group_blocks(group.index),
                layout.blocks_per_cluster.into(),
                group.free_blocks,
                found,
            );
            inodes.check(
                group.index,
                layout.group_inodes(group.index),
                1,
                group.free_inodes,
                found,
            );
        }
        if context.ext.is_some() {
            check_directory_count(context, survey, group, found);
        }
    }
    check_superblock_totals(context, found);
}

/// Blocks or inodes, as the bitmaps have them and as they are really used.
struct Pool<'a, T> {
    what: &'static str,
    free: &'a RunSet<T>,
    used: &'a RunSet<T>,
    unknown: RunSet<T>,
}

impl<T: Unit> Pool<'_, T> {
    fn check(
        &self,
        group: GroupNo,
        units: Run<T>,
        per_bit: u64,
        recorded: u32,
        found: &mut Collector,
    ) {
        let counted = self.free.count_within(units).div_ceil(per_bit);
        // A count that agrees with real use is right, and the bitmap's faults are reported by themselves.
        let unused = || (units.len() - self.used.count_within(units)).div_ceil(per_bit);
        if counted != recorded.into()
            && unused() != recorded.into()
            && !self.unknown.overlaps(units)
        {
            found.add(GroupCount {
                group,
                what: self.what,
                recorded,
                counted,
            });
        }
    }
}

fn check_padding(context: &Context<'_>, group: &Group, found: &mut Collector) {
    for (what, count) in [
        ("block", group.odd_block_padding),
        ("inode", group.odd_inode_padding),
    ] {
        if count > 0 {
            found.add(BitmapPadding {
                group: group.index,
                what,
                count,
                expected: (!context.is_mini()).into(),
            });
        }
    }
}

fn check_directory_count(
    context: &Context<'_>,
    survey: &Survey,
    group: &Group,
    found: &mut Collector,
) {
    let inodes: Run<InodeNo> = context.layout.group_inodes(group.index);
    let counted = survey
        .within(inodes)
        .filter(|(_, traits)| traits.kind == FileKind::Directory)
        .map(|(run, _)| run.len())
        .sum();
    if counted != u64::from(group.directories) && !context.unread_inodes.overlaps(inodes) {
        found.add(GroupCount {
            group: group.index,
            what: "directories",
            recorded: group.directories,
            counted,
        });
    }
}

fn check_superblock_totals(context: &Context<'_>, found: &mut Collector) {
    // The totals are not journalled, and a backup's are as old as the file system.
    let is_current = context.volume.replay.is_none() && context.volume.unreadable.is_empty();
    let Some(ext) = context.ext.filter(|_| is_current) else {
        return;
    };
    let sum = |count: fn(&Group) -> u32| {
        context
            .groups()
            .iter()
            .map(|group| u64::from(count(group)))
            .sum::<u64>()
    };
    let totals = [
        (
            "blocks",
            ext.free_blocks,
            sum(|group| group.free_blocks).saturating_mul(ext.blocks_per_cluster.into()),
            context.volume.free_blocks.count(),
        ),
        (
            "inodes",
            ext.free_inodes.into(),
            sum(|group| group.free_inodes),
            context.volume.free_inodes.count(),
        ),
    ];
    for (what, recorded, by_groups, by_bitmaps) in totals {
        if recorded != by_groups && recorded != by_bitmaps {
            found.add(SuperblockCount {
                what,
                recorded,
                counted: by_groups,
            });
        }
    }
}
