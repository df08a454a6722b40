//! Writes the CS111 CSV, byte for byte.

use std::io::Write;

use super::sheet::Lines;
use super::write::Stream;
use super::{WriteError, Written};
use crate::Pointer;
use crate::rows::{
    Dialect, Features, FileKind, FreeBlocks, FreeInodes, Indirect, InodeRows, Level, ReadError,
    RowSource, Volume,
};

/// The course changed what a symbolic link's row holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Edition {
    /// All 15 pointers if the target is in a block, else none.
    #[default]
    Current,
    /// The first pointer word only, even when it is text.
    Year2017,
}

/// Writes the rows of `source` that the classic dialect has.
pub fn write_classic(
    source: &dyn RowSource,
    edition: Edition,
    out: &mut (dyn Write + Send),
) -> Result<Written, WriteError> {
    let volume = source.volume();
    if let Some(what) = beyond_classic(volume) {
        let advice = "use `fsaudit dump` without --classic for the full dialect";
        return Err(ReadError::Unsupported(format!(
            "the classic dialect cannot describe {what}; {advice}"
        ))
        .into());
    }
    // Real bitmaps cannot list more than a unit for each bit of the image.
    let most = volume
        .header
        .as_ref()
        .map_or(u64::MAX, |header| header.image_bytes.saturating_mul(8))
        .min(1 << 33);
    if volume
        .free_blocks
        .count()
        .saturating_add(volume.free_inodes.count())
        > most
    {
        return Err(ReadError::Unsupported(format!(
            "its free lists pass the limit of {most} rows; use the full dialect"
        ))
        .into());
    }
    let mut stream = Stream::new(source, Dialect::Classic, out);
    let Some(superblock) = &volume.superblock else {
        return stream.finish();
    };

    stream.volume_rows(|lines| {
        lines.row(superblock);
        volume.groups.iter().for_each(|group| lines.row(group));
    })?;
    for first in volume.free_blocks.units() {
        stream.volume_rows(|lines| lines.row(&FreeBlocks { first, count: 1 }))?;
    }
    for first in volume.free_inodes.units() {
        stream.volume_rows(|lines| lines.row(&FreeInodes { first, count: 1 }))?;
    }
    stream.inode_rows(|rows, lines| {
        write_inode(rows, superblock.block_size.into(), edition, lines)
    })?;
    stream.finish()
}

fn beyond_classic(volume: &Volume) -> Option<String> {
    let foreign = Features::EXTENT | Features::INLINE_DATA | Features::BIGALLOC;
    match volume.ext.as_ref().map(|ext| ext.features & foreign) {
        Some(features) if !features.is_empty() => Some(format!("an image with {features}")),
        _ => volume.mini.as_ref().map(|_| "MiniVSFS".to_owned()),
    }
}

fn write_inode(rows: &InodeRows, block_size: u64, edition: Edition, lines: &mut Lines<'_>) {
    let Some(inode) = rows
        .inode
        .as_ref()
        .filter(|inode| inode.mode.0 != 0 && inode.links != 0)
    else {
        return;
    };
    let pointers = match edition {
        Edition::Year2017 if inode.kind() == FileKind::Symlink => 1,
        _ if inode.has_classic_pointers() => inode.pointers.len(),
        _ => 0,
    };
    lines.row_with(inode, |inode, line| inode.write_classic(line, pointers));

    // A directory block's entries come right after the row that names the block.
    let mut entries = rows.entries.iter().peekable();
    let mut entries_before = |logical: u64, lines: &mut Lines<'_>| {
        while let Some(entry) = entries.next_if(|entry| entry.offset / block_size < logical) {
            lines.row(entry);
        }
    };
    entries_before(12, lines);
    for run in rows.indirects.iter().filter(|_| pointers != 0) {
        for step in 0..=run.following {
            let target = Pointer(run.target.0.saturating_add(step.into()));
            let row = Indirect {
                logical: run.logical + step.into(),
                target,
                following: 0,
                ..*run
            };
            lines.row(&row);
            if row.level == Level::Single {
                entries_before(row.logical.0.saturating_add(1), lines);
            }
        }
    }
}
