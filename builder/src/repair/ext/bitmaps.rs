//! Bitmaps, and the counts in descriptors and in the superblock.

use foldhash::{HashMap, HashSet};
use fsaudit_auditor::facts::{
    BitmapPadding, ChecksumWrong, GroupCount, GroupCounter, GroupFlagsWrong, Resource, RootMissing,
};
use fsaudit_formats::ext::descriptor::Bitmap;
use fsaudit_formats::rows::{Group, GroupFlags, Hex, Part};
use fsaudit_formats::{BlockNo, Convert, GroupNo, InodeNo, Run, RunSet, Unit};

use super::Mender;
use crate::error::Result;
use crate::repair::step::{BY_INODES, Basis, Step};

pub(super) fn write_blocks(
    mender: &mut Mender<'_>,
    group: GroupNo,
    used: &RunSet<BlockNo>,
) -> Result<()> {
    let blocks = mender.layout.group_blocks(group);
    write(mender, group, Bitmap::Blocks, blocks, used)
}

pub(super) fn write_inodes(
    mender: &mut Mender<'_>,
    group: GroupNo,
    used: &RunSet<InodeNo>,
) -> Result<()> {
    let inodes = mender.layout.group_inodes(group);
    write(mender, group, Bitmap::Inodes, inodes, used)
}

fn write<T: Unit>(
    mender: &mut Mender<'_>,
    group: GroupNo,
    which: Bitmap,
    units: Run<T>,
    used: &RunSet<T>,
) -> Result<()> {
    let disk = &mut mender.editor.disk;
    disk.write_bitmap(group, which, units, used.gaps(units), false)?;
    mender.state.may_hold(disk.overlay.held_bytes())?;
    update_group(mender, group, |group| group.flags.remove(which.uninit()))
}

fn update_group(
    mender: &mut Mender<'_>,
    index: GroupNo,
    change: impl FnOnce(&mut Group),
) -> Result<()> {
    let disk = mender.disk();
    change(&mut disk.groups[index.position()]);
    let group = disk.groups[index.position()].clone();
    Ok(disk.update_descriptor(index, |raw| raw.set(&group))?)
}

/// Takes an inode out of the part of its table that is never read. Says whether it was in there.
pub(super) fn reveal(mender: &mut Mender<'_>, inode: InodeNo) -> Result<bool> {
    let index = mender.layout.group_of_inode(inode);
    let group = mender.disk().groups[index.position()].clone();
    let after_it = mender.layout.group_inodes(index).end() - inode.index() - 1;
    if !mender.layout.has_group_checksums() || mender.layout.unused_inodes(&group) <= after_it {
        return Ok(false);
    }
    if group.flags.contains(GroupFlags::INODE_UNINIT) {
        write_inodes(mender, index, &mender.usage.inodes)?;
    }
    update_group(mender, index, |group| {
        group.unused_inodes = after_it.to_u32()
    })?;
    Ok(true)
}

pub(super) fn recompute(mender: &mut Mender<'_>) -> Result<()> {
    let (state, volume, layout) = (mender.state, mender.volume, mender.layout);
    let marked_blocks = RunSet::from(mender.layout.all_blocks()).minus(&volume.free_blocks);
    let marked_inodes = RunSet::from(mender.layout.all_inodes()).minus(&volume.free_inodes);
    // Whatever could not be read may hold the blocks that seem lost.
    let blocks = if mender.usage.is_complete && !state.has::<RootMissing>() {
        mender.usage.blocks.clone()
    } else {
        mender.usage.blocks.union(&marked_blocks)
    };
    let inodes = &mender.usage.inodes;

    let mut stale = HashSet::default();
    let steps = &mut mender.steps;
    let changed = steps.add_bitmap_changes("blocks", &marked_blocks, &blocks);
    for run in changed.runs() {
        let groups = layout.group_of_block(run.first()).0..=layout.group_of_block(run.last()).0;
        stale.extend(groups.map(|index| (GroupNo(index), Bitmap::Blocks)));
    }
    let changed = steps.add_bitmap_changes("inodes", &marked_inodes, inodes);
    for run in changed.runs() {
        let groups = layout.group_of_inode(run.first()).0..=layout.group_of_inode(run.last()).0;
        stale.extend(groups.map(|index| (GroupNo(index), Bitmap::Inodes)));
    }
    stale.extend(otherwise_wrong(mender));

    let directories: HashMap<_, _> = state
        .facts::<GroupCount>()
        .filter(|facts| facts.what == GroupCounter::Directories)
        .map(|facts| (facts.group, facts.counted.to_u32()))
        .collect();
    let with_wrong_flags = state.facts().map(|facts: &GroupFlagsWrong| facts.group);
    let with_wrong_flags: HashSet<_> = with_wrong_flags.collect();
    for old in &volume.groups {
        let index = old.index;
        let is_wrongly_unwritten = with_wrong_flags.contains(&index)
            && mender.layout.has_group_checksums()
            && old.flags.contains(GroupFlags::BLOCK_UNINIT);
        if stale.contains(&(index, Bitmap::Blocks)) || is_wrongly_unwritten {
            write_blocks(mender, index, &blocks)?;
        }
        if stale.contains(&(index, Bitmap::Inodes)) {
            write_inodes(mender, index, inodes)?;
        }
        let mut new = counted(mender, index, &blocks);
        new.directories = directories.get(&index).copied().unwrap_or(old.directories);
        if with_wrong_flags.contains(&index) {
            mend_flags(mender, &mut new);
        }
        if log_counts(mender, old, &new) {
            update_group(mender, index, |group| *group = new)?;
        }
    }
    set_totals(mender)
}

