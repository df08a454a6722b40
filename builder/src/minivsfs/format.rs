//! Lays out an empty MiniVSFS image, and fills it.

use std::ops::RangeInclusive;

use fsaudit_formats::minivsfs::{self, BLOCK_SIZE, ROOT, RawInode, RawSuperblock};
use fsaudit_formats::rows::FileKind;
use fsaudit_formats::{Run, Unit};
use zerocopy::FromZeros;

use super::{BLOCK, ENTRY, INODE, Mini};
use crate::clock::Clock;
use crate::error::Result;
use crate::plan::Plan;
use crate::source::{Body, Tree};
use crate::{MkfsOptions, Owner};

const SIZES: RangeInclusive<u64> = 180 << 10..=4096 << 10;
const INODES: RangeInclusive<u64> = 128..=512;

pub(crate) fn build(tree: &Tree, options: &MkfsOptions, clock: Clock) -> Result<Plan> {
    let is_fixed = options
        .block_size
        .is_some_and(|size| size as usize != BLOCK_SIZE)
        || options
            .inode_size
            .is_some_and(|size| size as usize != INODE);
    if is_fixed
        || options.label.is_some()
        || options.uuid.is_some()
        || options.owner.is_some_and(|owner| owner != Owner::default())
        || !(options.with | options.without).is_empty()
    {
        refuse!(
            "MiniVSFS has fixed block and inode sizes, and no label, UUID, owners or features; leave those options out"
        );
    }
    let files: Vec<_> = tree[Tree::ROOT]
        .children()
        .into_iter()
        .flatten()
        .map(|(name, &id)| (name, &tree[id]))
        .collect();
    let inodes = options.inodes.map_or(
        (files.len() as u64 + 1).clamp(*INODES.start(), *INODES.end()),
        u64::from,
    );
    let table_blocks = (inodes * INODE as u64).div_ceil(BLOCK);
    let content = files.iter().map(|(_, node)| {
        if let Body::File(data) = &node.body {
            data.size.div_ceil(BLOCK)
        } else {
            0
        }
    });
    let needed = 3
        + table_blocks
        + ((files.len() + 2) * ENTRY).div_ceil(BLOCK_SIZE) as u64
        + content.sum::<u64>();
    let size = options.size.unwrap_or(
        needed
            .saturating_mul(BLOCK)
            .clamp(*SIZES.start(), *SIZES.end()),
    );
    if !SIZES.contains(&size) || !size.is_multiple_of(BLOCK) {
        refuse!(
            "the size is {} KiB, but must be a multiple of 4 from 180 to 4096",
            size >> 10
        );
    } else if !INODES.contains(&inodes) {
        refuse!("the inode count is {inodes}, but must be from 128 to 512");
    }

    let (now, data_region) = (u64::from(clock.seconds()), 3 + table_blocks);
    let superblock = RawSuperblock {
        magic: minivsfs::MAGIC.into(),
        version: 1.into(),
        block_size: (BLOCK as u32).into(),
        total_blocks: (size / BLOCK).into(),
        inode_count: inodes.into(),
        inode_bitmap_start: 1.into(),
        inode_bitmap_blocks: 1.into(),
        data_bitmap_start: 2.into(),
        data_bitmap_blocks: 1.into(),
        inode_table_start: 3.into(),
        inode_table_blocks: table_blocks.into(),
        data_region_start: data_region.into(),
        data_region_blocks: (size / BLOCK - data_region).into(),
        root_inode: ROOT.index().into(),
        ..RawSuperblock::new_zeroed()
    };
    let mut mini = Mini {
        plan: Plan::of_zeros(size, BLOCK as u32),
        superblock,
        now,
    };
    mini.plan.blank.push(Run::between(0, data_region));
    mini.create(RawInode {
        mode: minivsfs::DIRECTORY_MODE.into(),
        proj_id: options.project.into(),
        ..RawInode::new_zeroed()
    })?;
    for name in [&b"."[..], b".."] {
        mini.link(name, ROOT, FileKind::Directory)?;
    }
    for (name, node) in files {
        mini.add(name, node)?;
    }
    mini.finish()
}
