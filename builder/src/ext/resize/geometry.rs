//! The superblock of a file system that gets another count of blocks.

use fsaudit_formats::ext::{Decoded, EXT4_GOOD_OLD_REV, RawSuperblock};
use fsaudit_formats::rows::Features;
use fsaudit_formats::{Convert, Layout, high32, low32};

use crate::error::{Result, Uneditable, refuse_if};
use crate::ext::geometry::{BITMAPS_PER_GROUP, decode};

/// The sizes of groups stay, and so does the share of blocks that only root may use.
pub(super) fn resized(old: &Decoded, blocks: u64) -> Result<Decoded> {
    let layout = &old.layout;
    let per_group = u64::from(layout.blocks_per_group);
    let limit = |most_blocks: u64, why| {
        let most = layout.bytes_in(most_blocks);
        refuse_if(blocks > most_blocks, Uneditable::TooLarge { most, why })
    };
    if !layout.has(Features::BIT64) {
        limit(u32::MAX.into(), "it lacks the feature 64bit")?;
    }
    let most_groups = u64::from(u32::MAX / layout.inodes_per_group);
    let most = layout.first_data_block.0 + most_groups * per_group;
    limit(most, "the numbers of inodes have 32 bits")?;

    let groups = (blocks - layout.first_data_block.0).div_ceil(per_group);
    let groups = groups.to_u32();
    let share = u128::from(old.ext.reserved_blocks) * u128::from(blocks);
    let reserved = u64::try_from(share / u128::from(layout.blocks)).unwrap_or_default();
    let mut raw = old.raw;
    raw.s_inodes_count.set(groups * layout.inodes_per_group);
    raw.s_blocks_count_lo.set(low32(blocks));
    raw.s_r_blocks_count_lo.set(low32(reserved));
    if layout.has(Features::BIT64) {
        raw.s_blocks_count_hi.set(high32(blocks));
        raw.s_r_blocks_count_hi.set(high32(reserved));
    }
    if blocks != layout.blocks {
        // Linux works the overhead out again when it mounts.
        raw.s_overhead_clusters.set(0);
    }
    if groups != layout.group_count {
        set_descriptors(&mut raw, layout, groups)?;
        set_backups(&mut raw, layout, groups - 1);
    }
    // The resize inode's pointers have 32 bits.
    if high32(blocks) != 0 {
        raw.set_features(raw.features() - Features::RESIZE_INODE);
        raw.s_reserved_gdt_blocks.set(0);
    }
    decode(raw)
}

/// The table of descriptors takes its blocks from the reserved ones, and gives them back. Beyond
/// those it grows into what follows it. Only where it would crowd its group do further descriptors go
/// into meta groups, since some boot loaders cannot read those.
fn set_descriptors(raw: &mut RawSuperblock, old: &Layout, groups: u32) -> Result<()> {
    let needed = groups.div_ceil(old.descriptors_per_block());
    if old.has(Features::META_BG) {
        raw.s_first_meta_bg
            .set(raw.s_first_meta_bg.get().min(needed));
        return Ok(());
    }
    let present = old.descriptor_blocks() + u32::from(raw.s_reserved_gdt_blocks.get());
    if old.has(Features::RESIZE_INODE) {
        let reserved = u64::from(present.saturating_sub(needed)).min(old.pointers_per_block());
        raw.s_reserved_gdt_blocks.set(reserved.to_u16());
    }
    let per_group = u64::from(old.blocks_per_group);
    let room = per_group.saturating_sub(1 + BITMAPS_PER_GROUP + old.table_blocks());
    let room = room.min(per_group / 2).max(present.into());
    if u64::from(needed) <= room {
        return Ok(());
    }
    if raw.s_rev_level == EXT4_GOOD_OLD_REV {
        let most = old.bytes_in(room * u64::from(old.descriptors_per_block()) * per_group);
        let why = "revision 0 has no meta groups";
        return Err(Uneditable::TooLarge { most, why }.into());
    }
    raw.set_features((raw.features() | Features::META_BG) - Features::RESIZE_INODE);
    raw.s_first_meta_bg.set(present);
    Ok(())
}

/// With `sparse_super2`, the second backup stays in the last group. A file system that had too few
/// groups for two backups gets both.
fn set_backups(raw: &mut RawSuperblock, old: &Layout, last: u32) {
    let [first, second] = match old.group_count {
        ..3 => [1, last],
        _ => raw.s_backup_bgs.map(|group| group.get()),
    };
    if old.has(Features::SPARSE_SUPER2) {
        let ends = second != 0 || first >= last.max(1);
        let backups = [
            if first < last { first } else { 0 },
            if ends { last } else { 0 },
        ];
        raw.s_backup_bgs = backups.map(Into::into);
    }
}

/// The least count of blocks at which the last group holds its own metadata and one block more.
pub(super) fn fewest_blocks(layout: &Layout) -> u64 {
    let last = layout.last_group();
    let metadata =
        layout.header(last).reserved_gdt.end() + BITMAPS_PER_GROUP + layout.table_blocks();
    (metadata + 1).min(layout.group_span(last).end())
}