/// The bitmaps whose padding or checksum is wrong.
fn otherwise_wrong(mender: &mut Mender<'_>) -> Vec<(GroupNo, Bitmap)> {
    let mut wrong = Vec::new();
    for (finding, facts) in mender.state.each::<BitmapPadding>() {
        wrong.push(match facts.what {
            Resource::Block => (facts.group, Bitmap::Blocks),
            _ => (facts.group, Bitmap::Inodes),
        });
        let field = format!("{} bits of padding", facts.count);
        mender.log(Step::recomputed(finding), field, 0, 1);
    }
    for (finding, facts) in mender.state.each::<ChecksumWrong>() {
        let which = match facts.what.part {
            Part::BlockBitmap => Bitmap::Blocks,
            Part::InodeBitmap => Bitmap::Inodes,
            _ => continue,
        };
        wrong.extend(finding.group.map(|group| (group, which)));
        let step = Step::recomputed(finding);
        let field = format!("the checksum of {}", facts.what);
        mender.log(step, field, facts.stored, "that of its right bits");
    }
    wrong
}

/// The group as it is planned so far, with its free blocks and inodes counted.
fn counted(mender: &Mender<'_>, index: GroupNo, blocks: &RunSet<BlockNo>) -> Group {
    let own_blocks = mender.layout.group_blocks(index);
    let own_inodes = mender.layout.group_inodes(index);
    let free_blocks = own_blocks.len() - blocks.count_within(own_blocks);
    let free_clusters = free_blocks.div_ceil(mender.layout.blocks_per_cluster.into());
    Group {
        free_blocks: free_clusters.to_u32(),
        free_inodes: (own_inodes.len() - mender.usage.inodes.count_within(own_inodes)).to_u32(),
        ..mender.editor.disk.groups[index.position()].clone()
    }
}

fn mend_flags(mender: &Mender<'_>, group: &mut Group) {
    if !mender.layout.has_group_checksums() {
        group.flags -= GroupFlags::BLOCK_UNINIT | GroupFlags::INODE_UNINIT;
        group.unused_inodes = 0;
        return;
    }
    let inodes = mender.layout.group_inodes(group.index);
    let last_used = mender.usage.inodes.within(inodes).last();
    let used_end = last_used.map_or(inodes.start(), Run::end);
    group.unused_inodes = group.unused_inodes.min((inodes.end() - used_end).to_u32());
}

/// Logs each count of a group that changes, and says whether the group differs at all.
fn log_counts(mender: &mut Mender<'_>, old: &Group, new: &Group) -> bool {
    let step = Step::about(format!("group {}", old.index), Basis::Recomputed, BY_INODES);
    let counts = [
        ("bg_free_blocks_count", old.free_blocks, new.free_blocks),
        ("bg_free_inodes_count", old.free_inodes, new.free_inodes),
        ("bg_used_dirs_count", old.directories, new.directories),
        ("bg_itable_unused", old.unused_inodes, new.unused_inodes),
    ];
    for (field, old, new) in counts.into_iter().filter(|(_, old, new)| old != new) {
        mender.log(step.clone(), field, old, new);
    }
    if old.flags != new.flags {
        let [old, new] = [old, new].map(|group| Hex(group.flags.bits().into()));
        mender.log(step, "bg_flags", old, new);
    }
    old != new
}

fn set_totals(mender: &mut Mender<'_>) -> Result<()> {
    let groups = &mender.editor.disk.groups;
    let clusters: u64 = groups.iter().map(|it| u64::from(it.free_blocks)).sum();
    let blocks = clusters * u64::from(mender.layout.blocks_per_cluster);
    let inodes: u64 = groups.iter().map(|it| u64::from(it.free_inodes)).sum();
    let old = &mender.editor.ext;
    let totals = [
        ("s_free_blocks_count", old.free_blocks, blocks),
        ("s_free_inodes_count", old.free_inodes.into(), inodes),
    ];
    for (field, old, new) in totals.into_iter().filter(|(_, old, new)| old != new) {
        let why = "that is the sum over the groups";
        let step = Step::about("the superblock", Basis::Recomputed, why);
        mender.log(step, field, old, new);
    }
    mender.update_superblock(|raw| {
        raw.set_free_blocks(blocks);
        raw.s_free_inodes_count.set(inodes.to_u32());
    })
}
