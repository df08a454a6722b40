//! Reads the group descriptors, and falls back on a backup for those that are ruined.

use std::io;

use foldhash::HashSet;
use fsaudit_formats::ext::descriptor::{self, RawDescriptor};
use fsaudit_formats::rows::{Checksum, Features, Group, Part, ReplacedGroup, Unreadable, Volume};
use fsaudit_formats::{
    BlockNo, Convert, Device, EXT4_MIN_DESC_SIZE, EXT4_MIN_DESC_SIZE_64BIT, GroupNo, Layout, Limit,
    Run, load,
};

use super::disk::Disk;

/// A group takes some 500 bytes to audit, so a few stored bytes must not stand for millions.
const GROUP_LIMIT: u64 = 1 << 18;
const STORED_BYTES_PER_FURTHER_GROUP: u64 = 128;

/// The memory of a group's row, and of what is derived from that before any finding.
const HELD_PER_GROUP: u64 = 256;

/// Calls `visit` with each primary descriptor that the image is long enough to hold.
pub(super) fn each_descriptor(
    disk: &Disk<'_>,
    mut visit: impl FnMut(GroupNo, &[u8]),
) -> io::Result<()> {
    let layout = &disk.layout;
    let mut buffer = Vec::new();
    let mut groups = layout.groups();
    let per_block = layout.descriptors_per_block().to_usize();
    for first in layout.groups().step_by(per_block) {
        let block = disk.read(layout.descriptor_block(first), 1, &mut buffer)?;
        if block.is_empty() {
            break;
        }
        let descriptors = block.chunks(layout.descriptor_size.to_usize());
        for (bytes, group) in descriptors.zip(&mut groups) {
            visit(group, bytes);
        }
    }
    Ok(())
}

pub(super) fn read(disk: &Disk<'_>, volume: &mut Volume) -> io::Result<()> {
    let layout = &disk.layout;
    let claimed = u64::from(layout.group_count);
    let room = disk.device.size() / u64::from(layout.descriptor_size);
    let count = GROUP_LIMIT + disk.device.stored_bytes() / STORED_BYTES_PER_FURTHER_GROUP;
    if claimed.min(room) > count {
        return Err(Limit::Groups { count }.into());
    }
    disk.may_hold(claimed.min(room) * HELD_PER_GROUP)?;

    each_descriptor(disk, |index, bytes| {
        let raw: RawDescriptor = load(bytes);
        volume.groups.push(raw.row(index, layout, disk.is_ext2s));
        if let Some(computed) = descriptor::checksum(&disk.raw, index, bytes) {
            let stored = raw.bg_checksum.get().into();
            let mismatch =
                Checksum::mismatch(Part::Descriptor, index.0.into(), stored, computed.into());
            volume.checksums.extend(mismatch);
        }
    })?;
    if let Some(size) = size_as_written(disk, &volume.groups)? {
        reject_for_size(layout, size, volume);
        return Ok(());
    }
    let present = volume.groups.len().to_u64();
    if present < claimed {
        let first = Unreadable::new(Part::Descriptor, present, Unreadable::PAST_THE_END);
        let count = claimed - present;
        volume.unreadable.push(Unreadable { count, ..first });
    }
    replace_ruined(disk, volume)
}

fn is_placed(layout: &Layout, group: &Group) -> bool {
    let mut tables = layout.tables(group).into_iter();
    tables.all(|(_, blocks)| layout.is_placed(group.index, blocks))
}

/// The other usual size of a descriptor, if the table makes sense only when it is read with that,
/// or the superblock states it and the second descriptor is blank.
fn size_as_written(disk: &Disk<'_>, groups: &[Group]) -> io::Result<Option<u32>> {
    let layout = &disk.layout;
    if groups.get(1).is_none_or(|second| is_placed(layout, second)) {
        return Ok(None);
    }
    let size = match layout.descriptor_size {
        EXT4_MIN_DESC_SIZE => EXT4_MIN_DESC_SIZE_64BIT,
        _ => EXT4_MIN_DESC_SIZE,
    };
    let mut buffer = Vec::new();
    let block = disk.read(layout.descriptor_block(GroupNo(0)), 1, &mut buffer)?;
    let row = |(bytes, index)| load::<RawDescriptor>(bytes).row(index, layout, disk.is_ext2s);
    let descriptors = block.chunks(size.to_usize()).zip(layout.groups());
    let reread: Vec<_> = descriptors.map(row).collect();
    let makes_sense = reread.iter().all(|group| is_placed(layout, group))
        && layout.overlapping_metadata(&reread).is_empty();
    // Linux ignores this field without 64bit, but the writer may have gone by it.
    let is_stated = !layout.has(Features::BIT64) && u32::from(disk.raw.s_desc_size.get()) == size;
    let leaves_gap = groups[1].inode_table == BlockNo::NONE;
    Ok((reread.len() > 1 && (makes_sense || (is_stated && leaves_gap))).then_some(size))
}

