//! Where descriptors place bitmaps and tables. A descriptor that fails its checksum is made afresh
//! from what is on the disk.
//!
//! A descriptor's flags and its count of unused inodes say which inodes and blocks are never looked at. To
//! sign them as they are would free whatever they happen to cover.

use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::{GroupMisplaced, GroupTable, PlacementFault};
use fsaudit_dumper::files::{Credibility, Metadata};
use fsaudit_formats::ext::descriptor::{Bitmap, RawDescriptor};
use fsaudit_formats::ext::{EXT4_ROOT_INO, RawInode};
use fsaudit_formats::rows::{Features, FileKind, Group, GroupFlags, Hex, Part};
use fsaudit_formats::{BlockNo, Convert, Device, GroupNo, InodeNo, Run, Unit, load, update};

use super::{Mender, bitmaps};
use crate::error::{Result, Shortage};
use crate::ext::Allocator;
use crate::repair::state::State;
use crate::repair::step::Step;

pub(super) fn mend_places(mender: &mut Mender<'_>) -> Result<()> {
    for (finding, facts) in mender.state.each::<GroupMisplaced>() {
        if let PlacementFault::UnlikeBackup { backup } = facts.fault {
            place(mender, facts, backup, Step::restored(finding))?;
        } else if facts.what == GroupTable::InodeTable
            && let Some(block) = usual_table(mender, facts)?
        {
            let why = "it is where mke2fs puts it, and nothing else lies there";
            place(mender, facts, block, Step::inferred(finding).because(why))?;
        }
    }
    Ok(())
}

/// Only with all inode tables is it known where a bitmap has room.
pub(super) fn move_bitmaps(mender: &mut Mender<'_>) -> Result<()> {
    mender.editor.blocks = Allocator::new(&mender.unheld(), Shortage::Blocks);
    for (finding, facts) in mender.state.each::<GroupMisplaced>() {
        move_bitmap(mender, finding, facts)?;
    }
    Ok(())
}

fn place(
    mender: &mut Mender<'_>,
    facts: &GroupMisplaced,
    block: BlockNo,
    step: Step,
) -> Result<()> {
    let group = &mut mender.disk().groups[facts.group.position()];
    *match facts.what {
        GroupTable::BlockBitmap => &mut group.block_bitmap,
        GroupTable::InodeBitmap => &mut group.inode_bitmap,
        _ => &mut group.inode_table,
    } = block;
    let group = group.clone();
    let set = |raw: &mut RawDescriptor| raw.set(&group);
    match mender.state.fails_checksum(Part::Descriptor, facts.group) {
        // The descriptor's other fields are not proven, so it is not signed.
        true => update(mender.disk().descriptor(facts.group)?, set),
        false => mender.disk().update_descriptor(facts.group, set)?,
    }
    mender.log(step, format_args!("its {}", facts.what), facts.block, block);
    Ok(())
}

/// mke2fs puts a table after the group's inode bitmap or, with `flex_bg`, after the previous table or
/// the last bitmap.
fn usual_table(mender: &Mender<'_>, facts: &GroupMisplaced) -> Result<Option<BlockNo>> {
    let layout = mender.layout;
    let groups = &mender.volume.groups;
    let others = |group: &Group| {
        let tables = layout.tables(group).into_iter();
        let is_own = group.index == facts.group;
        let tables = tables.filter(move |&(part, _)| !(is_own && part == Part::InodeTable));
        let header = layout.header(group.index).blocks;
        tables.map(|(_, blocks)| blocks).chain([header])
    };
    let taken: fsaudit_formats::RunSet<_> = groups.iter().flat_map(others).collect();
    let bitmap = groups[facts.group.position()].inode_bitmap;
    let after_bitmap = taken.run_at(bitmap).map(|run| BlockNo(run.end()));
    let Some(first) = after_bitmap.filter(|&first| first != facts.block) else {
        return Ok(None);
    };
    let table = Run::new(first, layout.table_blocks());
    let is_marked_used = !mender.volume.free_blocks.overlaps(table);
    if !layout.is_placed(facts.group, table) || taken.overlaps(table) || !is_marked_used {
        return Ok(None);
    }
    if facts.group != GroupNo(0) {
        return Ok((!mender.usage.blocks.minus(&mender.metadata).overlaps(table)).then_some(first));
    }
    let start = layout.inode_offset(first, EXT4_ROOT_INO);
    let root = mender.state.overlay.read_up_to(start, layout.inode_len())?;
    Ok((RawInode::from_slot(&root).mode().kind() == FileKind::Directory).then_some(first))
}

