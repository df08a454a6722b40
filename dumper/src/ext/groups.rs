//! Reads the group descriptors, and falls back on a backup for those that are ruined.

use std::io;

use fsaudit_formats::ext::descriptor::{self, RawDescriptor};
use fsaudit_formats::layout::Layout;
use fsaudit_formats::raw::load;
use fsaudit_formats::rows::{Checksum, Features, Group, Part, ReplacedGroup, Unreadable, Volume};
use fsaudit_formats::{BlockNo, GroupNo, Run, contested};

use super::disk::Disk;

/// A group takes some 500 bytes to audit, so a few stored bytes must not stand for millions of them.
const GROUP_LIMIT: u64 = 1 << 18;
const STORED_BYTES_PER_FURTHER_GROUP: u64 = 128;

/// Calls `visit` with each primary descriptor that the image is long enough to hold.
pub(super) fn each_descriptor(
    disk: &Disk<'_>,
    mut visit: impl FnMut(GroupNo, &[u8]),
) -> io::Result<()> {
    let (layout, mut buffer) = (&disk.layout, Vec::new());
    let mut groups = layout.groups();
    for first in layout
        .groups()
        .step_by(layout.descriptors_per_block() as usize)
    {
        let block = disk.read(layout.descriptor_block(first), 1, &mut buffer)?;
        if block.is_empty() {
            break;
        }
        block
            .chunks(layout.descriptor_size as usize)
            .zip(&mut groups)
            .for_each(|(bytes, group)| visit(group, bytes));
    }
    Ok(())
}

pub(super) fn read(disk: &Disk<'_>, volume: &mut Volume) -> io::Result<()> {
    let layout = &disk.layout;
    let limit = GROUP_LIMIT + disk.device.stored_bytes() / STORED_BYTES_PER_FURTHER_GROUP;
    if u64::from(layout.group_count).min(disk.device.size() / u64::from(layout.descriptor_size))
        > limit
    {
        return Err(io::Error::other(format!(
            "it has more groups than the limit of {limit} for an image that stores so little; fetch a whole copy, or make it again"
        )));
    }
    each_descriptor(disk, |index, bytes| {
        let raw: RawDescriptor = load(bytes);
        volume.groups.push(raw.row(index, layout, disk.is_ext2s));
        if let Some(computed) = descriptor::checksum(&disk.raw, index, bytes) {
            let stored = raw.bg_checksum.get().into();
            volume.checksums.extend(Checksum::mismatch(
                Part::Descriptor,
                index.0.into(),
                stored,
                computed.into(),
            ));
        }
    })?;
    let present = volume.groups.len() as u64;
    if present < layout.group_count.into() {
        let count = u64::from(layout.group_count) - present;
        volume.unreadable.push(Unreadable {
            count,
            ..Unreadable::new(Part::Descriptor, present, Unreadable::PAST_THE_END)
        });
    }
    replace_ruined(disk, volume)
}

fn replace_ruined(disk: &Disk<'_>, volume: &mut Volume) -> io::Result<()> {
    let layout = &disk.layout;
    let contested = contested(
        volume
            .groups
            .iter()
            .flat_map(|group| layout.metadata(group)),
    );
    let is_placed = |group: &Group| {
        layout
            .tables(group)
            .iter()
            .all(|&(_, blocks)| layout.is_placed(group.index, blocks))
    };
    let backup_group = match disk.ext.read_from {
        GroupNo(0) => layout
            .groups()
            .skip(1)
            .find(|&group| layout.has_superblock(group)),
        group => Some(group),
    };
    for group in &mut volume.groups {
        if is_placed(group)
            && !layout
                .tables(group)
                .iter()
                .any(|&(_, blocks)| contested.overlaps(blocks))
        {
            continue;
        }
        let Some(offset) = backup_offset(layout, group.index, backup_group) else {
            continue;
        };
        let raw: RawDescriptor = load(
            &disk
                .device
                .read_up_to(offset, layout.descriptor_size as usize)?,
        );
        let Group {
            index,
            block_bitmap,
            inode_bitmap,
            inode_table,
            ..
        } = *group;
        // A backup's counts and flags are as old as the file system, so only its places are taken.
        let mut mended = group.clone();
        [mended.block_bitmap, mended.inode_bitmap, mended.inode_table] = raw.places();
        if mended != *group && is_placed(&mended) {
            volume.replaced_groups.push(ReplacedGroup {
                index,
                block_bitmap,
                inode_bitmap,
                inode_table,
            });
            *group = mended;
        }
    }
    Ok(())
}

fn backup_offset(layout: &Layout, group: GroupNo, backup_group: Option<GroupNo>) -> Option<u64> {
    let per_block = layout.descriptors_per_block();
    let neighbour = Some(GroupNo(group.0 / per_block * per_block + 1))
        .filter(|_| layout.has(Features::META_BG));
    [neighbour, backup_group]
        .into_iter()
        .flatten()
        .filter(|holder| holder.0 < layout.group_count)
        .find_map(|holder| {
            let header = layout.header(holder);
            let block = header.descriptors.first()
                + (group.0 / per_block)
                    .checked_sub(header.first_descriptor_block)?
                    .into();
            let within = u64::from(group.0 % per_block * layout.descriptor_size);
            header
                .descriptors
                .contains(block)
                .then(|| layout.offset(block).saturating_add(within))
        })
}

/// For each group, why the blocks that `place` gives it must not be read. Blocks that an earlier group
/// uses for the same purpose are among them, which keeps the work in proportion to the image.
pub(super) fn obstacles(
    disk: &Disk<'_>,
    groups: &[Group],
    place: impl Fn(&Group) -> Run<BlockNo>,
) -> Vec<Option<&'static str>> {
    let mut obstacles = vec![None; groups.len()];
    let mut places: Vec<_> = groups
        .iter()
        .map(|group| (place(group), group.index))
        .collect();
    places.sort_by_key(|(blocks, _)| blocks.start());
    let mut taken = 0;
    for (blocks, index) in places {
        obstacles[index.0 as usize] =
            if blocks.start() == 0 || !disk.layout.all_blocks().covers(blocks) {
                Some("it lies outside the file system")
            } else if blocks.start() >= disk.present_blocks {
                Some(Unreadable::PAST_THE_END)
            } else if blocks.start() < taken {
                Some("it overlaps that of another group")
            } else {
                taken = blocks.end();
                None
            };
    }
    obstacles
}

/// Adds `row`, or lengthens the last row if this continues it.
pub(super) fn note_unreadable(rows: &mut Vec<Unreadable>, row: Unreadable) {
    match rows.last_mut() {
        Some(last)
            if (last.part, last.location + last.count, &last.cause)
                == (row.part, row.location, &row.cause) =>
        {
            last.count += row.count;
        }
        _ => rows.push(row),
    }
}
