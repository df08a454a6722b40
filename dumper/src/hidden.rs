//! Looks for data in the bytes that no structure uses.

use std::io;
use std::mem::offset_of;
use std::ops::Range;

use fsaudit_formats::budget::Metered;
use fsaudit_formats::convert::Convert;
use fsaudit_formats::ext::superblock::{self, RawSuperblock};
use fsaudit_formats::layout::{Layout, POINTER_SIZE};
use fsaudit_formats::rows::{Features, Hidden, HidingPlace};
use fsaudit_formats::{BlockNo, Device, GroupNo, is_zero, minivsfs};

/// How far past the end of the file system to look.
const TAIL_LIMIT: u64 = 16 << 30;
const PIECE: usize = 1 << 20;
const PREVIEW: usize = 40;

struct Search<'a> {
    device: &'a Metered<'a>,
    layout: &'a Layout,
    found: Vec<Hidden>,
}

pub(crate) fn search(device: &Metered<'_>, layout: &Layout) -> io::Result<Vec<Hidden>> {
    let mut search = Search {
        device,
        layout,
        found: Vec::new(),
    };
    let end = layout.bytes_in(layout.blocks);
    search.look(
        HidingPlace::PastTheEnd,
        GroupNo(0),
        end..end.saturating_add(TAIL_LIMIT),
    )?;
    if layout.is_mini() {
        let fields = size_of::<minivsfs::RawSuperblock>().to_u64();
        search.look(
            HidingPlace::Superblock,
            GroupNo(0),
            fields..layout.block_bytes(),
        )?;
        return Ok(search.found);
    }
    search.look(HidingPlace::BootArea, GroupNo(0), 0..superblock::OFFSET)?;
    for group in layout.groups() {
        if layout.offset(layout.group_span(group).first()) >= device.size() {
            break;
        }
        let header = layout.header(group).blocks;
        let bytes = layout.bytes_in(header.start())..layout.bytes_in(header.end());
        if !header.is_empty() && !device.is_hole(bytes) {
            search.look_in_header(group)?;
        }
    }
    Ok(search.found)
}

impl Search<'_> {
    fn look_in_header(&mut self, group: GroupNo) -> io::Result<()> {
        let layout = self.layout;
        let header = layout.header(group);
        if let Some(block) = header.superblock {
            self.look_in_superblock(group, block)?;
        }

        let groups_before = header.first_descriptor_block * layout.descriptors_per_block();
        let described = u64::from(layout.group_count.saturating_sub(groups_before));
        let table_end = layout.offset(header.descriptors.first())
            + described * u64::from(layout.descriptor_size);
        self.look(
            HidingPlace::Descriptors,
            group,
            table_end..layout.bytes_in(header.descriptors.end()),
        )?;

        // Each primary block starts with the resize inode's pointers to its backups.
        let has_pointers = group == GroupNo(0) && layout.has(Features::RESIZE_INODE);
        let pointers = if has_pointers {
            layout.backup_groups().count().to_u64()
        } else {
            0
        };
        for block in header.reserved_gdt.clip(layout.group_blocks(group)).iter() {
            let unused = layout.offset(block) + pointers * POINTER_SIZE..layout.offset(block + 1);
            self.look(HidingPlace::ReservedGdt, group, unused)?;
        }
        Ok(())
    }

    fn look_in_superblock(&mut self, group: GroupNo, block: BlockNo) -> io::Result<()> {
        let start = self.layout.offset(block).max(superblock::OFFSET);
        let at = |offset: usize| start + offset.to_u64();
        let reserved =
            at(offset_of!(RawSuperblock, s_reserved))..at(offset_of!(RawSuperblock, s_checksum));
        let rest_of_block = at(size_of::<RawSuperblock>())..self.layout.offset(block + 1);
        self.look(HidingPlace::Superblock, group, reserved)?;
        self.look(HidingPlace::Superblock, group, rest_of_block)
    }

    fn look(&mut self, place: HidingPlace, group: GroupNo, bytes: Range<u64>) -> io::Result<()> {
        let device: &dyn Device = match place {
            // Erased flash packs to nothing, and this place has a limit of its own.
            HidingPlace::PastTheEnd => self.device.unmetered(),
            _ => self.device,
        };
        let Some(data) = first_to_last_data(device, bytes)? else {
            return Ok(());
        };
        let length = data.end - data.start;
        let start = device.read_up_to(data.start, PREVIEW.min(length.to_usize()))?;
        let show = |&byte: &u8| {
            if (b' '..=b'~').contains(&byte) {
                char::from(byte)
            } else {
                '.'
            }
        };
        let preview = start.iter().map(show).collect();
        self.found.push(Hidden {
            place,
            group,
            offset: data.start,
            length,
            preview,
        });
        Ok(())
    }
}

/// The stretch from the first to the last of `bytes` that is not zero.
fn first_to_last_data(device: &dyn Device, bytes: Range<u64>) -> io::Result<Option<Range<u64>>> {
    let mut data: Option<Range<u64>> = None;
    let end = bytes.end.min(device.size());
    for start in (bytes.start..end).step_by(PIECE) {
        let length = PIECE.min((end - start).to_usize());
        if device.is_hole(start..start + length.to_u64()) {
            continue;
        }
        let piece = device.read_up_to(start, length)?;
        if is_zero(&piece) {
            continue;
        }
        let first = piece
            .iter()
            .position(|&byte| byte != 0)
            .unwrap_or(0)
            .to_u64();
        let last = piece
            .iter()
            .rposition(|&byte| byte != 0)
            .unwrap_or(0)
            .to_u64();
        let data_start = data.map_or(start + first, |earlier| earlier.start);
        data = Some(data_start..start + last + 1);
    }
    Ok(data)
}