/// A bitmap follows from the inodes, so any free block will do.
fn move_bitmap(mender: &mut Mender<'_>, finding: &Finding, facts: &GroupMisplaced) -> Result<()> {
    let (layout, usage) = (mender.layout, mender.usage);
    let from_own_group = Run::between(layout.group_span(facts.group).start(), layout.blocks);
    let bounds = layout.table_bounds(facts.group).clip(from_own_group);
    let cluster = layout.blocks_per_cluster.into();
    let block = mender.editor.blocks.take_together(cluster, bounds)?.first();
    place(mender, facts, block, Step::recomputed(finding))?;
    let blocks = || usage.blocks.union(&Run::one(block).into());
    match facts.what {
        GroupTable::BlockBitmap => bitmaps::write_blocks(mender, facts.group, &blocks()),
        _ => bitmaps::write_inodes(mender, facts.group, &mender.usage.inodes),
    }
}

/// Makes afresh each descriptor that fails its checksum. Its counts and the checksums of its
/// bitmaps are set later, like any others.
pub(super) fn rebuild(mender: &mut Mender<'_>) -> Result<()> {
    for (finding, _) in mender.state.wrong_checksums(Part::Descriptor) {
        let Some(index) = finding.group else { continue };
        let old = mender.disk().groups[index.position()].clone();
        let inodes = mender.layout.group_inodes(index);
        let last = last_own_inode(mender, index)?;
        let used_end = last.map_or(inodes.start(), |last| last.index() + 1);
        let new = Group {
            flags: match last {
                Some(_) => GroupFlags::empty(),
                None => GroupFlags::INODE_UNINIT,
            },
            unused_inodes: (inodes.end() - used_end).to_u32(),
            ..old.clone()
        };
        let bytes = mender.disk().descriptor(index)?;
        let stated: RawDescriptor = load(bytes);
        bytes.fill(0);
        mender.disk().update_descriptor(index, |raw| {
            raw.set(&new);
            for which in [Bitmap::Blocks, Bitmap::Inodes] {
                raw.set_bitmap_checksum(which, stated.bitmap_checksum(which));
            }
        })?;
        let why = "it fails its checksum, and this is what its inode table holds";
        let step = Step::recomputed(finding).because(why);
        mender.log(step, "its descriptor", describe(&old), describe(&new));
    }
    Ok(())
}

fn describe(group: &Group) -> String {
    let flags = Hex(group.flags.bits().into());
    format!("flags {flags}, {} unused inodes", group.unused_inodes)
}

/// The rest of a table may never have been written, and then holds whatever the disk had before.
fn last_own_inode(mender: &Mender<'_>, group: GroupNo) -> Result<Option<InodeNo>> {
    let inodes = mender.layout.group_inodes(group);
    let in_use: Vec<_> = mender.usage.inodes.within(inodes).collect();
    for inode in in_use.into_iter().rev().flat_map(|run| run.iter().rev()) {
        let is_own = |file: Metadata| {
            file.credibility() != Credibility::Noise && !is_left_over(mender.state, &file)
        };
        if inode < mender.layout.first_inode || mender.state.file(inode)?.is_some_and(is_own) {
            return Ok(Some(inode));
        }
    }
    Ok(None)
}

/// Whether an inode that shows only because its descriptor fails its checksum is of an earlier file
/// system. If it has a name after all, it is revived.
pub(crate) fn is_left_over(state: &State, file: &Metadata) -> bool {
    let (Some(ext), Ok(layout)) = (&state.volume().ext, state.layout()) else {
        return false;
    };
    let is_proven = ext.has(Features::METADATA_CSUM) && file.credibility() == Credibility::Sound;
    let is_older = file.crtime().unwrap_or(file.ctime()).seconds < ext.made;
    let group = layout.group_of_inode(file.inode());
    !is_proven && is_older && state.fails_checksum(Part::Descriptor, group)
}
