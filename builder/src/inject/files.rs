//! Faults in an inode's fields and in its map.

use fsaudit_formats::ext::extent::{ENTRY_SIZE, RawExtent, RawHeader};
use fsaudit_formats::ext::inode::RawInode;
use fsaudit_formats::ext::xattr::RawBlockHeader;
use fsaudit_formats::raw::{store, update};
use fsaudit_formats::rows::FileKind::{Directory, File, Symlink};
use fsaudit_formats::rows::{Features, FileSystem, Inode, InodeFlags, InodeRows, Level, Storage};
use fsaudit_formats::{BlockNo, InodeNo};
use zerocopy::IntoBytes;

use super::{Attempt, Fault, Miss, Site, Subject, fault, need};

pub(super) const FAULTS: &[Fault<Site>] = &[
    fault(
        "block-invalid",
        "a file points past the last block",
        |site| {
            let block = past_the_end(site)?;
            Ok(vec![key!(
                "block-invalid",
                kind = "",
                block = block,
                inode = repoint(site, block)?,
                offset = 0
            )])
        },
    ),
    fault(
        "indirect-invalid",
        "a pointer in an indirect block points past the last block",
        |site| {
            let block = past_the_end(site)?;
            need(!is_ext2s(site))?;
            let (rows, _) = site.pick(File, |rows, _| {
                rows.indirects
                    .first()
                    .is_some_and(|row| row.level == Level::Single)
            })?;
            let (row, holder) = (
                &rows.indirects[0],
                rows.indirects[0].holder.block().ok_or(Miss::NoVictim)?,
            );
            store(
                &mut site.disk.plan.block(holder)?[(row.logical.0 as usize - 12) * 4..],
                &(block.0 as u32).to_le_bytes(),
            );
            Ok(vec![key!(
                "block-invalid",
                kind = "",
                block = block,
                inode = rows.number,
                offset = row.logical
            )])
        },
    ),
    fault(
        "block-reserved",
        "a file points into an inode table",
        |site| {
            let block = site.disk.groups[0].inode_table;
            Ok(vec![key!(
                "block-reserved",
                kind = "",
                block = block,
                inode = repoint(site, block)?,
                offset = 0
            )])
        },
    ),
    fault(
        "block-duplicate",
        "two files point to the same block",
        |site| {
            need(!is_ext2s(site) && !site.disk.layout.has(Features::SHARED_BLOCKS))?;
            let (owner, _) = site.pick(File, |rows, _| first_block(rows).is_some())?;
            let block = first_block(&owner).ok_or(Miss::NoVictim)?;
            let both = [owner.number, repoint(site, block)?];
            Ok(both
                .map(|inode| {
                    key!(
                        "block-duplicate",
                        kind = "",
                        block = block,
                        inode = inode,
                        offset = 0
                    )
                })
                .into())
        },
    ),
    fault("link-count", "a file's link count is too high", |site| {
        let (rows, inode) = site.pick(File, |_, inode| inode.links < 1000)?;
        let recorded = inode.links + site.random.u32(1..9);
        site.disk
            .update_inode(rows.number, |raw| raw.i_links_count.set(recorded as u16))?;
        Ok(vec![key!(
            "link-count",
            inode = rows.number,
            counted = inode.links,
            recorded = recorded
        )])
    }),
    fault("inode-mode", "a file's mode has no known type", |site| {
        spoil(
            site,
            "inode-mode",
            |_, _| true,
            |raw| raw.i_mode.set(0o170_644),
        )
    }),
    fault(
        "inode-size",
        "a file's size ends before its blocks do",
        |site| {
            let reaches_far = |rows: &InodeRows, inode: &Inode| match inode.storage {
                Storage::Blocks => !inode.pointers[1].is_hole(),
                _ => {
                    !inode.flagged(InodeFlags::VERITY)
                        && rows
                            .extents
                            .iter()
                            .any(|extent| !extent.unwritten && extent.count > 1)
                }
            };
            spoil(site, "inode-size", reaches_far, |raw| raw.set_size(1))
        },
    ),
    fault(
        "inode-sectors",
        "a file's sector count is too high",
        |site| {
            let (rows, inode) = site.pick(File, |_, inode| inode.sectors < 1 << 31)?;
            let recorded = inode.sectors + site.disk.layout.block_bytes() / 512;
            site.disk
                .update_inode(rows.number, |raw| raw.set_sectors(recorded))?;
            Ok(vec![key!(
                "inode-sectors",
                inode = rows.number,
                recorded = recorded,
                counted = inode.sectors
            )])
        },
    ),
    fault("inode-dtime", "a file in use has a deletion time", |site| {
        spoil(
            site,
            "inode-dtime",
            |_, _| true,
            |raw| raw.i_dtime.set(0x7000_0000),
        )
    }),
    fault("inode-fragment", "a file has a fragment address", |site| {
        spoil(
            site,
            "inode-field",
            |_, _| true,
            |raw| raw.i_obso_faddr.set(7),
        )
    }),
    fault(
        "inode-extra-size",
        "a file's extra size is no multiple of 4",
        |site| {
            spoil(
                site,
                "inode-field",
                |_, inode| inode.extra_size >= 4 && inode.storage != Storage::Inline,
                |raw| raw.i_extra_isize += 1,
            )
        },
    ),
    fault(
        "inode-flag",
        "a regular file has the index flag of a directory",
        |site| {
            spoil(
                site,
                "inode-flag",
                |_, _| true,
                |raw| raw.set_flag(InodeFlags::INDEX, true),
            )
        },
    ),
    fault(
        "inode-reserved",
        "an unused reserved inode has a mode",
        |site| {
            need(site.claim(Subject::ReservedInode, 0))?;
            site.disk
                .update_inode(InodeNo(10), |raw| raw.i_mode.set(0o100_644))?;
            Ok(vec![key!("inode-reserved", inode = 10)])
        },
    ),
    fault(
        "directory-size",
        "a directory's size is no whole number of blocks",
        |site| {
            let (rows, inode) =
                site.pick(Directory, |_, inode| inode.storage != Storage::Inline)?;
            site.disk
                .update_inode(rows.number, |raw| raw.set_size(inode.size + 100))?;
            Ok(vec![key!("inode-size", inode = rows.number)])
        },
    ),
    fault(
        "symlink-size",
        "a symbolic link's size is not the length of its target",
        |site| {
            let (rows, inode) = site.pick(Symlink, |_, inode| {
                inode.storage == Storage::None && inode.size > 1
            })?;
            site.disk
                .update_inode(rows.number, |raw| raw.set_size(inode.size - 1))?;
            Ok(vec![key!("symlink-invalid", inode = rows.number)])
        },
    ),
    fault(
        "xattr-block",
        "a file's attribute block lies past the last block",
        |site| {
            let block = past_the_end(site)?;
            spoil(
                site,
                "xattr-block",
                |_, inode| inode.xattr_block.0 == 0,
                |raw| raw.set_xattr_block(block),
            )
        },
    ),
    fault(
        "xattr-refcount",
        "an attribute block counts too many users",
        |site| {
            let (_, inode) = site.pick(File, |rows, _| rows.xattr_block.is_some())?;
            let raise = |header: &mut RawBlockHeader| header.h_refcount += 2;
            site.disk
                .update_xattr_block(inode.xattr_block, |block| update(block, raise))?;
            Ok(vec![key!("xattr-refcount", block = inode.xattr_block)])
        },
    ),
    fault(
        "extent-magic",
        "an extent tree's root lacks its magic number",
        |site| {
            spoil(site, "extent-node", has_extents_in_root, |raw| {
                update(raw.i_block.as_mut_bytes(), |header: &mut RawHeader| {
                    header.eh_magic.set(0xdead)
                })
            })
        },
    ),
    fault(
        "extent-count",
        "an extent tree's root has more entries than room",
        |site| {
            spoil(site, "extent-node", has_extents_in_root, |raw| {
                update(raw.i_block.as_mut_bytes(), |header: &mut RawHeader| {
                    header.eh_entries.set(9)
                })
            })
        },
    ),
    fault("extent-empty", "an extent has no blocks", |site| {
        spoil(site, "extent-invalid", has_extents_in_root, |raw| {
            update_first_extent(raw, |extent| extent.ee_len.set(0))
        })
    }),
];