/// Drops the descriptors that were read from the wrong bytes, and says why once.
fn reject_for_size(layout: &Layout, written: u32, volume: &mut Volume) {
    let expected = layout.descriptor_size;
    // The first one is whole only if it is longer than it should be.
    let sound = u64::from(written > expected);
    volume.groups.truncate(sound.to_usize());
    volume.checksums.retain(|row| row.part != Part::Descriptor);
    let is_64bit = layout.has(Features::BIT64);
    let feature = if is_64bit { "with" } else { "without" };
    volume.unreadable.push(Unreadable {
        part: Part::Descriptor,
        location: sound,
        count: u64::from(layout.group_count) - sound,
        cause: format!("the descriptors were written with a size of {written} bytes, but {feature} 64bit they have {expected}"),
    });
}

/// The groups whose descriptors fail their checksums.
pub(super) fn unproven_groups(volume: &Volume) -> HashSet<u64> {
    let rows = volume.checksums.iter();
    let of_descriptors = rows.filter(|row| row.part == Part::Descriptor);
    of_descriptors.map(|row| row.location).collect()
}

fn replace_ruined(disk: &Disk<'_>, volume: &mut Volume) -> io::Result<()> {
    let layout = &disk.layout;
    let overlapping = layout.overlapping_metadata(&volume.groups);
    let backup_group = match disk.ext.read_from {
        GroupNo(0) => layout.backup_groups().next(),
        group => Some(group),
    };
    let unproven = unproven_groups(volume);
    for group in &mut volume.groups {
        let mut tables = layout.tables(group).into_iter();
        let overlaps = tables.any(|(_, blocks)| overlapping.overlaps(blocks));
        let is_possible = is_placed(layout, group) && !overlaps;
        if is_possible && !unproven.contains(&group.index.0.into()) {
            continue;
        }
        let Some(offset) = backup_offset(layout, group.index, backup_group) else {
            continue;
        };
        let length = layout.descriptor_size.to_usize();
        let bytes = disk.device.read_up_to(offset, length)?;
        let backup: RawDescriptor = load(&bytes);
        let is_proven = bytes.len() == length
            && descriptor::checksum(&disk.raw, group.index, &bytes)
                == Some(backup.bg_checksum.get());
        if is_possible && !is_proven {
            continue;
        }
        // A backup's counts and flags are as old as the file system, so only its places are taken.
        let [block_bitmap, inode_bitmap, inode_table] = backup.places();
        let mended = Group {
            block_bitmap,
            inode_bitmap,
            inode_table,
            ..*group
        };
        if mended != *group && is_placed(layout, &mended) {
            volume.replaced_groups.push(ReplacedGroup {
                index: group.index,
                block_bitmap: group.block_bitmap,
                inode_bitmap: group.inode_bitmap,
                inode_table: group.inode_table,
            });
            *group = mended;
        }
    }
    Ok(())
}

/// Where a copy of the descriptor of `group` lies: in the second group of its meta group, or else
/// in `backup_group`.
fn backup_offset(layout: &Layout, group: GroupNo, backup_group: Option<GroupNo>) -> Option<u64> {
    let per_block = layout.descriptors_per_block();
    let position = group.0 / per_block;
    let neighbour = GroupNo(position * per_block + 1);
    let neighbour = layout.has(Features::META_BG).then_some(neighbour);
    let mut holders = neighbour
        .into_iter()
        .chain(backup_group)
        .filter(|holder| holder.0 < layout.group_count);
    holders.find_map(|holder| {
        let header = layout.header(holder);
        let within_copy = position.checked_sub(header.first_descriptor_block)?;
        let block = header.descriptors.first() + within_copy.into();
        let is_there = header.descriptors.contains(block);
        is_there.then(|| layout.descriptor_offset_in(block, group))
    })
}

/// Why a group's bitmap, table or counters are not read.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub(super) enum Obstacle {
    #[error("it lies outside the file system")]
    Outside,
    #[error("{}", Unreadable::PAST_THE_END)]
    PastTheEnd,
    /// To read such blocks once for each group would make the work quadratic.
    #[error("it overlaps that of another group")]
    Overlap,
}

/// For each group, why the blocks that `place` gives it must not be read.
pub(super) fn obstacles(
    disk: &Disk<'_>,
    groups: &[Group],
    place: impl Fn(&Group) -> Run<BlockNo>,
) -> Vec<Option<Obstacle>> {
    let mut places: Vec<_> = groups.iter().map(|it| (place(it), it.index)).collect();
    places.sort_by_key(|(blocks, _)| blocks.start());
    let mut obstacles = vec![None; groups.len()];
    let mut taken_until = 0;
    for (blocks, index) in places {
        let obstacle = &mut obstacles[index.position()];
        if !disk.layout.may_point_to(blocks) {
            *obstacle = Some(Obstacle::Outside);
        } else if blocks.start() >= disk.present_blocks {
            *obstacle = Some(Obstacle::PastTheEnd);
        } else if blocks.start() < taken_until {
            *obstacle = Some(Obstacle::Overlap);
        } else {
            taken_until = blocks.end();
        }
    }
    obstacles
}

/// Adds `row`, or lengthens the last row if this continues it.
pub(super) fn note_unreadable(rows: &mut Vec<Unreadable>, row: Unreadable) {
    let continues = |last: &Unreadable| {
        last.part == row.part
            && last.cause == row.cause
            && last.location + last.count == row.location
    };
    match rows.last_mut() {
        Some(last) if continues(last) => last.count += row.count,
        _ => rows.push(row),
    }
}
