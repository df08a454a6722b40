//! Where each group keeps its bitmaps and table, and what it says is uninitialised.

use fsaudit_formats::layout::Family;
use fsaudit_formats::rows::{Group, GroupFlags, Part};
use fsaudit_formats::{BlockNo, Run, contested};

use crate::catalogue::groups::GroupFlagsWrong;
use crate::catalogue::volume::GroupMisplaced;
use crate::collector::Collector;
use crate::context::Context;

pub(super) fn check(context: &Context<'_>, found: &mut Collector) {
    let layout = &context.layout;
    let contested = contested(
        context
            .groups()
            .iter()
            .flat_map(|group| layout.metadata(group)),
    );
    // A classic dump does not say whether flex_bg is on.
    let is_placed = |group: &Group, blocks: Run<BlockNo>| match layout.family {
        Family::Classic => layout.all_blocks().covers(blocks),
        _ => layout.is_placed(group.index, blocks),
    };
    for group in context.groups() {
        for (part, blocks) in layout.tables(group) {
            let fault = match contested.within(blocks).next() {
                _ if !is_placed(group, blocks) => {
                    format!(
                        "but must lie within blocks {}",
                        layout.table_bounds(group.index)
                    )
                }
                Some(overlap) => {
                    format!("and overlaps other metadata at block {}", overlap.first())
                }
                None => continue,
            };
            found.add(GroupMisplaced {
                group: group.index,
                what: noun(part),
                block: blocks.first(),
                fault,
            });
        }
        check_flags(context, group, found);
    }
    for primary in &context.volume.replaced_groups {
        let Some(group) = context.groups().get(primary.index.0 as usize) else {
            continue;
        };
        let stated = [
            primary.block_bitmap,
            primary.inode_bitmap,
            primary.inode_table,
        ];
        for ((part, blocks), block) in layout
            .tables(group)
            .into_iter()
            .zip(stated)
            .filter(|((_, blocks), block)| blocks.first() != *block)
        {
            let fault = format!(
                "but the backup, which the audit follows, says {}",
                blocks.first()
            );
            found.add(GroupMisplaced {
                group: group.index,
                what: noun(part),
                block,
                fault,
            });
        }
    }
}

fn noun(part: Part) -> &'static str {
    match part {
        Part::BlockBitmap => "block bitmap",
        Part::InodeBitmap => "inode bitmap",
        _ => "inode table",
    }
}

fn check_flags(context: &Context<'_>, group: &Group, found: &mut Collector) {
    let layout = &context.layout;
    let mut report = |fault: String| {
        found.add(GroupFlagsWrong {
            group: group.index,
            fault,
        })
    };
    if !layout.has_group_checksums() {
        if group
            .flags
            .intersects(GroupFlags::BLOCK_UNINIT | GroupFlags::INODE_UNINIT)
            || group.unused_inodes != 0
        {
            report(
                "is marked as partly uninitialised, but neither uninit_bg nor metadata_csum is on"
                    .into(),
            );
        }
        return;
    }
    if group.flags.contains(GroupFlags::BLOCK_UNINIT) && group.index.0 + 1 == layout.group_count {
        report("is the last, but its block bitmap is marked as uninitialised".into());
    }
    if group.unused_inodes > group.free_inodes.min(layout.inodes_per_group) {
        report(format!(
            "records {} unused inodes, but only {} are free",
            group.unused_inodes,
            group.free_inodes.min(layout.inodes_per_group)
        ));
    }
}
