//! The superblock of MiniVSFS, and the length of its image.

use fsaudit_auditor::facts::{
    BigEndian, ImageLength, MiniChecksum, MiniFieldName, MiniLayoutWrong, MiniMagicWrong,
};
use fsaudit_formats::minivsfs::{
    BLOCK_BYTES, BLOCK_SIZE, DIRECTORY_MODE, INODE_BYTES, INODE_TABLE_START, MAGIC, RawEntry,
    RawInode, RawSuperblock,
};
use fsaudit_formats::{BlockNo, Convert, Device, is_zero, load, minivsfs, store, update};
use zerocopy::IntoBytes;

use crate::error::Result;
use crate::repair::flip::FlipSearch;
use crate::repair::state::{StagePlan, State};
use crate::repair::step::Step;

const SUPERBLOCK: BlockNo = BlockNo(0);
/// The format's largest image.
const MOST_BLOCKS: u64 = 1024;

/// The widths of a structure's fields, each with how often it repeats.
type Widths = &'static [(usize, usize)];
const SUPERBLOCK_WIDTHS: Widths = &[(4, 3), (8, 12), (4, 2)];
const INODE_WIDTHS: Widths = &[(2, 2), (4, 2), (8, 4), (4, 17), (8, 2)];
const ENTRY_WIDTHS: Widths = &[(4, 1)];

fn has_right_checksum(block: &[u8]) -> bool {
    load::<RawSuperblock>(block).checksum == minivsfs::superblock_checksum(&load(block))
}

fn write(draft: &mut StagePlan, mut raw: RawSuperblock) -> Result<()> {
    let block = draft.overlay.block(SUPERBLOCK)?;
    store(block, &raw);
    raw.checksum
        .set(minivsfs::superblock_checksum(&load(block)));
    store(block, &raw);
    Ok(())
}

pub(super) fn undo_flip(state: &State) -> Result<StagePlan> {
    let mut draft = state.draft(BLOCK_BYTES.to_u32());
    for (finding, _) in state.each::<MiniChecksum>() {
        let block = draft.overlay.block(SUPERBLOCK)?;
        if let Some(flip) = FlipSearch::new().only(block, has_right_checksum) {
            let step = flip.undo(block, 0, "the superblock", finding);
            draft.steps.add(step);
        }
    }
    Ok(draft)
}

fn reverse_fields(mut bytes: &mut [u8], widths: Widths) {
    for &(width, count) in widths {
        let (fields, rest) = bytes.split_at_mut(width * count);
        fields.chunks_mut(width).for_each(<[u8]>::reverse);
        bytes = rest;
    }
}

/// The root's mode shows whether the inodes are big-endian too, and its `.` whether the entries are.
pub(super) fn swap_bytes(state: &State) -> Result<StagePlan> {
    let mut draft = state.draft(BLOCK_BYTES.to_u32());
    let Some((finding, _)) = state.first::<BigEndian>() else {
        return Ok(draft);
    };
    let mut raw: RawSuperblock = load(&draft.overlay.read(SUPERBLOCK)?);
    reverse_fields(raw.as_mut_bytes(), SUPERBLOCK_WIDTHS);
    write(&mut draft, raw)?;
    let step = |what| Step::restored(finding).change(what, "big-endian", "little-endian");
    draft.steps.add(step("the superblock"));

    let root: RawInode = load(&draft.overlay.read(BlockNo(INODE_TABLE_START))?);
    if root.mode == DIRECTORY_MODE.swap_bytes() {
        let length = minivsfs::table_blocks(raw.inode_count.get()).min(MOST_BLOCKS);
        for block in INODE_TABLE_START..INODE_TABLE_START + length {
            let bytes = draft.overlay.block(BlockNo(block))?;
            let slots = bytes.chunks_mut(size_of::<RawInode>());
            for slot in slots.filter(|slot| !is_zero(slot)) {
                reverse_fields(slot, INODE_WIDTHS);
                update(slot, |raw: &mut RawInode| {
                    raw.inode_crc.set(raw.computed_checksum().into())
                });
            }
        }
        draft.steps.add(step("the inodes"));
    }
    let root: RawInode = load(&draft.overlay.read(BlockNo(INODE_TABLE_START))?);
    let blocks = root.direct.map(|pointer| BlockNo(pointer.get().into()));
    let is_possible = |block: &BlockNo| (1..MOST_BLOCKS).contains(&block.0);
    let mut blocks = blocks.into_iter().filter(is_possible).peekable();
    if let Some(&first) = blocks.peek()
        && load::<RawEntry>(&draft.overlay.read(first)?).inode_no == minivsfs::ROOT.0.swap_bytes()
    {
        for block in blocks {
            let bytes = draft.overlay.block(block)?;
            for record in bytes.chunks_mut(size_of::<RawEntry>()) {
                reverse_fields(record, ENTRY_WIDTHS);
            }
        }
        draft.steps.add(step("the entries"));
    }
    Ok(draft)
}

