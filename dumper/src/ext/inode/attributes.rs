//! Reads extended attributes: in the inode, in a block, and in inodes of their own.

use std::io;

use fsaudit_formats::ext::xattr::{
    EXT4_XATTR_INDEX_ENCRYPTION, EXT4_XATTR_MAGIC, EXT4_XATTR_SIZE_MAX, RawBlockHeader,
    StoredAttribute,
};
use fsaudit_formats::ext::{RawInode, xattr};
use fsaudit_formats::rows::{Blob, EaInode, Hex, Part, Xattr, XattrBlock, XattrPlace};
use fsaudit_formats::{BlockNo, Convert, FileMap, InodeNo, join64, load, read_segments};

use super::reader::{InodeReader, segments_of};
use crate::Result;

/// To hash so many bytes counts as much as to read one.
const HASHED_PER_READ_BYTE: u64 = 16;

#[inline]
pub(super) fn read(reader: &mut InodeReader<'_>, slot: &[u8]) -> Result<()> {
    if let Some(area) = xattr::inode_area(slot) {
        read_area(reader, area, None)?;
    }
    let inode = reader.rows.inode.as_ref();
    let block = inode.map_or(BlockNo::NONE, |inode| inode.xattr_block);
    if block != BlockNo::NONE {
        read_block(reader, block)?;
    }
    Ok(())
}

fn read_block(reader: &mut InodeReader<'_>, block: BlockNo) -> Result<()> {
    // One block may rightly serve a thousand inodes.
    let Some(bytes) = reader.follow_uncounted(Part::XattrBlock, block)? else {
        return Ok(());
    };
    let header: RawBlockHeader = load(&bytes);
    reader.rows.xattr_block = Some(XattrBlock {
        magic: Hex(header.h_magic.get()),
        references: header.h_refcount.get(),
        blocks: header.h_blocks.get(),
    });
    if header.h_magic != EXT4_XATTR_MAGIC {
        return Ok(());
    }
    if let Some(seed) = reader.disk.checksums {
        let checksum = xattr::checksum(seed, block, &bytes);
        reader.verify(Part::XattrBlock, block.0, &bytes, checksum);
    }
    read_area(reader, &bytes, Some(block))
}

/// Reads the entries of `block`, or without one, those in the inode.
fn read_area(reader: &mut InodeReader<'_>, area: &[u8], block: Option<BlockNo>) -> Result<()> {
    let (place, part, location) = match block {
        Some(block) => (XattrPlace::Block, Part::XattrBlock, block.0),
        None => (XattrPlace::Inode, Part::InodeXattrs, 0),
    };
    for entry in xattr::entries(area, xattr::first_entry(place)) {
        match entry {
            Ok(entry) => add_entry(reader, &entry, place)?,
            Err(overrun) => reader.note_unreadable(part, location, overrun),
        }
    }
    Ok(())
}

/// What an entry needs to know of the inode that holds its value.
struct ValueInode {
    /// The value's hash, which is kept in place of the access time, and is hashed in place of the
    /// value.
    value_hash: [u8; 4],
    /// Early versions named the owner instead.
    points_back: bool,
}

#[inline(never)]
fn read_holder(reader: &InodeReader<'_>, inode: InodeNo) -> io::Result<Option<ValueInode>> {
    let Some(slot) = reader.tables.slot(reader.disk, inode)? else {
        return Ok(None);
    };
    let raw = RawInode::from_slot(&slot);
    Ok(Some(ValueInode {
        value_hash: raw.i_atime.to_bytes(),
        points_back: raw.i_mtime == reader.rows.number.0 && raw.i_generation == reader.generation,
    }))
}

fn add_entry(
    reader: &mut InodeReader<'_>,
    entry: &StoredAttribute<'_>,
    place: XattrPlace,
) -> Result<()> {
    let raw = entry.raw;
    let value_inode = InodeNo(raw.e_value_inum.get());
    let holder = match value_inode {
        InodeNo::NONE => None,
        inode => read_holder(reader, inode)?,
    };
    let hashed = match &holder {
        Some(holder) => &holder.value_hash,
        None => entry.padded_value.unwrap_or_default(),
    };
    let unsigned_hash = xattr::hash(entry.name, hashed, false);
    let signed_hash = match entry.name.is_ascii() {
        true => unsigned_hash,
        false => xattr::hash(entry.name, hashed, true),
    };
    let is_metadata =
        xattr::is_acl(raw.e_name_index) || raw.e_name_index == EXT4_XATTR_INDEX_ENCRYPTION;
    let dumped_value = entry.value().filter(|_| is_metadata).unwrap_or_default();

    let row = Xattr {
        place,
        offset: entry.offset.to_u32(),
        prefix: raw.e_name_index,
        name: reader.rows.keep(entry.name),
        value_offset: raw.e_value_offs.get(),
        value_size: raw.e_value_size.get(),
        value_inode,
        legacy: holder.as_ref().is_some_and(|holder| holder.points_back),
        hash: Hex(raw.e_hash.get()),
        unsigned_hash: Hex(unsigned_hash),
        signed_hash: Hex(signed_hash),
        value: Blob(reader.rows.keep(dumped_value)),
    };
    reader.rows.xattrs.push(row);
    // Entries whose values overlap could otherwise hash and keep the same bytes thousands of times.
    Ok(reader.count_read(hashed.len().to_u64() / HASHED_PER_READ_BYTE)?)
}

/// An inode that holds a value keeps a count of its users in `i_ctime` and `i_osd1`, and a
/// checksum of the value in `i_atime`. Early versions kept real times there.
pub(super) fn read_value_inode(reader: &mut InodeReader<'_>, raw: &RawInode) -> Result<()> {
    let legacy = raw.i_ctime == raw.i_atime && raw.i_ctime != 0;
    let references = join64(raw.i_osd1, raw.i_ctime);
    reader.rows.ea_inode = Some(EaInode { references, legacy });

    let disk = reader.disk;
    let runs = FileMap::of(reader.rows, &disk.layout);
    let is_present = runs.runs().all(|(_, it)| it.end() <= disk.present_blocks);
    if legacy || !is_present || raw.size() > EXT4_XATTR_SIZE_MAX {
        return Ok(());
    }
    reader.count_read(raw.size())?;
    let mut value = vec![0; raw.size().to_usize()];
    let device = disk.device.unmetered();
    let segments = segments_of(&runs, &disk.layout, device, raw.size());
    let read = |at: &u64, skipped, part: &mut [u8]| device.read_at(at + skipped, part);
    read_segments(&segments, 0, &mut value, read)?;
    let computed = disk.raw.seed().of(&value);
    reader.compare(Part::EaValue, 0, raw.i_atime.get(), computed);
    Ok(())
}
