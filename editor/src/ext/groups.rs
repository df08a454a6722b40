//! New groups, and the places of their bitmaps and inode tables.

use fsaudit_formats::layout::Layout;
use fsaudit_formats::rows::{Group, GroupFlags};
use fsaudit_formats::{BlockNo, GroupNo, Run};

use crate::error::Result;

pub(super) const BITMAPS_PER_GROUP: u64 = 2;

/// A group whose bitmaps and table have no places yet. With checksums, it can say that they were
/// never written.
pub(super) fn new_group(layout: &Layout, index: GroupNo, is_table_zeroed: bool) -> Group {
    let mut group = Group {
        index,
        ..Group::default()
    };
    if layout.has_group_checksums() {
        group.flags = GroupFlags::all();
        group.flags.set(GroupFlags::ITABLE_ZEROED, is_table_zeroed);
        group.unused_inodes = layout.inodes_per_group;
    }
    group
}

/// The first blocks of a group's block bitmap, inode bitmap and inode table.
pub(super) fn places_of(group: &mut Group) -> [&mut BlockNo; 3] {
    [
        &mut group.block_bitmap,
        &mut group.inode_bitmap,
        &mut group.inode_table,
    ]
}

/// Finds places for the bitmaps and tables that have none. The groups of one flex group keep their
/// block bitmaps together, then their inode bitmaps, then their tables.
///
/// `take` gets a count of blocks, the bounds within which they are best put, and those within which
/// they must lie.
pub(super) fn place_tables(
    layout: &Layout,
    groups: &mut [Group],
    log_groups_per_flex: u8,
    mut take: impl FnMut(u64, [Run<BlockNo>; 2]) -> Result<Run<BlockNo>>,
) -> Result<()> {
    for groups in groups.chunks_mut(2usize.saturating_pow(log_groups_per_flex.into())) {
        let mut start = None;
        for (part, count) in [1, 1, layout.table_blocks()].into_iter().enumerate() {
            for group in groups.iter_mut() {
                let (span, bounds) = (
                    layout.group_span(group.index),
                    layout.table_bounds(group.index),
                );
                let place = &mut *places_of(group)[part];
                if *place == BlockNo::NONE {
                    let near = Run::between(*start.get_or_insert(span.start()), layout.blocks);
                    *place = take(count, [near.clip(bounds), bounds])?.first();
                }
            }
        }
    }
    Ok(())
}
