//! The resize inode, which holds the blocks that are reserved for more group descriptors.
//!
//! It has one double indirect block, which lists the reserved blocks of group 0. Each of those
//! serves as an indirect block that lists its own backups.

use fsaudit_base::convert::Convert;
use fsaudit_formats::layout::Layout;
use fsaudit_formats::rows::{
    EXT4_DIND_BLOCK, EXT4_N_BLOCKS, Features, FileKind, Indirect, InodeRows, Level, Mode,
};
use fsaudit_formats::{BlockNo, GroupNo, LogicalBlock, Pointer, Run};

use super::subject::Subject;
use crate::collector::Collector;
use crate::facts::{ResizeFault, ResizeInode};

pub(super) fn check(subject: Subject<'_>, found: &mut Collector) {
    if let Some(fault) = fault(subject) {
        let inode = subject.number();
        found.add(ResizeInode { inode, fault });
    }
}

fn fault(subject: Subject<'_>) -> Option<ResizeFault> {
    let Subject {
        context,
        rows,
        inode,
    } = subject;
    let is_file = inode.kind() == FileKind::File;
    let used_slots: Vec<_> = (0..EXT4_N_BLOCKS)
        .filter(|&slot| !inode.pointers[slot].is_hole())
        .collect();

    if !context.has(Features::RESIZE_INODE) {
        let is_blank = used_slots.is_empty() && (inode.mode == Mode(0) || is_file);
        return (!is_blank).then_some(ResizeFault::NotBlank);
    }
    if used_slots != [EXT4_DIND_BLOCK] || inode.links == 0 || !is_file {
        return Some(ResizeFault::Shape);
    }

    let is_metadata = |row: &Indirect| {
        row.target.block().is_some_and(|first| {
            let last = first + row.following.into();
            let is_listed = context
                .layout
                .is_listed_for_resize(Run::new(first, row.count()));
            is_listed || (context.metadata.contains(first) && context.metadata.contains(last))
        })
    };
    if let Some(stray) = rows.indirects.iter().find(|row| !is_metadata(row)) {
        let block = stray.target;
        return Some(ResizeFault::StrayBlock { block });
    }

    let block = first_missing(&context.layout, rows)?;
    Some(ResizeFault::MissingBlock { block })
}

/// What an indirect block of that level lists for `logical`.
fn pointer_at(rows: &InodeRows, level: Level, logical: LogicalBlock) -> Option<Pointer> {
    let started = rows.indirects.partition_point(|row| row.logical <= logical);
    let row = rows.indirects[..started]
        .iter()
        .rfind(|row| row.level == level)?;
    let step = logical.0 - row.logical.0;
    (step < row.count()).then(|| Pointer(row.target.0.saturating_add_unsigned(step)))
}

/// The first reserved block, or backup of one, that is not listed in its place.
fn first_missing(layout: &Layout, rows: &InodeRows) -> Option<BlockNo> {
    let per_block = layout.pointers_per_block();
    let (_, first_logical) = Level::of_slot(EXT4_DIND_BLOCK, per_block);
    let backup_groups: Vec<_> = layout.backup_groups().take(per_block.to_usize()).collect();
    let is_listed =
        |level, logical, block: BlockNo| pointer_at(rows, level, logical) == Some(block.into());

    // A block's slot is its position in the descriptor table, which wraps around.
    let positions = u64::from(layout.descriptor_blocks())..;
    let reserved = layout.header(GroupNo(0)).reserved_gdt;
    for (position, block) in positions.zip(reserved.iter()) {
        let logical = first_logical + position % per_block * per_block;
        if !is_listed(Level::Double, logical, block) {
            return Some(block);
        }
        for (slot, group) in (0..).zip(&backup_groups) {
            let backup = block + u64::from(group.0) * u64::from(layout.blocks_per_group);
            if !is_listed(Level::Single, logical + slot, backup) {
                return Some(backup);
            }
        }
    }
    None
}
