//! Reads a directory's entries.

use fsaudit_formats::ext::dirent::{HEADER_SIZE, Malformed, Record, SHORTEST_RECORD};
use fsaudit_formats::ext::htree::{RawCountLimit, RawKey, RawRootInfo};
use fsaudit_formats::ext::{dirent, htree};
use fsaudit_formats::rows::{
    Dirent, EntryType, Features, FileKind, Hex, HtreeKey, HtreeNode, HtreeRoot, Inode, InodeFlags,
    InodeRows, Part, Unreadable,
};
use fsaudit_formats::{Convert, EntryTarget, FileMap, LogicalBlock, load};
use zerocopy::little_endian::U32;

use super::reader::{InodeReader, ReadAhead};
use crate::Result;

const BYTES_PER_READ: u64 = 128 << 10;
/// After so many bad blocks, a directory is plainly mapped onto something else.
const GIVE_UP_AFTER: usize = 256;

#[inline(never)]
pub(super) fn read(reader: &mut InodeReader<'_>, flags: InodeFlags) -> Result<()> {
    let mut buffer = std::mem::take(reader.buffer);
    let mut read_ahead = std::mem::take(&mut reader.read_ahead);
    let result = read_blocks(reader, flags, &mut buffer, &mut read_ahead);
    *reader.buffer = buffer;
    reader.read_ahead = read_ahead;
    reader.rows.sort();
    result
}

fn read_blocks(
    reader: &mut InodeReader<'_>,
    flags: InodeFlags,
    buffer: &mut Vec<u8>,
    read_ahead: &mut ReadAhead,
) -> Result<()> {
    let disk = reader.disk;
    let layout = &disk.layout;
    // A map that repeats blocks cannot make a directory larger than the image.
    let mut blocks_left = disk.present_blocks;
    for (start, run) in FileMap::of(reader.rows, layout).runs() {
        for blocks in run.pieces(BYTES_PER_READ / layout.block_bytes()) {
            let first = start + (blocks.start() - run.start());
            let offset = layout.bytes_in(first.0);
            if reader.rows.unreadable.len() >= GIVE_UP_AFTER || blocks_left < blocks.len() {
                let cause = "too much before it is malformed, so the rest is not read";
                reader.note_unreadable(Part::Directory, offset, cause);
                return Ok(());
            }
            blocks_left -= blocks.len();
            reader.count_read(layout.bytes_in(blocks.len()))?;

            let bytes = match blocks.len() {
                1 => read_ahead.block(disk, blocks.first())?,
                count => disk.read(blocks.first(), count, buffer)?,
            };
            for (logical, block) in (first.0..).zip(bytes.chunks(layout.block_len())) {
                read_block(reader, logical, block, flags);
            }
            let present = bytes.len().to_u64();
            if present < layout.bytes_in(blocks.len()) {
                reader.note_unreadable(Part::Directory, offset + present, Unreadable::PAST_THE_END);
                break;
            }
        }
    }
    Ok(())
}

fn read_block(reader: &mut InodeReader<'_>, logical: u64, block: &[u8], flags: InodeFlags) {
    let start = reader.disk.layout.bytes_in(logical);
    let is_indexed =
        flags.contains(InodeFlags::INDEX) && reader.disk.layout.has(Features::DIR_INDEX);
    let is_node = is_indexed && read_if_node(reader, LogicalBlock(logical), block);
    // An index node has a checksum of its own kind.
    let Some(seed) = reader.seed().filter(|_| !is_node) else {
        read_records(reader, block, start, flags);
        return;
    };
    if let Some(checksum) = dirent::checksum(seed, block) {
        let before_tail = &block[..block.len() - dirent::TAIL_SIZE];
        read_records(reader, before_tail, start, flags);
        reader.verify(Part::Directory, start, block, checksum);
        return;
    }
    let is_well_formed = read_records(reader, block, start, flags);
    if is_well_formed {
        reader.note_unreadable(Part::DirectoryTail, start, "the block has no such record");
    }
}

/// Reads the records of `area`, which starts at byte `start` of the directory. Says whether all
/// were well formed.
fn read_records(reader: &mut InodeReader<'_>, area: &[u8], start: u64, flags: InodeFlags) -> bool {
    let stores_hashes = flags.contains(InodeFlags::ENCRYPT | InodeFlags::CASEFOLD);
    for record in dirent::records(area, reader.disk.layout.block_len()) {
        match record {
            Ok(record) if record.raw.inode == 0 => {}
            Ok(record) => add_entry(reader.rows, &record, start, stores_hashes),
            Err(Malformed { offset, fault }) => {
                reader.note_unreadable(Part::Directory, start + offset.to_u64(), fault);
                return false;
            }
        }
    }
    true
}

