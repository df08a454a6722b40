//! Where each group keeps its bitmaps and table, and what it says is uninitialised.

use fsaudit_formats::rows::{Group, GroupFlags, ReplacedGroup};
use fsaudit_formats::{BlockNo, Family, GroupNo, Layout, Run, RunSet};

use crate::facts::{GroupFlagsFault, GroupFlagsWrong, GroupMisplaced, GroupTable, PlacementFault};
use crate::{Collector, Context};

/// In the order of [`Layout::tables`].
const TABLES: [GroupTable; 3] = [
    GroupTable::BlockBitmap,
    GroupTable::InodeBitmap,
    GroupTable::InodeTable,
];

pub(super) fn check(context: &Context<'_>, found: &mut Collector) {
    let layout = &context.layout;
    let overlaps = layout.overlapping_metadata(context.groups);
    for group in context.groups {
        for (what, (_, blocks)) in TABLES.into_iter().zip(layout.tables(group)) {
            if let Some(fault) = fault(layout, group.index, blocks, &overlaps) {
                found.add(GroupMisplaced {
                    group: group.index,
                    what,
                    block: blocks.first(),
                    fault,
                });
            }
        }
        check_flags(layout, group, found);
    }

    if layout.has_group_checksums() {
        check_uninitialised(layout, context.groups, found);
    }

    for primary in &context.volume.replaced_groups {
        if let Some(backup) = context.groups.get(primary.index.position()) {
            report_replaced(primary, backup, found);
        }
    }
}

fn fault(
    layout: &Layout,
    group: GroupNo,
    blocks: Run<BlockNo>,
    overlaps: &RunSet<BlockNo>,
) -> Option<PlacementFault> {
    let is_placed = match layout.family {
        // A classic dump does not say whether flex_bg is on.
        Family::Classic => layout.all_blocks().covers(blocks),
        _ => layout.is_placed(group, blocks),
    };
    if !is_placed {
        let bounds = layout.table_bounds(group);
        return Some(PlacementFault::Outside { bounds });
    }
    let first = overlaps.within(blocks).next()?.first();
    Some(PlacementFault::Overlaps { first })
}

fn report_replaced(primary: &ReplacedGroup, backup: &Group, found: &mut Collector) {
    let mut compare = |what, block: BlockNo, in_backup: BlockNo| {
        if block != in_backup {
            found.add(GroupMisplaced {
                group: backup.index,
                what,
                block,
                fault: PlacementFault::UnlikeBackup { backup: in_backup },
            });
        }
    };
    compare(
        GroupTable::BlockBitmap,
        primary.block_bitmap,
        backup.block_bitmap,
    );
    compare(
        GroupTable::InodeBitmap,
        primary.inode_bitmap,
        backup.inode_bitmap,
    );
    compare(
        GroupTable::InodeTable,
        primary.inode_table,
        backup.inode_table,
    );
}

/// Linux takes such a group to be free but for its own metadata, so it would hand out the tables
/// that `flex_bg` has put there. The blocks of files have findings of their own.
fn check_uninitialised(layout: &Layout, groups: &[Group], found: &mut Collector) {
    let is_uninitialised = |group: &&Group| group.flags.contains(GroupFlags::BLOCK_UNINIT);
    let in_use = groups.iter().filter(|group| !is_uninitialised(group));
    let tables: RunSet<_> = in_use
        .flat_map(|group| {
            let places = layout.tables(group).map(|(_, blocks)| blocks).into_iter();
            places.filter(|&blocks| layout.is_placed(group.index, blocks))
        })
        .collect();
    for group in groups.iter().filter(is_uninitialised) {
        if let Some(blocks) = tables.within(layout.group_blocks(group.index)).next() {
            found.add(GroupFlagsWrong {
                group: group.index,
                fault: GroupFlagsFault::BlockInUse {
                    block: blocks.first(),
                },
            });
        }
    }
}

fn check_flags(layout: &Layout, group: &Group, found: &mut Collector) {
    let mut report = |fault| {
        let group = group.index;
        found.add(GroupFlagsWrong { group, fault });
    };
    let unused = group.unused_inodes;

    if !layout.has_group_checksums() {
        let uninitialised = GroupFlags::BLOCK_UNINIT | GroupFlags::INODE_UNINIT;
        if group.flags.intersects(uninitialised) || unused != 0 {
            report(GroupFlagsFault::NoChecksums);
        }
        return;
    }

    // The last group's bitmap has padding, so it must be written.
    if group.flags.contains(GroupFlags::BLOCK_UNINIT) && group.index == layout.last_group() {
        report(GroupFlagsFault::LastGroup);
    }
    let free = group.free_inodes.min(layout.inodes_per_group);
    if unused > free {
        report(GroupFlagsFault::UnusedInodes { unused, free });
    }
}
