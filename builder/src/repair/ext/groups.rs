//! Where descriptors place bitmaps and tables.

use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::{GroupMisplaced, GroupTable, PlacementFault};
use fsaudit_formats::ext::descriptor::RawDescriptor;
use fsaudit_formats::ext::inode::{EXT4_ROOT_INO, RawInode};
use fsaudit_formats::raw::update;
use fsaudit_formats::rows::{FileKind, Group, Part};
use fsaudit_formats::{BlockNo, Device, GroupNo, Run};

use super::{Workshop, bitmaps};
use crate::error::{Result, Shortage};
use crate::ext::Allocator;
use crate::repair::step::{Basis, Step};

pub(super) fn mend_places(shop: &mut Workshop<'_>) -> Result<()> {
    for (finding, facts) in shop.state.each::<GroupMisplaced>() {
        let (block, step) = match facts.fault {
            PlacementFault::UnlikeBackup { backup } => (backup, Step::on(finding, Basis::Restored)),
            _ if facts.what == GroupTable::InodeTable => match usual_table(shop, facts)? {
                Some(block) => (
                    block,
                    Step::on(finding, Basis::Inferred)
                        .because("it is where mke2fs puts it, and nothing else lies there"),
                ),
                None => continue,
            },
            _ => continue,
        };
        place(shop, facts, block, step)?;
    }
    Ok(())
}

/// Only with all inode tables is it known where a bitmap has room.
pub(super) fn move_bitmaps(shop: &mut Workshop<'_>) -> Result<()> {
    shop.editor.blocks = Allocator::new(&shop.unheld(), Shortage::Blocks);
    for (finding, facts) in shop.state.each::<GroupMisplaced>() {
        move_bitmap(shop, finding, facts)?;
    }
    Ok(())
}

fn place(
    shop: &mut Workshop<'_>,
    facts: &GroupMisplaced,
    block: BlockNo,
    step: Step,
) -> Result<()> {
    let group = &mut shop.disk().groups[facts.group.position()];
    *match facts.what {
        GroupTable::BlockBitmap => &mut group.block_bitmap,
        GroupTable::InodeBitmap => &mut group.inode_bitmap,
        _ => &mut group.inode_table,
    } = block;
    let group = group.clone();
    let set = |raw: &mut RawDescriptor| raw.set(&group);
    match shop.state.fails_checksum(Part::Descriptor, facts.group) {
        // Its other fields are not proven by this.
        true => update(shop.disk().descriptor(facts.group)?, set),
        false => shop.disk().update_descriptor(facts.group, set)?,
    }
    shop.log(step.change(format_args!("its {}", facts.what), facts.block, block));
    Ok(())
}

/// mke2fs puts a table after the group's inode bitmap or, with `flex_bg`, after the previous table or
/// the last bitmap.
fn usual_table(shop: &Workshop<'_>, facts: &GroupMisplaced) -> Result<Option<BlockNo>> {
    let layout = &shop.layout;
    let groups = &shop.state.volume().groups;
    let others = |group: &Group| {
        let tables = layout.tables(group).into_iter();
        let is_own = group.index == facts.group;
        let tables = tables.filter(move |&(part, _)| !(is_own && part == Part::InodeTable));
        tables
            .map(|(_, blocks)| blocks)
            .chain([layout.header(group.index).blocks])
    };
    let taken: fsaudit_formats::RunSet<_> = groups.iter().flat_map(others).collect();
    let after_bitmap = taken
        .run_at(groups[facts.group.position()].inode_bitmap)
        .map(|run| BlockNo(run.end()));
    let Some(first) = after_bitmap.filter(|&first| first != facts.block) else {
        return Ok(None);
    };
    let table = Run::new(first, layout.table_blocks());
    let is_marked_used = !shop.state.volume().free_blocks.overlaps(table);
    if !layout.is_placed(facts.group, table) || taken.overlaps(table) || !is_marked_used {
        return Ok(None);
    }
    if facts.group != GroupNo(0) {
        return Ok((!shop.usage.blocks.minus(&shop.metadata).overlaps(table)).then_some(first));
    }
    let root = shop.state.overlay.read_up_to(
        layout.inode_offset(first, EXT4_ROOT_INO),
        layout.inode_len(),
    )?;
    Ok((RawInode::from_slot(&root).mode().kind() == FileKind::Directory).then_some(first))
}

/// A bitmap follows from the inodes, so any free block will do.
fn move_bitmap(shop: &mut Workshop<'_>, finding: &Finding, facts: &GroupMisplaced) -> Result<()> {
    let from_own_group = Run::between(
        shop.layout.group_span(facts.group).start(),
        shop.layout.blocks,
    );
    let bounds = shop.layout.table_bounds(facts.group).clip(from_own_group);
    let block = shop
        .editor
        .blocks
        .take_together(shop.layout.blocks_per_cluster.into(), bounds)?
        .first();
    place(shop, facts, block, Step::on(finding, Basis::Recomputed))?;
    match facts.what {
        GroupTable::BlockBitmap => bitmaps::write_blocks(
            shop,
            facts.group,
            &shop.usage.blocks.union(&Run::one(block).into()),
        ),
        _ => bitmaps::write_inodes(shop, facts.group, &shop.usage.inodes),
    }
}
