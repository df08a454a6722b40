//! Turns one inode, and the blocks that it leads to, into rows.

mod attributes;
mod block_map;
mod directory;
mod extents;
mod reader;

use fsaudit_formats::ext::extent::RawHeader;
use fsaudit_formats::ext::inode_checksum::InodeChecksum;
use fsaudit_formats::ext::{EXT4_BAD_INO, EXT4_OS_HURD, RawInode};
use fsaudit_formats::rows::{
    Deleted, EXT4_IND_BLOCK, FileKind, InodeFlags, InodeRows, Part, Storage, Symlink, Translator,
};
use fsaudit_formats::{BlockNo, FileMap, InodeNo, LogicalBlock, Unit, load, until_nul};
use zerocopy::IntoBytes;
use zerocopy::little_endian::U16;

use crate::Result;

pub(super) use reader::{InodeReader, ReadAhead};
pub(crate) use reader::{inline_content, segments_of};

/// How much of an inode to read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scope {
    /// Everything, but of a deleted inode only that it was deleted.
    InUse,
    /// Everything, as far as a deleted inode's pointers survive.
    EvenDeleted,
    /// Only the inode's fields, its attributes, a link's target and a [short map](has_short_map),
    /// however large it is.
    Metadata,
}

/// Fills the reader's rows from `slot`, which is not blank.
pub(in crate::ext) fn gather(
    reader: &mut InodeReader<'_>,
    number: InodeNo,
    slot: &[u8],
    checksum: Option<InodeChecksum>,
    scope: Scope,
) -> Result<()> {
    let disk = reader.disk;
    let raw = &*RawInode::view(slot);
    reader.rows.reset(number);
    reader.generation = raw.i_generation.get();
    if let Some(InodeChecksum { stored, computed }) = checksum {
        reader.compare(Part::Inode, number.index(), stored, computed);
    }

    if raw.i_links_count == 0
        && number >= disk.layout.first_inode
        && !reader.orphans.contains(number)
    {
        if raw.i_mode != 0 || raw.i_dtime != 0 {
            reader.rows.deleted = Some(Deleted {
                mode: raw.mode(),
                size: raw.size(),
                dtime: raw.i_dtime.get(),
            });
        }
        if scope == Scope::InUse || raw.i_mode == 0 {
            return Ok(());
        }
    }

    let row = reader.rows.inode.get_or_insert_default();
    raw.describe(number, &disk.layout, row);
    let (kind, storage) = (row.kind(), row.storage);
    if disk.ext.creator == EXT4_OS_HURD {
        reinterpret_for_hurd(reader.rows, raw);
    }
    if scope != Scope::Metadata || kind == FileKind::Symlink || has_short_map(raw, storage) {
        read_map_and_content(reader, raw, slot, kind, storage)?;
    }
    attributes::read(reader, slot)?;
    if raw.flags().contains(InodeFlags::EA_INODE) && scope != Scope::Metadata {
        attributes::read_value_inode(reader, raw)?;
    }
    Ok(())
}

/// Whether `raw` is an ordinary file whose whole map lies in the inode.
pub(crate) fn has_short_map(raw: &RawInode, storage: Storage) -> bool {
    let is_short = match storage {
        Storage::Extents => load::<RawHeader>(raw.i_block.as_bytes()).eh_depth == 0,
        Storage::Blocks => raw.i_block[EXT4_IND_BLOCK..].iter().all(|&word| word == 0),
        Storage::Inline | Storage::None => true,
    };
    is_short && raw.mode().kind() == FileKind::File && !raw.flags().contains(InodeFlags::EA_INODE)
}

/// The Hurd has other uses for the fields that depend on the operating system.
fn reinterpret_for_hurd(rows: &mut InodeRows, raw: &RawInode) {
    if let Some(row) = &mut rows.inode {
        row.xattr_block = BlockNo(raw.i_file_acl_lo.get().into());
        row.ignored_sectors = 0;
    }
    if raw.i_osd1 != 0 {
        let block = BlockNo(raw.i_osd1.get().into());
        rows.translator = Some(Translator { block });
    }
}

#[inline]
fn read_map_and_content(
    reader: &mut InodeReader<'_>,
    raw: &RawInode,
    slot: &[u8],
    kind: FileKind,
    storage: Storage,
) -> Result<()> {
    match storage {
        Storage::Blocks => block_map::read(reader, raw)?,
        Storage::Extents => extents::read(reader, raw.i_block.as_bytes())?,
        Storage::Inline | Storage::None => {}
    }
    match kind {
        FileKind::Directory if storage == Storage::Inline => {
            directory::read_inline(reader, &inline_content(slot), raw.flags());
        }
        FileKind::Directory if reader.rows.number != EXT4_BAD_INO => {
            directory::read(reader, raw.flags())?
        }
        FileKind::Symlink => read_symlink(reader, raw, slot, storage)?,
        _ => {}
    }
    Ok(())
}

fn read_symlink(
    reader: &mut InodeReader<'_>,
    raw: &RawInode,
    slot: &[u8],
    storage: Storage,
) -> Result<()> {
    let flags = raw.flags();
    match storage {
        Storage::None => add_target(reader.rows, raw.i_block.as_bytes(), flags),
        Storage::Inline => add_target(reader.rows, &inline_content(slot), flags),
        Storage::Blocks | Storage::Extents => {
            let runs = FileMap::of(reader.rows, &reader.disk.layout);
            let block = runs.block(LogicalBlock(0)).unwrap_or(BlockNo::NONE);
            if let Some(stored) = reader.follow(Part::Symlink, block)? {
                add_target(reader.rows, &stored, flags);
            }
        }
    }
    Ok(())
}

/// `stored` starts with a link's target.
fn add_target(rows: &mut InodeRows, stored: &[u8], flags: InodeFlags) {
    let target = if flags.contains(InodeFlags::ENCRYPT) {
        // Ciphertext may hold zero bytes, so its length comes before it.
        let length = size_of::<U16>() + usize::from(load::<U16>(stored).get());
        &stored[..length.min(stored.len())]
    } else {
        until_nul(stored)
    };
    let target = rows.keep(target);
    rows.symlink = Some(Symlink { target });
}