/// Nothing is moved, so a field that says where something lies is left as it is.
pub(super) fn mend_fields(state: &State) -> Result<StagePlan> {
    let mut draft = state.draft(BLOCK_BYTES.to_u32());
    let old: RawSuperblock = load(&draft.overlay.read(SUPERBLOCK)?);
    let mut raw = old;
    for (finding, facts) in state.each::<MiniMagicWrong>() {
        raw.magic.set(MAGIC);
        let new = format!("{MAGIC:#x}");
        draft.log(Step::restored(finding), "magic", facts.magic, new);
    }
    let data_start = raw.data_region_start.get();
    let table_blocks = data_start.saturating_sub(INODE_TABLE_START);
    let mut wrong = state.each::<MiniLayoutWrong>();
    if let Some((finding, _)) = wrong.find(|(_, it)| it.field == MiniFieldName::DataRegionStart) {
        if (1..MOST_BLOCKS).contains(&table_blocks) && raw.inode_table_blocks == table_blocks {
            raw.inode_count
                .set(table_blocks * (BLOCK_BYTES / INODE_BYTES));
            let step = Step::recomputed(finding).because("so many fit before the data region");
            draft.log(step, "inode_count", old.inode_count, raw.inode_count);
        }
    } else {
        for (finding, facts) in state.each::<MiniLayoutWrong>() {
            if set_field(&mut raw, facts).is_some() {
                let step = Step::recomputed(finding);
                draft.log(step, facts.field, facts.value, facts.expected);
            }
        }
    }
    if raw == old {
        mend_length(state, &mut raw, &mut draft)?;
    }
    if raw != old {
        write(&mut draft, raw)?;
    }
    Ok(draft)
}

fn set_field(raw: &mut RawSuperblock, facts: &MiniLayoutWrong) -> Option<()> {
    use MiniFieldName::*;
    let value = facts.expected;
    match facts.field {
        Version => raw.version.set(value.to_u32()),
        BlockSize => raw.block_size.set(value.to_u32()),
        InodeBitmapBlocks => raw.inode_bitmap_blocks.set(value),
        DataBitmapBlocks => raw.data_bitmap_blocks.set(value),
        InodeTableBlocks => raw.inode_table_blocks.set(value),
        DataRegionBlocks => raw.data_region_blocks.set(value),
        RootInode => raw.root_inode.set(value),
        Flags => raw.flags.set(value.to_u32()),
        _ => return None,
    }
    Some(())
}

/// A long image keeps its blocks, and a short one gets zeros if nothing in use is missing.
fn mend_length(state: &State, raw: &mut RawSuperblock, draft: &mut StagePlan) -> Result<()> {
    let has_superblock = state.volume().superblock.is_some();
    let Some((finding, facts)) = state.first::<ImageLength>().filter(|_| has_superblock) else {
        return Ok(());
    };
    let present = facts.actual / BLOCK_BYTES;
    let step = Step::recomputed(finding);
    let is_long = facts.actual > facts.expected;
    if is_long && facts.actual.is_multiple_of(BLOCK_BYTES) && present <= MOST_BLOCKS {
        draft.log(step, "total_blocks", raw.total_blocks, present);
        raw.total_blocks.set(present);
        raw.data_region_blocks
            .set(present - raw.data_region_start.get());
        return Ok(());
    }
    let is_harmless = match facts.actual.checked_sub(facts.expected) {
        Some(surplus) => {
            surplus < BLOCK_BYTES && is_zero(&state.overlay.read_up_to(facts.expected, BLOCK_SIZE)?)
        }
        None => state.usage()?.blocks.runs().all(|it| it.end() <= present),
    };
    if is_harmless && state.may_resize() {
        draft.size = Some(facts.expected);
        draft.log(step, "the image's length", facts.actual, facts.expected);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_widths_cover_their_structures() {
        let size = |widths: Widths| {
            widths
                .iter()
                .map(|(width, count)| width * count)
                .sum::<usize>()
        };
        assert_eq!(size(SUPERBLOCK_WIDTHS), size_of::<RawSuperblock>());
        assert_eq!(size(INODE_WIDTHS), size_of::<RawInode>());
    }
}