pub(super) fn is_ext2s(site: &Site) -> bool {
    site.disk.superblock.file_system() == FileSystem::Ext2s
}

fn spoil(
    site: &mut Site,
    code: &'static str,
    suits: impl Fn(&InodeRows, &Inode) -> bool,
    change: impl FnOnce(&mut RawInode),
) -> Attempt {
    let (rows, _) = site.pick(File, suits)?;
    site.disk.update_inode(rows.number, change)?;
    Ok(vec![key!(code, inode = rows.number)])
}

fn has_extents_in_root(rows: &InodeRows, _: &Inode) -> bool {
    !rows.extents.is_empty() && rows.extent_nodes.is_empty()
}

fn update_first_extent(raw: &mut RawInode, change: impl FnOnce(&mut RawExtent)) {
    update(&mut raw.i_block.as_mut_bytes()[ENTRY_SIZE..], change);
}

fn past_the_end(site: &mut Site) -> Attempt<BlockNo> {
    need(site.disk.layout.blocks < 1 << 31)?;
    Ok(BlockNo(site.disk.layout.blocks + site.random.u64(1..1000)))
}

/// The block at offset 0, if the inode itself points to it.
pub(super) fn first_block(rows: &InodeRows) -> Option<BlockNo> {
    let inode = rows.inode.as_ref()?;
    match inode.storage {
        Storage::Blocks => inode.pointers[0].block(),
        _ => rows
            .extents
            .first()
            .filter(|extent| extent.logical.0 == 0 && has_extents_in_root(rows, inode))
            .map(|extent| extent.block),
    }
}

/// Makes some file start with `block` alone, and returns that file.
fn repoint(site: &mut Site, block: BlockNo) -> Attempt<InodeNo> {
    need(site.disk.layout.blocks_per_cluster == 1)?;
    let (rows, inode) = site.pick(File, |rows, _| first_block(rows).is_some())?;
    site.disk
        .update_inode(rows.number, |raw| match inode.storage {
            Storage::Blocks => raw.i_block[0].set(block.0 as u32),
            _ => update_first_extent(raw, |extent| *extent = RawExtent::new(0, block, 1)),
        })?;
    Ok(rows.number)
}
