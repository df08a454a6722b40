//! Looks for data in the bytes that no structure uses.

mod data;

use std::io;
use std::mem::offset_of;
use std::ops::Range;

use fsaudit_formats::ext::{RawSuperblock, SUPERBLOCK_OFFSET, unused};
use fsaudit_formats::rows::{
    Features, FileKind, FileSlack, FileSystem, Hidden, HidingPlace, InodeFlags, InodeRows,
    RowSource, Scratch, Volume, fold_batches,
};
use fsaudit_formats::{
    BlockNo, Convert, Device, FileMap, GroupNo, Layout, LogicalBlock, Metered, POINTER_SIZE,
    ReadError, Run, ext, is_zero, load, minivsfs, rows,
};
use zerocopy::IntoBytes;

use data::{Data, HELD_PER_ROW, PIECE, data_in};

/// How far past the end of the file system to look.
const TAIL_LIMIT: u64 = 16 << 30;
/// One copy of the descriptors gets a row for so many places at most, and then one for the rest.
const PLACES_PER_TABLE: usize = 64;

struct Search<'a> {
    device: &'a Metered<'a>,
    layout: &'a Layout,
    unused_in_descriptor: Vec<Range<usize>>,
    found: Vec<Hidden>,
}

/// What a search found.
#[derive(Default)]
pub(crate) struct Found {
    hidden: Vec<Hidden>,
    file_slack: Vec<FileSlack>,
}

impl Found {
    pub fn add_to(self, volume: &mut Volume) {
        let found = self.hidden.len() + self.file_slack.len();
        volume.search = Some(rows::Search {
            found: found.to_u64(),
        });
        volume.hidden = self.hidden;
        volume.file_slack = self.file_slack;
    }
}

pub(crate) fn search(
    image: &dyn RowSource,
    device: &Metered<'_>,
    layout: &Layout,
) -> Result<Found, ReadError> {
    let header = image.volume().header.as_ref();
    let is_ext2s = header.is_some_and(|header| header.file_system == FileSystem::Ext2s);
    Ok(Found {
        hidden: search_metadata(device, layout, is_ext2s)?,
        file_slack: search_files(image, device, layout)?,
    })
}

fn search_metadata(
    device: &Metered<'_>,
    layout: &Layout,
    is_ext2s: bool,
) -> io::Result<Vec<Hidden>> {
    let mut search = Search {
        device,
        layout,
        unused_in_descriptor: unused::in_descriptor(layout, is_ext2s),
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

    search.look(HidingPlace::BootArea, GroupNo(0), 0..SUPERBLOCK_OFFSET)?;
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

        let table_start = layout.offset(header.descriptors.first());
        self.look_in_descriptors(
            group,
            table_start..table_end.min(layout.bytes_in(header.descriptors.end())),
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

    fn look_in_descriptors(&mut self, group: GroupNo, table: Range<u64>) -> io::Result<()> {
        let size = self.layout.descriptor_size.to_usize();
        let mut places: Vec<Range<u64>> = Vec::new();
        for start in table.clone().step_by(PIECE) {
            let piece = self
                .device
                .read_up_to(start, PIECE.min((table.end - start).to_usize()))?;
            for (descriptor, at) in piece.chunks_exact(size).zip((start..).step_by(size)) {
                let with_data = self
                    .unused_in_descriptor
                    .iter()
                    .filter(|&bytes| !is_zero(&descriptor[bytes.clone()]));
                for bytes in with_data {
                    let end = at + bytes.end.to_u64();
                    match places.get_mut(PLACES_PER_TABLE) {
                        Some(rest) => rest.end = end,
                        None => places.push(at + bytes.start.to_u64()..end),
                    }
                }
            }
        }
        places
            .into_iter()
            .try_for_each(|bytes| self.look(HidingPlace::Descriptors, group, bytes))
    }

    fn look_in_superblock(&mut self, group: GroupNo, block: BlockNo) -> io::Result<()> {
        let start = self.layout.offset(block).max(ext::SUPERBLOCK_OFFSET);
        let at = |offset: usize| start + offset.to_u64();
        let reserved =
            at(offset_of!(RawSuperblock, s_reserved))..at(offset_of!(RawSuperblock, s_checksum));
        let rest_of_block = at(size_of::<RawSuperblock>())..self.layout.offset(block + 1);
        let copy: RawSuperblock = load(&self.device.read_up_to(start, size_of::<RawSuperblock>())?);
        for bytes in unused::in_superblock(&copy) {
            if !is_zero(&copy.as_bytes()[bytes.clone()]) {
                self.look(
                    HidingPlace::Superblock,
                    group,
                    at(bytes.start)..at(bytes.end),
                )?;
            }
        }
        self.look(HidingPlace::Superblock, group, reserved)?;
        self.look(HidingPlace::Superblock, group, rest_of_block)
    }

    fn look(&mut self, place: HidingPlace, group: GroupNo, bytes: Range<u64>) -> io::Result<()> {
        let device: &dyn Device = match place {
            // Erased flash packs to nothing, and this place has a limit of its own.
            HidingPlace::PastTheEnd => self.device.unmetered(),
            _ => self.device,
        };
        if let Some(Data {
            offset,
            length,
            preview,
        }) = data_in(device, bytes)?
        {
            self.found.push(Hidden {
                place,
                group,
                offset,
                length,
                preview,
            });
            self.device
                .budget()
                .may_hold(self.found.len().to_u64() * HELD_PER_ROW)?;
        }
        Ok(())
    }
}

fn search_files(
    image: &dyn RowSource,
    device: &Metered<'_>,
    layout: &Layout,
) -> Result<Vec<FileSlack>, ReadError> {
    let search_batch = |found: &mut Vec<FileSlack>, batch, scratch: &mut Scratch| {
        let mut tails = Vec::new();
        image.read_batch(batch, scratch, &mut |rows| {
            tails.extend(slack_of(rows, layout).map(|bytes| (rows.number, bytes)));
        })?;
        for (inode, bytes) in tails {
            if let Some(Data {
                offset,
                length,
                preview,
            }) = data_in(device, bytes)?
            {
                found.push(FileSlack {
                    inode,
                    offset,
                    length,
                    preview,
                });
            }
        }
        device
            .budget()
            .may_hold(found.len().to_u64() * HELD_PER_ROW)?;
        Ok::<_, ReadError>(())
    };
    Ok(fold_batches(image.batch_count(), Vec::new, search_batch)?.concat())
}

/// The bytes of the image from the end of a file to the end of its last block.
fn slack_of(rows: &InodeRows, layout: &Layout) -> Option<Range<u64>> {
    let inode = rows.inode.as_ref()?;
    let used = inode.size % layout.block_bytes();
    let has_content = matches!(inode.kind(), FileKind::File | FileKind::Symlink);
    // Ciphertext fills whole blocks.
    if used == 0 || !has_content || inode.flagged(InodeFlags::ENCRYPT) {
        return None;
    }
    let last = FileMap::of(rows, layout).block(LogicalBlock(inode.size / layout.block_bytes()))?;
    layout
        .may_point_to(Run::one(last))
        .then(|| layout.offset(last) + used..layout.offset(last + 1))
}
