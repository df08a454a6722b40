//! Faults in bitmaps, counts and counters.

use fsaudit_formats::ext::descriptor::Bitmap;
use fsaudit_formats::raw::update;
use fsaudit_formats::rows::{FileKind, Group, GroupFlags};
use fsaudit_formats::{BlockNo, Run, RunSet};
use zerocopy::little_endian::U32;

use super::files::{first_block, is_ext2s};
use super::{Attempt, Fault, Miss, Site, Subject, fault, need};

pub(super) const FAULTS: &[Fault<Site>] = &[
    fault(
        "block-unreferenced",
        "a free block is marked as used",
        |site| {
            let block = site.pick_block(&site.volume().free_blocks.clone())?;
            site.mark_block(block, true)?;
            Ok(vec![key!("block-unreferenced", block = block)])
        },
    ),
    fault(
        "block-on-freelist",
        "a file's block is marked as free",
        |site| {
            let block = held_block(site)?;
            site.mark_block(block, false)?;
            Ok(vec![key!("block-on-freelist", block = block)])
        },
    ),
    fault(
        "metadata-on-freelist",
        "a block of an inode table is marked as free",
        |site| {
            let layout = &site.disk.layout;
            let tables: RunSet<_> = site
                .disk
                .groups
                .iter()
                .map(|group| {
                    layout.whole_clusters(Run::new(group.inode_table, layout.table_blocks()))
                })
                .collect();
            let block = site.pick_block(&tables)?;
            site.mark_block(block, false)?;
            Ok(vec![key!(
                "metadata-on-freelist",
                block = block,
                group = site.disk.layout.group_of_block(block)
            )])
        },
    ),
    fault(
        "inode-on-freelist",
        "a file's inode is marked as free",
        |site| {
            let (rows, _) = site.pick(FileKind::File, |_, _| true)?;
            site.mark_inode(rows.number, false)?;
            Ok(vec![key!("inode-on-freelist", inode = rows.number)])
        },
    ),
    fault(
        "inode-not-on-freelist",
        "a free inode is marked as used",
        |site| {
            let inode = site.free_inode()?;
            site.mark_inode(inode, true)?;
            Ok(vec![key!("inode-not-on-freelist", inode = inode)])
        },
    ),
    fault(
        "bitmap-padding",
        "the last bit of an inode bitmap's block is clear",
        |site| {
            let has_padding = |per_group: u32, block_size: u32| per_group < block_size * 8;
            let group = site.pick_group(Subject::Padding, |layout, group| {
                has_padding(layout.inodes_per_group, layout.block_size)
                    && !group.flags.contains(GroupFlags::INODE_UNINIT)
            })?;
            site.disk
                .update_bitmap(group.index, Bitmap::Inodes, |bits| {
                    bits[bits.len() - 1] &= 0x7f
                })?;
            Ok(vec![key!(
                "bitmap-padding",
                group = group.index,
                what = "inode",
                count = 1,
                expected = 1
            )])
        },
    ),
    fault(
        "group-free-blocks",
        "a group counts too few free blocks",
        |site| {
            miscount(site, Subject::FreeBlocks, "free blocks", |group| {
                &mut group.free_blocks
            })
        },
    ),
    fault(
        "group-free-inodes",
        "a group counts too few free inodes",
        |site| {
            miscount(site, Subject::FreeInodes, "free inodes", |group| {
                &mut group.free_inodes
            })
        },
    ),
    fault(
        "group-directories",
        "a group counts too few directories",
        |site| {
            miscount(site, Subject::Directories, "directories", |group| {
                &mut group.directories
            })
        },
    ),
    fault(
        "superblock-count",
        "the superblock counts more free inodes than there are inodes",
        |site| {
            let recorded = site.disk.layout.inodes.saturating_add(1);
            need(site.claim(Subject::Totals, 0))?;
            site.disk
                .update_superblock(|raw| raw.s_free_inodes_count.set(recorded))?;
            Ok(vec![key!("superblock-count")])
        },
    ),
    fault(
        "superblock-reserved",
        "the superblock reserves all blocks for root",
        |site| {
            need(site.claim(Subject::Reserve, 0))?;
            site.disk.update_superblock(|raw| {
                (raw.s_r_blocks_count_lo, raw.s_r_blocks_count_hi) =
                    (raw.s_blocks_count_lo, raw.s_blocks_count_hi)
            })?;
            Ok(vec![key!("superblock-field")])
        },
    ),
    fault("counter-high", "a block's counter is too high", |site| {
        recount(site, 1)
    }),
    fault("counter-low", "a block's counter is too low", |site| {
        recount(site, -1)
    }),
];

fn held_block(site: &mut Site) -> Attempt<BlockNo> {
    let block = first_block(
        &site
            .pick(FileKind::File, |rows, _| first_block(rows).is_some())?
            .0,
    )
    .ok_or(Miss::NoVictim)?;
    need(site.claim(Subject::Block, block.0)).map(|()| block)
}

fn miscount(
    site: &mut Site,
    subject: Subject,
    what: &'static str,
    count: fn(&mut Group) -> &mut u32,
) -> Attempt {
    let mut group = site.pick_group(subject, |_, group| *count(&mut group.clone()) > 0)?;
    let counted = *count(&mut group);
    *count(&mut group) = counted / 2;
    site.disk
        .update_descriptor(group.index, |raw| raw.set(&group))?;
    site.disk.groups[group.index.0 as usize] = group.clone();
    Ok(vec![key!(
        "group-count",
        group = group.index,
        what = what,
        recorded = counted / 2,
        counted = counted
    )])
}

fn recount(site: &mut Site, change: i32) -> Attempt {
    need(is_ext2s(site))?;
    let block = held_block(site)?;
    let (layout, group) = (&site.disk.layout, site.disk.layout.group_of_block(block));
    let offset = layout.offset(site.disk.groups[group.0 as usize].refmap)
        + (block.0 - layout.group_span(group).start()) * 4;
    update(site.disk.plan.bytes(offset, 4)?, |counter: &mut U32| {
        counter.set(counter.get().wrapping_add_signed(change))
    });
    Ok(vec![key!("refcount-wrong", block = block)])
}
