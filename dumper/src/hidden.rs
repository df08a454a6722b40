//! Looks for data in the bytes that no structure uses.

use std::io;
use std::mem::offset_of;
use std::ops::Range;

use fsaudit_formats::ext::superblock::{self, RawSuperblock};
use fsaudit_formats::layout::{Family, Layout};
use fsaudit_formats::rows::{Features, Hidden, HidingPlace};
use fsaudit_formats::{BlockNo, Device, GroupNo, Run, is_zero, minivsfs};

use crate::Image;

/// How far past the end of the file system to look.
const TAIL_LIMIT: u64 = 16 << 30;
const PIECE: usize = 1 << 20;
const PREVIEW: usize = 40;

pub(crate) fn search(image: &Image<'_>) -> io::Result<Vec<Hidden>> {
    let Some((device, layout)) = image.medium() else {
        return Ok(Vec::new());
    };
    let mut found = Vec::new();
    let mut look =
        |place, group, bytes| inspect(device, place, group, bytes).map(|data| found.extend(data));
    let end = layout.offset(BlockNo(layout.blocks));
    look(
        HidingPlace::PastTheEnd,
        GroupNo(0),
        end..end.saturating_add(TAIL_LIMIT),
    )?;
    if let Family::Mini { .. } = layout.family {
        let fields = size_of::<minivsfs::RawSuperblock>() as u64;
        look(
            HidingPlace::Superblock,
            GroupNo(0),
            fields..layout.block_bytes(),
        )?;
        return Ok(found);
    }
    look(HidingPlace::BootArea, GroupNo(0), 0..superblock::OFFSET)?;
    let backups = layout
        .groups()
        .skip(1)
        .filter(|&group| layout.has_superblock(group))
        .count() as u64;
    let bytes_of =
        |blocks: Run<BlockNo>| layout.offset(blocks.first())..layout.offset(BlockNo(blocks.end()));
    for group in layout
        .groups()
        .take_while(|&group| bytes_of(layout.group_span(group)).start < device.size())
    {
        let header = layout.header(group).blocks;
        if !header.is_empty() && !device.is_hole(bytes_of(header)) {
            unused_in_header(layout, group, backups, |place, bytes| {
                look(place, group, bytes)
            })?;
        }
    }
    Ok(found)
}

fn unused_in_header(
    layout: &Layout,
    group: GroupNo,
    backups: u64,
    mut look: impl FnMut(HidingPlace, Range<u64>) -> io::Result<()>,
) -> io::Result<()> {
    let header = layout.header(group);
    if let Some(block) = header.superblock {
        let start = layout.offset(block).max(superblock::OFFSET);
        let field = |offset: usize| start + offset as u64;
        look(
            HidingPlace::Superblock,
            field(offset_of!(RawSuperblock, s_reserved))
                ..field(offset_of!(RawSuperblock, s_checksum)),
        )?;
        look(
            HidingPlace::Superblock,
            field(size_of::<RawSuperblock>())..layout.offset(block + 1),
        )?;
    }
    let later_groups = layout
        .group_count
        .saturating_sub(header.first_descriptor_block * layout.descriptors_per_block());
    let table_end = layout.offset(header.descriptors.first())
        + u64::from(later_groups) * u64::from(layout.descriptor_size);
    look(
        HidingPlace::Descriptors,
        table_end..layout.offset(BlockNo(header.descriptors.end())),
    )?;

    // Each primary block starts with the resize inode's pointers to its backups.
    let pointers = if group.0 == 0 && layout.has(Features::RESIZE_INODE) {
        backups * 4
    } else {
        0
    };
    for block in header.reserved_gdt.clip(layout.group_blocks(group)).iter() {
        look(
            HidingPlace::ReservedGdt,
            layout.offset(block) + pointers..layout.offset(block + 1),
        )?;
    }
    Ok(())
}

fn inspect(
    device: &dyn Device,
    place: HidingPlace,
    group: GroupNo,
    bytes: Range<u64>,
) -> io::Result<Option<Hidden>> {
    let mut data: Option<Range<u64>> = None;
    let end = bytes.end.min(device.size());
    for start in (bytes.start..end).step_by(PIECE) {
        let length = PIECE.min((end - start) as usize);
        if device.is_hole(start..start + length as u64) {
            continue;
        }
        let mut piece = vec![0; length];
        match place {
            // Erased flash packs to nothing, and this place has a limit of its own.
            HidingPlace::PastTheEnd => device.read_content(start, &mut piece)?,
            _ => device.read_at(start, &mut piece)?,
        }
        if is_zero(&piece) {
            continue;
        }
        let first = start + piece.iter().take_while(|&&byte| byte == 0).count() as u64;
        let past_last = start
            + (piece.len() - piece.iter().rev().take_while(|&&byte| byte == 0).count()) as u64;
        data = Some(data.map_or(first, |data| data.start)..past_last);
    }
    let Some(data) = data else { return Ok(None) };
    let length = data.end - data.start;
    let start = device.read_up_to(data.start, length.min(PREVIEW as u64) as usize)?;
    let preview = start
        .iter()
        .map(|&byte| {
            if (b' '..=b'~').contains(&byte) {
                byte.into()
            } else {
                '.'
            }
        })
        .collect();
    Ok(Some(Hidden {
        place,
        group,
        offset: data.start,
        length,
        preview,
    }))
}
