//! Builds and edits MiniVSFS.

mod editor;

use std::ops::RangeInclusive;

use fsaudit_formats::minivsfs::{
    BLOCK_BYTES, DATA_BITMAP_START, INODE_BITMAP_START, INODE_BYTES, INODE_TABLE_START, ROOT,
    RawInode, RawSuperblock,
};
use fsaudit_formats::rows::FileKind;
use fsaudit_formats::{Convert, Overlay, Run, Unit, minivsfs};
use fsaudit_tree::{Body, Owner, Tree};
use zerocopy::FromZeros;

use crate::error::{BadOptions, Result, refuse_if};
use crate::{Clock, MkfsOptions, Plan};

pub use editor::{MiniEditor, NAME_LIMIT};

/// What the format allows.
const SIZES: RangeInclusive<u64> = 180 << 10..=4096 << 10;
const INODES: RangeInclusive<u64> = 128..=512;
const DOTS: [&[u8]; 2] = [b".", b".."];

pub fn build(tree: &Tree, options: &MkfsOptions, clock: Clock) -> Result<Plan> {
    refuse_if(has_foreign_options(options), BadOptions::NotForMiniVsfs)?;
    let files: Vec<_> = tree.root().children().into_iter().flatten().collect();
    let with_root = files.len().to_u64() + 1;
    let inodes = options.inodes.map_or(clamp(with_root, INODES), u64::from);
    let data_region_start = INODE_TABLE_START + minivsfs::table_blocks(inodes);
    let mut needed = data_region_start + minivsfs::root_blocks(DOTS.len() + files.len());
    for &(_, &file) in &files {
        if let Body::File(data) = tree[file].body() {
            needed += data.size().div_ceil(BLOCK_BYTES);
        }
    }
    needed = needed.saturating_add(options.extra_space.div_ceil(BLOCK_BYTES));
    let fitting = clamp(needed.saturating_mul(BLOCK_BYTES), SIZES);
    let size = options.size.unwrap_or(fitting);
    if !SIZES.contains(&size) || !size.is_multiple_of(BLOCK_BYTES) {
        return Err(BadOptions::MiniVsfsSize(size).into());
    }
    if !INODES.contains(&inodes) {
        return Err(BadOptions::MiniVsfsInodes(inodes).into());
    }

    let mut plan = Plan::from(Overlay::over_zeros(size, BLOCK_BYTES.to_u32()));
    plan.data.blank.push(Run::between(0, data_region_start));
    let mut editor = MiniEditor::new(plan, superblock(size / BLOCK_BYTES, inodes), clock);
    editor.create(RawInode {
        mode: minivsfs::DIRECTORY_MODE.into(),
        proj_id: options.project.into(),
        ..RawInode::new_zeroed()
    })?;
    for name in DOTS {
        editor.link(name, ROOT, FileKind::Directory)?;
    }
    for (name, &file) in files {
        editor.add(name, &tree[file])?;
    }
    Ok(editor.finish()?.plan)
}

fn clamp(value: u64, range: RangeInclusive<u64>) -> u64 {
    value.clamp(*range.start(), *range.end())
}

fn has_foreign_options(options: &MkfsOptions) -> bool {
    options.block_size.map_or(BLOCK_BYTES, u64::from) != BLOCK_BYTES
        || options.inode_size.map_or(INODE_BYTES, u64::from) != INODE_BYTES
        || options.reserved_percent.unwrap_or(0.0) != 0.0
        || options.label.is_some()
        || options.uuid.is_some()
        || options.owner.is_some_and(|owner| owner != Owner::default())
        || !(options.with | options.without).is_empty()
}

fn superblock(blocks: u64, inodes: u64) -> RawSuperblock {
    let table_blocks = minivsfs::table_blocks(inodes);
    let data_region_start = INODE_TABLE_START + table_blocks;
    RawSuperblock {
        magic: minivsfs::MAGIC.into(),
        version: minivsfs::VERSION.into(),
        block_size: BLOCK_BYTES.to_u32().into(),
        total_blocks: blocks.into(),
        inode_count: inodes.into(),
        inode_bitmap_start: INODE_BITMAP_START.into(),
        inode_bitmap_blocks: 1.into(),
        data_bitmap_start: DATA_BITMAP_START.into(),
        data_bitmap_blocks: 1.into(),
        inode_table_start: INODE_TABLE_START.into(),
        inode_table_blocks: table_blocks.into(),
        data_region_start: data_region_start.into(),
        data_region_blocks: (blocks - data_region_start).into(),
        root_inode: ROOT.index().into(),
        ..RawSuperblock::new_zeroed()
    }
}
