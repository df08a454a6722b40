//! Faults in an inode's fields and in its map.

use fsaudit_auditor::{Facts, facts};
use fsaudit_formats::ext::extent::{ROOT_CAPACITY, RawExtent, RawHeader};
use fsaudit_formats::ext::xattr::RawBlockHeader;
use fsaudit_formats::ext::{EXTRA_ALIGNMENT, RawInode};
use fsaudit_formats::rows::FileKind::{Directory, File, Symlink};
use fsaudit_formats::rows::{
    EXT4_NDIR_BLOCKS, Features, Inode, InodeFlags, InodeRows, Level, Storage,
};
use fsaudit_formats::{BlockNo, Convert, InodeNo, store, update};
use zerocopy::IntoBytes;
use zerocopy::little_endian::U32;

use super::ext::{ExtInjector, has_extents_in_root};
use super::fault::{
    Attempt, Fault, Miss, START, Subject, duplicate_block, exactly, fault, invalid_block, need,
    reserved_block,
};

/// Below this number, a little more still fits a field of 32 bits.
const FAR_FROM_OVERFLOW: u64 = 1 << 31;

#[rustfmt::skip]
pub(super) const FAULTS: &[Fault<ExtInjector>] = &[
    fault("block-invalid", "a file points past the last block", block_invalid),
    fault("indirect-invalid", "a pointer in an indirect block points past the last block", indirect),
    fault("block-reserved", "a file points into an inode table", block_reserved),
    fault("block-duplicate", "two files point to the same block", block_duplicate),
    fault("link-count", "a file's link count is too high", link_count),
    fault("inode-mode", "a file's mode has no known type", mode),
    fault("inode-size", "a file's size ends before its blocks do", size),
    fault("inode-sectors", "a file's sector count is too high", sectors),
    fault("inode-dtime", "a file in use has a deletion time", dtime),
    fault("inode-fragment", "a file has a fragment address", fragment),
    fault("inode-extra-size", "a file's extra size is no multiple of 4", extra_size),
    fault("inode-flag", "a regular file has the index flag of a directory", flag),
    fault("inode-reserved", "an unused reserved inode has a mode", reserved_inode),
    fault("directory-size", "a directory's size is no whole number of blocks", directory_size),
    fault("symlink-size", "a symbolic link's size is not the length of its target", symlink_size),
    fault("xattr-block", "a file's attribute block lies past the last block", xattr_block),
    fault("xattr-refcount", "an attribute block counts too many users", xattr_refcount),
    fault("extent-magic", "an extent tree's root lacks its magic number", extent_magic),
    fault("extent-count", "an extent tree's root has more entries than room", extent_count),
    fault("extent-empty", "an extent has no blocks", extent_empty),
];

fn block_invalid(injector: &mut ExtInjector) -> Attempt {
    let block = past_the_end(injector)?;
    invalid_block(block, repoint(injector, block)?, START)
}

fn indirect(injector: &mut ExtInjector) -> Attempt {
    let block = past_the_end(injector)?;
    // The indirect block might be shared.
    need(!injector.is_ext2s())?;
    let (rows, _) = injector.pick(File, |rows, _| {
        rows.indirects.first().map(|row| row.level) == Some(Level::Single)
    })?;
    let row = &rows.indirects[0];
    let holder = row.holder.block().ok_or(Miss::NoVictim)?;
    let slot = row.logical.0.to_usize() - EXT4_NDIR_BLOCKS;
    let pointer = &mut injector.disk.overlay.block(holder)?[slot * size_of::<U32>()..];
    store(pointer, &U32::new(block.0.to_u32()));
    invalid_block(block, rows.number, row.logical)
}

fn block_reserved(injector: &mut ExtInjector) -> Attempt {
    let block = injector.disk.groups[0].inode_table;
    reserved_block(block, repoint(injector, block)?)
}

fn block_duplicate(injector: &mut ExtInjector) -> Attempt {
    need(!injector.is_ext2s() && !injector.layout().has(Features::SHARED_BLOCKS))?;
    let (owner, block) = injector.pick_first_block()?;
    let intruder = repoint(injector, block)?;
    duplicate_block(block, [owner.number, intruder])
}

fn link_count(injector: &mut ExtInjector) -> Attempt {
    let (rows, inode) = injector.pick(File, |_, inode| inode.links < 1000)?;
    let recorded = inode.links + injector.random.u32(1..9);
    injector.update_inode(rows.number, |raw| raw.i_links_count.set(recorded.to_u16()))?;
    exactly(facts::LinkCount {
        inode: rows.number,
        counted: inode.links.into(),
        recorded,
    })
}

fn mode(injector: &mut ExtInjector) -> Attempt {
    const ALL_TYPE_BITS: u16 = 0o170_644;
    corrupt::<facts::InodeMode>(injector, any, |raw| raw.i_mode.set(ALL_TYPE_BITS))
}

fn size(injector: &mut ExtInjector) -> Attempt {
    let has_second_block = |rows: &InodeRows, inode: &Inode| {
        if inode.storage == Storage::Blocks {
            return !inode.pointers[1].is_hole();
        }
        // Verity's tree and unwritten extents may lie past the size.
        let is_long = rows.extents.iter().any(|it| !it.unwritten && it.count > 1);
        is_long && !inode.flagged(InodeFlags::VERITY)
    };
    corrupt::<facts::InodeSize>(injector, has_second_block, |raw| raw.set_size(1))
}

fn sectors(injector: &mut ExtInjector) -> Attempt {
    let (rows, inode) = injector.pick(File, |_, inode| inode.sectors < FAR_FROM_OVERFLOW)?;
    let recorded = inode.sectors + injector.layout().sectors_per_block();
    injector.update_inode(rows.number, |raw| raw.set_sectors(recorded))?;
    exactly(facts::InodeSectors {
        inode: rows.number,
        recorded,
        counted: inode.sectors,
    })
}

