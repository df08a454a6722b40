//! Looks for data in the bytes that no structure uses.

use std::io;
use std::mem::offset_of;
use std::ops::Range;

use fsaudit_formats::ext::{RawSuperblock, SUPERBLOCK_OFFSET, unused};
use fsaudit_formats::rows::{
    Features, FileKind, FileSlack, FileSystem, Hidden, HidingPlace, InodeFlags, InodeRows,
    RowSource, Scratch, fold_batches,
};
use fsaudit_formats::{
    BlockNo, Convert, Device, FileMap, GroupNo, Layout, LogicalBlock, Metered, POINTER_SIZE,
    ReadError, Run, is_zero, load, minivsfs,
};
use zerocopy::IntoBytes;

use crate::Result;

/// So many bytes are read at once.
const PIECE: usize = 1 << 20;
const PREVIEW: usize = 40;
/// About how much memory a row and its finding take.
const HELD_PER_ROW: u64 = 512;
/// How far past the end of the file system to look.
const TAIL_LIMIT: u64 = 16 << 30;
/// One copy of the descriptors gets a row for so many places at most, and then one for the rest.
const PLACES_PER_TABLE: usize = 64;

struct MetadataSearch<'a> {
    device: &'a Metered<'a>,
    layout: &'a Layout,
    unused_in_descriptor: Vec<Range<usize>>,
    found: Vec<Hidden>,
}

/// The data in the unused bytes of the metadata, and that after the ends of files.
pub(crate) fn search(
    image: &dyn RowSource,
    device: &Metered<'_>,
    layout: &Layout,
) -> Result<(Vec<Hidden>, Vec<FileSlack>)> {
    let is_ext2s = image.volume().file_system() == FileSystem::Ext2s;
    let hidden = search_metadata(device, layout, is_ext2s)?;
    Ok((hidden, search_files(image, device, layout)?))
}

fn search_metadata(
    device: &Metered<'_>,
    layout: &Layout,
    is_ext2s: bool,
) -> io::Result<Vec<Hidden>> {
    let mut search = MetadataSearch {
        device,
        layout,
        unused_in_descriptor: unused::in_descriptor(layout, is_ext2s),
        found: Vec::new(),
    };
    let end = layout.bytes_in(layout.blocks);
    let tail = end..end.saturating_add(TAIL_LIMIT);
    search.look(HidingPlace::PastTheEnd, GroupNo(0), tail)?;
    if layout.is_mini() {
        let fields = size_of::<minivsfs::RawSuperblock>().to_u64();
        let rest = fields..layout.block_bytes();
        search.look(HidingPlace::Superblock, GroupNo(0), rest)?;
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

impl MetadataSearch<'_> {
    fn look_in_header(&mut self, group: GroupNo) -> io::Result<()> {
        let layout = self.layout;
        let header = layout.header(group);
        if let Some(block) = header.superblock {
            self.look_in_superblock(group, block)?;
        }

        let groups_before = header.first_descriptor_block * layout.descriptors_per_block();
        let described = u64::from(layout.group_count.saturating_sub(groups_before));
        let start = layout.offset(header.descriptors.first());
        let table_end = start + described * u64::from(layout.descriptor_size);
        let blocks_end = layout.bytes_in(header.descriptors.end());
        self.look(HidingPlace::Descriptors, group, table_end..blocks_end)?;
        self.look_in_descriptors(group, start..table_end.min(blocks_end))?;
        // Each primary block starts with the resize inode's pointers to its backups.
        let has_pointers = group == GroupNo(0) && layout.has(Features::RESIZE_INODE);
        let pointers = has_pointers.then(|| layout.backup_groups().count());
        let pointers = pointers.unwrap_or(0).to_u64();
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
            let length = PIECE.min((table.end - start).to_usize());
            let piece = self.device.read_up_to(start, length)?;
            for (descriptor, at) in piece.chunks_exact(size).zip((start..).step_by(size)) {
                let unused = self.unused_in_descriptor.iter();
                for bytes in unused.filter(|&bytes| !is_zero(&descriptor[bytes.clone()])) {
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
        let start = self.layout.offset(block).max(SUPERBLOCK_OFFSET);
        let at = |offset: usize| start + offset.to_u64();
        let reserved =
            at(offset_of!(RawSuperblock, s_reserved))..at(offset_of!(RawSuperblock, s_checksum));
        let rest_of_block = at(size_of::<RawSuperblock>())..self.layout.offset(block + 1);
        let copy: RawSuperblock = load(&self.device.read_up_to(start, size_of::<RawSuperblock>())?);
        for bytes in unused::in_superblock(&copy) {
            if !is_zero(&copy.as_bytes()[bytes.clone()]) {
                let field = at(bytes.start)..at(bytes.end);
                self.look(HidingPlace::Superblock, group, field)?;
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
        if let Some((offset, length, preview)) = data_in(device, bytes)? {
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
) -> Result<Vec<FileSlack>> {
    let search_batch = |found: &mut Vec<FileSlack>, batch, scratch: &mut Scratch| {
        let mut tails = Vec::new();
        image.read_batch(batch, scratch, &mut |rows| {
            tails.extend(slack_of(rows, layout).map(|bytes| (rows.number, bytes)));
        })?;
        for (inode, bytes) in tails {
            if let Some((offset, length, preview)) = data_in(device, bytes)? {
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

/// The offset, the length and a preview of the data among `bytes`, unless all are zeros.
fn data_in(device: &dyn Device, bytes: Range<u64>) -> io::Result<Option<(u64, u64, String)>> {
    let Some(data) = first_to_last_data(device, bytes)? else {
        return Ok(None);
    };
    let length = data.end - data.start;
    let start = device.read_up_to(data.start, PREVIEW.min(length.to_usize()))?;
    let show = |&byte: &u8| match byte {
        b' '..=b'~' => char::from(byte),
        _ => '.',
    };
    Ok(Some((data.start, length, start.iter().map(show).collect())))
}

/// The range from the first to the last of `bytes` that is not zero.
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
        let is_data = |&byte: &u8| byte != 0;
        let first = piece.iter().position(is_data).unwrap_or(0).to_u64();
        let last = piece.iter().rposition(is_data).unwrap_or(0).to_u64();
        let data_start = data.map_or(start + first, |earlier| earlier.start);
        data = Some(data_start..start + last + 1);
    }
    Ok(data)
}
