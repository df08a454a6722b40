//! Walks the indirect blocks of an inode.

use foldhash::HashSet;
use fsaudit_formats::ext::RawInode;
use fsaudit_formats::rows::{EXT4_IND_BLOCK, EXT4_N_BLOCKS, Indirect, Level, Part};
use fsaudit_formats::{BlockNo, Limit, LogicalBlock, Pointer, words};

use super::reader::InodeReader;
use crate::Result;

/// On ext2s a block is followed once per path, so a few blocks can stand for billions of rows.
const SHARED_ROW_LIMIT: usize = 1 << 22;

pub(super) fn read(reader: &mut InodeReader<'_>, raw: &RawInode) -> Result<()> {
    let mut seen = HashSet::default();
    for slot in EXT4_IND_BLOCK..EXT4_N_BLOCKS {
        let block = BlockNo(raw.i_block[slot].get().into());
        if block != BlockNo::NONE {
            let (level, logical) = Level::of_slot(slot, reader.disk.layout.pointers_per_block());
            walk(reader, block, level, logical, &mut seen)?;
        }
    }
    Ok(())
}

fn walk(
    reader: &mut InodeReader<'_>,
    block: BlockNo,
    level: Level,
    start: LogicalBlock,
    seen: &mut HashSet<BlockNo>,
) -> Result<()> {
    if !seen.insert(block) {
        return Ok(());
    }
    let Some(bytes) = reader.follow(Part::MapBlock, block)? else {
        return Ok(());
    };
    let span = level.below().span(reader.disk.layout.pointers_per_block());
    for (slot, target) in (0..).zip(words(&bytes)) {
        if target == 0 {
            continue;
        }
        let logical = start + slot * span;
        let row = Indirect {
            level,
            logical,
            holder: block.into(),
            target: Pointer(target.into()),
            following: 0,
        };
        match reader.rows.indirects.last_mut() {
            Some(last) if continues(last, &row) => last.following += 1,
            _ => reader.rows.indirects.push(row),
        }
        if level != Level::Single {
            walk(reader, BlockNo(target.into()), level.below(), logical, seen)?;
        }
    }
    if reader.disk.is_ext2s {
        // Only a block on the way to itself is not followed again.
        seen.remove(&block);
        if reader.rows.indirects.len() > SHARED_ROW_LIMIT {
            let (inode, count) = (reader.rows.number, SHARED_ROW_LIMIT);
            return Err(Limit::SharedRuns { inode, count }.into());
        }
    }
    Ok(())
}

/// Whether `next` is the following slot of the same block, and points to the following data block.
fn continues(run: &Indirect, next: &Indirect) -> bool {
    let are_data = run.level == Level::Single && next.level == Level::Single;
    are_data
        && next.holder == run.holder
        && next.logical == run.logical + run.count()
        && next.target.0 == run.target.0 + run.count().cast_signed()
}
