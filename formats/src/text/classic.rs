//! Writes the CS111 CSV, byte for byte.

use std::io::Write;

use super::writer::{Form, Lines, Stream, WriteError, Written};
use crate::rows::{
    Dialect, EXT4_NDIR_BLOCKS, Edition, Features, FreeBlocks, FreeInodes, Indirect, InodeRows,
    Level, RowSink, RowSource, Volume,
};
use crate::{Convert, Limit, Pointer, ReadError};

/// More rows of free space than a file system of 32-bit numbers can have.
const FREE_ROW_LIMIT: u64 = 1 << 33;

/// What the classic dialect cannot describe.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BeyondClassic {
    /// Extents, inline data or clusters.
    #[error("the classic dialect cannot describe an image with {0}")]
    Features(Features),
    /// Another kind of file system.
    #[error("the classic dialect cannot describe MiniVSFS")]
    MiniVsfs,
}

impl BeyondClassic {
    /// Fails if [`write_classic`] would refuse `volume` for what it is.
    pub fn check(volume: &Volume) -> Result<(), Self> {
        let foreign = Features::EXTENT | Features::INLINE_DATA | Features::BIGALLOC;
        match &volume.ext {
            Some(ext) if ext.features.intersects(foreign) => {
                Err(Self::Features(ext.features & foreign))
            }
            _ if volume.mini.is_some() => Err(Self::MiniVsfs),
            _ => Ok(()),
        }
    }
}

/// Writes the rows of `source` that the classic dialect has.
pub fn write_classic(
    source: &dyn RowSource,
    edition: Edition,
    out: &mut dyn Write,
) -> Result<Written, WriteError> {
    let volume = source.volume();
    BeyondClassic::check(volume).map_err(|why| ReadError::Unsupported(why.to_string()))?;
    check_free_rows(volume).map_err(ReadError::from)?;

    let outs = &mut [out];
    let mut stream = Stream::new(source, Form::Dump(Dialect::Classic, edition), outs);
    if let Some(superblock) = &volume.superblock {
        stream.volume_rows([superblock.clone()])?;
        stream.volume_rows(volume.groups.iter().cloned())?;
        let (blocks, inodes) = (volume.free_blocks.units(), volume.free_inodes.units());
        stream.volume_rows(blocks.map(|first| FreeBlocks { first, count: 1 }))?;
        stream.volume_rows(inodes.map(|first| FreeInodes { first, count: 1 }))?;
        let block_size = superblock.block_size.into();
        stream.inode_rows(|rows, lines| write_inode(rows, block_size, edition, lines))?;
    }
    stream.finish()
}

/// Real bitmaps cannot list more than a unit for each bit of the image.
fn check_free_rows(volume: &Volume) -> Result<(), Limit> {
    let image_bytes = volume
        .header
        .as_ref()
        .map_or(u64::MAX, |header| header.image_bytes);
    let count = image_bytes.saturating_mul(8).min(FREE_ROW_LIMIT);
    let rows = volume
        .free_blocks
        .count()
        .saturating_add(volume.free_inodes.count());
    if rows > count {
        Err(Limit::ClassicRows { count })
    } else {
        Ok(())
    }
}

fn write_inode(rows: &InodeRows, block_size: u64, edition: Edition, lines: &mut Lines<'_>) {
    let Some(inode) = &rows.inode else { return };
    if inode.mode.0 == 0 || inode.links == 0 {
        return;
    }
    lines.row(inode, rows.number, &[]);

    // A directory block's entries come right after the row that names the block.
    let mut entries = rows.entries.iter().peekable();
    let mut write_entries_before = |logical: u64, lines: &mut Lines<'_>| {
        while let Some(entry) = entries.next_if(|entry| entry.offset / block_size < logical) {
            lines.row(entry, rows.number, &rows.store);
        }
    };
    write_entries_before(EXT4_NDIR_BLOCKS.to_u64(), lines);
    if inode.classic_pointers(edition) == 0 {
        return;
    }
    for row in rows.indirects.iter().flat_map(single_pointers) {
        lines.row(&row, rows.number, &[]);
        if row.level == Level::Single {
            write_entries_before(row.logical.0.saturating_add(1), lines);
        }
    }
}

/// The classic dialect has a row for each pointer of a run.
fn single_pointers(run: &Indirect) -> impl Iterator<Item = Indirect> {
    (0..=run.following).map(|step| Indirect {
        logical: run.logical + step.into(),
        target: Pointer(run.target.0.saturating_add(step.into())),
        following: 0,
        ..*run
    })
}