#[inline]
fn add_entry(rows: &mut InodeRows, record: &Record<'_>, start: u64, stores_hashes: bool) {
    let name = record.name();
    let is_dot = dirent::is_dot(name);
    let hash = if stores_hashes && !is_dot {
        load::<U32>(record.slack()).get()
    } else {
        0
    };
    let entry = Dirent {
        offset: start + record.offset.to_u64(),
        target: EntryTarget(record.raw.inode.get().into()),
        record_length: record.bytes.len().to_u32(),
        name_length: record.raw.name_len.into(),
        name: rows.keep(name),
        entry_type: EntryType(record.raw.file_type),
        unterminated: is_dot && record.bytes[HEADER_SIZE + name.len()] != 0,
        hash: Hex(hash),
    };
    rows.entries.push(entry);
}

/// The content starts with the parent's number in place of `.` and `..`. Its parts in the pointer
/// words and in the attribute have separate chains of records.
pub(super) fn read_inline(reader: &mut InodeReader<'_>, content: &[u8], flags: InodeFlags) {
    let (pointer_words, attribute) = content.split_at(Inode::POINTER_BYTES.to_usize());
    let (parent, records) = pointer_words.split_at(size_of::<U32>());
    let parent = EntryTarget(load::<U32>(parent).get().into());
    let dots: [(&[u8], _); 2] = [(b".", reader.rows.number.into()), (b"..", parent)];

    let mut offset = 0;
    for (name, target) in dots {
        let entry = Dirent {
            offset,
            target,
            record_length: SHORTEST_RECORD.into(),
            name_length: name.len().to_u16(),
            name: reader.rows.keep(name),
            entry_type: reader.disk.layout.entry_type(FileKind::Directory),
            ..Dirent::default()
        };
        reader.rows.entries.push(entry);
        offset += u64::from(SHORTEST_RECORD);
    }
    read_records(reader, records, offset, flags);
    read_records(reader, attribute, offset + records.len().to_u64(), flags);
}

/// Reads a block of an indexed directory as a node, and says whether it is one.
fn read_if_node(reader: &mut InodeReader<'_>, logical: LogicalBlock, block: &[u8]) -> bool {
    let is_node = if logical == htree::ROOT {
        let info: RawRootInfo = load(&block[htree::INFO_AT..]);
        reader.rows.htree = Some(root_row(&info));
        info.reserved_zero == 0 && info.info_length == htree::INFO_LENGTH
    } else {
        htree::is_node(&reader.disk.layout, logical, block)
    };
    if is_node {
        read_node(reader, logical, block);
    }
    is_node
}

fn root_row(info: &RawRootInfo) -> HtreeRoot {
    HtreeRoot {
        reserved: Hex(info.reserved_zero.get()),
        hash_version: info.hash_version,
        info_length: info.info_length,
        levels: info.indirect_levels,
        flags: Hex(info.unused_flags.into()),
    }
}

fn read_node(reader: &mut InodeReader<'_>, node: LogicalBlock, block: &[u8]) {
    let keys_at = htree::keys_at(node);
    let stated: RawCountLimit = load(&block[keys_at..]);
    let limit = stated.limit.get();
    let count = stated.count.get();
    reader
        .rows
        .htree_nodes
        .push(HtreeNode { node, limit, count });

    let keys = block[keys_at..]
        .chunks_exact(htree::KEY_SIZE)
        .map(load::<RawKey>);
    for (slot, key) in (0..count.min(limit)).zip(keys) {
        // The count and the limit lie where the first hash would.
        let hash = Hex(if slot == 0 { 0 } else { key.hash.get() });
        let child = LogicalBlock((key.block.get() & htree::BLOCK_MASK).into());
        reader.rows.htree_keys.push(HtreeKey {
            node,
            slot,
            hash,
            child,
        });
    }
    let seed = reader.seed();
    if let Some(checksum) = seed.and_then(|seed| htree::checksum(seed, block, keys_at)) {
        let offset = reader.disk.layout.bytes_in(node.0);
        reader.verify(Part::Htree, offset, block, checksum);
    }
}
