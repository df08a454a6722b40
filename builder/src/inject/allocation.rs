//! Faults in bitmaps, counts and counters.

use fsaudit_auditor::facts::GroupCounter::{Directories, FreeBlocks, FreeInodes};
use fsaudit_auditor::facts::{self, GroupCounter, Resource};
use fsaudit_formats::ext::descriptor::Bitmap;
use fsaudit_formats::rows::{FileKind, Group, GroupFlags};
use fsaudit_formats::{BlockNo, InodeNo, POINTER_SIZE, Run, RunSet, bitmap, update};
use zerocopy::little_endian::U32;

use super::ext::ExtInjector;
use super::fault::{Attempt, Fault, Subject, exactly, fault, need};

#[rustfmt::skip]
pub(super) const FAULTS: &[Fault<ExtInjector>] = &[
    fault("block-unreferenced", "a free block is marked as used", block_unreferenced),
    fault("block-on-freelist", "a file's block is marked as free", block_on_freelist),
    fault("metadata-on-freelist", "a block of an inode table is marked as free", table_on_freelist),
    fault("inode-on-freelist", "a file's inode is marked as free", inode_on_freelist),
    fault("inode-not-on-freelist", "a free inode is marked as used", inode_not_on_freelist),
    fault("bitmap-padding", "the last bit of an inode bitmap's block is clear", padding),
    fault("group-free-blocks", "a group counts too few free blocks", |it| halve(it, FreeBlocks)),
    fault("group-free-inodes", "a group counts too few free inodes", |it| halve(it, FreeInodes)),
    fault("group-directories", "a group counts too few directories", |it| halve(it, Directories)),
    fault("superblock-count", "the superblock counts more free inodes than there are inodes", total),
    fault("superblock-reserved", "the superblock reserves all blocks for root", reserve),
    fault("counter-high", "a block's counter is too high", |injector| shift_counter(injector, 1)),
    fault("counter-low", "a block's counter is too low", |injector| shift_counter(injector, -1)),
];

fn block_unreferenced(injector: &mut ExtInjector) -> Attempt {
    let block = injector.pick_block(&injector.volume().free_blocks.clone())?;
    injector.mark_block(block, true)?;
    exactly(facts::BlockUnreferenced { block })
}

fn block_on_freelist(injector: &mut ExtInjector) -> Attempt {
    let (inode, block) = held_block(injector)?;
    injector.mark_block(block, false)?;
    exactly(facts::BlockOnFreelist { block, inode })
}

fn table_on_freelist(injector: &mut ExtInjector) -> Attempt {
    let layout = injector.layout();
    let table_of =
        |group: &Group| layout.whole_clusters(Run::new(group.inode_table, layout.table_blocks()));
    let tables: RunSet<_> = injector.disk.groups.iter().map(table_of).collect();
    let block = injector.pick_block(&tables)?;
    injector.mark_block(block, false)?;
    let group = injector.layout().group_of_block(block);
    exactly(facts::MetadataOnFreelist { block, group })
}

fn inode_on_freelist(injector: &mut ExtInjector) -> Attempt {
    let (rows, _) = injector.pick(FileKind::File, |_, _| true)?;
    injector.mark_inode(rows.number, false)?;
    exactly(facts::InodeOnFreelist { inode: rows.number })
}

fn inode_not_on_freelist(injector: &mut ExtInjector) -> Attempt {
    let inode = injector.free_inode()?;
    injector.mark_inode(inode, true)?;
    exactly(facts::InodeNotOnFreelist { inode })
}

fn padding(injector: &mut ExtInjector) -> Attempt {
    let bits = injector.layout().block_size * u8::BITS;
    let group = injector.pick_group(Subject::Padding, |layout, group| {
        layout.inodes_per_group < bits && !group.flags.contains(GroupFlags::INODE_UNINIT)
    })?;
    let last_bit = u64::from(bits - 1);
    let clear = |block: &mut [u8]| bitmap::set(block, last_bit, false);
    (injector.disk).update_bitmap(group.index, Bitmap::Inodes, clear)?;
    exactly(facts::BitmapPadding {
        group: group.index,
        what: Resource::Inode,
        count: 1,
        expected: 1,
    })
}

fn total(injector: &mut ExtInjector) -> Attempt {
    need(injector.claim(Subject::Totals, 0))?;
    let recorded = injector.layout().inodes.saturating_add(1);
    injector
        .disk
        .update_superblock(|raw| raw.s_free_inodes_count.set(recorded))?;
    outline!(facts::SuperblockCount)
}

fn reserve(injector: &mut ExtInjector) -> Attempt {
    need(injector.claim(Subject::Reserve, 0))?;
    injector.disk.update_superblock(|raw| {
        raw.s_r_blocks_count_lo = raw.s_blocks_count_lo;
        raw.s_r_blocks_count_hi = raw.s_blocks_count_hi;
    })?;
    outline!(facts::SuperblockField)
}

/// Some file, and its first block.
fn held_block(injector: &mut ExtInjector) -> Attempt<(InodeNo, BlockNo)> {
    let (rows, block) = injector.pick_first_block()?;
    need(injector.claim(Subject::Block, block.0))?;
    Ok((rows.number, block))
}

/// Halves one count in the descriptor of some group.
fn halve(injector: &mut ExtInjector, what: GroupCounter) -> Attempt {
    let (subject, field): (_, fn(&mut Group) -> &mut u32) = match what {
        FreeBlocks => (Subject::FreeBlocks, |group| &mut group.free_blocks),
        FreeInodes => (Subject::FreeInodes, |group| &mut group.free_inodes),
        Directories => (Subject::Directories, |group| &mut group.directories),
    };
    let mut group = injector.pick_group(subject, |_, group| *field(&mut group.clone()) > 0)?;
    let counted = *field(&mut group);
    let recorded = counted / 2;
    *field(&mut group) = recorded;
    let disk = &mut injector.disk;
    disk.update_descriptor(group.index, |raw| raw.set(&group))?;
    disk.groups[group.index.position()] = group.clone();
    exactly(facts::GroupCount {
        group: group.index,
        what,
        recorded,
        counted: counted.into(),
    })
}

fn shift_counter(injector: &mut ExtInjector, change: i32) -> Attempt {
    need(injector.is_ext2s())?;
    let (_, block) = held_block(injector)?;
    let layout = injector.layout();
    let group = layout.group_of_block(block);
    let counters = layout.offset(injector.disk.groups[group.position()].refmap);
    let offset = counters + (block.0 - layout.group_span(group).start()) * POINTER_SIZE;
    let shift = |counter: &mut U32| counter.set(counter.get().wrapping_add_signed(change));
    update(
        injector.disk.overlay.bytes(offset, size_of::<U32>())?,
        shift,
    );
    outline!(facts::RefcountWrong, block = block)
}