fn dtime(injector: &mut ExtInjector) -> Attempt {
    const IN_2029: u32 = 0x7000_0000;
    corrupt::<facts::InodeDtime>(injector, any, |raw| raw.i_dtime.set(IN_2029))
}

fn fragment(injector: &mut ExtInjector) -> Attempt {
    corrupt::<facts::InodeField>(injector, any, |raw| raw.i_obso_faddr.set(7))
}

fn extra_size(injector: &mut ExtInjector) -> Attempt {
    let suits = |_: &InodeRows, inode: &Inode| {
        inode.extra_size >= EXTRA_ALIGNMENT && inode.storage != Storage::Inline
    };
    corrupt::<facts::InodeField>(injector, suits, |raw| raw.i_extra_isize += 1)
}

fn flag(injector: &mut ExtInjector) -> Attempt {
    corrupt::<facts::InodeFlag>(injector, any, |raw| raw.set_flag(InodeFlags::INDEX, true))
}

fn reserved_inode(injector: &mut ExtInjector) -> Attempt {
    /// Linux has no use for this inode.
    const LAST_RESERVED: InodeNo = InodeNo(10);
    need(injector.claim(Subject::ReservedInode, 0))?;
    injector.update_inode(LAST_RESERVED, |raw| raw.i_mode.set(0o100_644))?;
    outline!(facts::InodeReserved, inode = LAST_RESERVED)
}

fn directory_size(injector: &mut ExtInjector) -> Attempt {
    let (rows, inode) = injector.pick(Directory, |_, inode| inode.storage != Storage::Inline)?;
    injector.update_inode(rows.number, |raw| raw.set_size(inode.size + 100))?;
    outline!(facts::InodeSize, inode = rows.number)
}

fn symlink_size(injector: &mut ExtInjector) -> Attempt {
    let (rows, inode) = injector.pick(Symlink, |_, inode| {
        inode.storage == Storage::None && inode.size > 1
    })?;
    injector.update_inode(rows.number, |raw| raw.set_size(inode.size - 1))?;
    outline!(facts::SymlinkInvalid, inode = rows.number)
}

fn xattr_block(injector: &mut ExtInjector) -> Attempt {
    let block = past_the_end(injector)?;
    let has_none = |_: &InodeRows, inode: &Inode| inode.xattr_block == BlockNo::NONE;
    corrupt::<facts::XattrBlockWrong>(injector, has_none, |raw| raw.set_xattr_block(block))
}

fn xattr_refcount(injector: &mut ExtInjector) -> Attempt {
    let (_, inode) = injector.pick(File, |rows, _| rows.xattr_block.is_some())?;
    let raise = |header: &mut RawBlockHeader| header.h_refcount += 2;
    injector
        .disk
        .update_xattr_block(inode.xattr_block, |block| update(block, raise))?;
    outline!(facts::XattrRefcount, block = inode.xattr_block)
}

fn extent_magic(injector: &mut ExtInjector) -> Attempt {
    corrupt_extent_root(injector, |header| header.eh_magic.set(0xdead))
}

fn extent_count(injector: &mut ExtInjector) -> Attempt {
    corrupt_extent_root(injector, |header| header.eh_entries.set(ROOT_CAPACITY + 5))
}

fn extent_empty(injector: &mut ExtInjector) -> Attempt {
    let empty = |raw: &mut RawInode| update_first_extent(raw, |extent| extent.ee_len.set(0));
    corrupt::<facts::ExtentInvalid>(injector, |rows, _| has_extents_in_root(rows), empty)
}

fn any(_: &InodeRows, _: &Inode) -> bool {
    true
}

/// Changes the inode of some regular file that suits, so that a finding of `F` is about that inode.
fn corrupt<F: Facts>(
    injector: &mut ExtInjector,
    suits: impl Fn(&InodeRows, &Inode) -> bool,
    change: impl FnOnce(&mut RawInode),
) -> Attempt {
    let (rows, _) = injector.pick(File, suits)?;
    injector.update_inode(rows.number, change)?;
    outline!(F, inode = rows.number)
}

fn corrupt_extent_root(injector: &mut ExtInjector, change: impl FnOnce(&mut RawHeader)) -> Attempt {
    let change = |raw: &mut RawInode| update(raw.i_block.as_mut_bytes(), change);
    corrupt::<facts::ExtentNodeWrong>(injector, |rows, _| has_extents_in_root(rows), change)
}

fn update_first_extent(raw: &mut RawInode, change: impl FnOnce(&mut RawExtent)) {
    let extents = &mut raw.i_block.as_mut_bytes()[size_of::<RawHeader>()..];
    update(extents, change);
}

fn past_the_end(injector: &mut ExtInjector) -> Attempt<BlockNo> {
    let blocks = injector.layout().blocks;
    need(blocks < FAR_FROM_OVERFLOW)?;
    Ok(BlockNo(blocks + injector.random.u64(1..1000)))
}

/// Makes some file start with `block` alone, and returns that file.
fn repoint(injector: &mut ExtInjector, block: BlockNo) -> Attempt<InodeNo> {
    need(injector.layout().blocks_per_cluster == 1)?;
    let (rows, _) = injector.pick_first_block()?;
    injector.update_inode(rows.number, |raw| {
        if rows.extents.is_empty() {
            raw.i_block[0].set(block.0.to_u32());
        } else {
            update_first_extent(raw, |extent| *extent = RawExtent::new(0, block, 1));
        }
    })?;
    Ok(rows.number)
}
