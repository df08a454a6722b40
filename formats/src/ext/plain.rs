//! The commonest inode, in a few numbers in place of its rows.

use zerocopy::little_endian::U32;
use zerocopy::{FromBytes, IntoBytes};

use super::extent::{ENTRY_SIZE, EXT_INIT_MAX_LEN, ROOT_CAPACITY, RawExtent, RawHeader};
use super::inode::{EXTRA_SIZE, RawInode};
use crate::raw::load;
use crate::rows::{FileKind, InodeFlags};
use crate::{BlockNo, InodeNo, Run};

/// A regular file with links, under 2 GiB, whose inode itself maps one written run from its start, or none.
///
/// It has no flag but that of extents, no attribute block, no deletion time, no obsolete field, no time
/// past 2038, and the usual extra fields or none. Nothing else about it bears on any check.
#[derive(Clone, Copy, Debug)]
pub struct PlainFile {
    pub number: InodeNo,
    pub links: u16,
    pub has_extents: bool,
    pub size: u32,
    pub sectors: u32,
    pub blocks: Run<BlockNo>,
}

impl PlainFile {
    /// The inode in `slot`, if it is that plain. Its checksum and the attributes after it are not looked at.
    #[inline(always)]
    pub fn of(number: InodeNo, slot: &[u8]) -> Option<Self> {
        match RawInode::ref_from_prefix(slot) {
            Ok((raw, _)) if raw.i_extra_isize == EXTRA_SIZE => Self::from_fields(number, raw),
            Ok(_) => None,
            Err(_) => Self::from_fields(number, &load(slot)),
        }
    }

    #[inline(always)]
    fn from_fields(number: InodeNo, raw: &RawInode) -> Option<Self> {
        let epochs =
            (raw.i_ctime_extra | raw.i_mtime_extra | raw.i_atime_extra | raw.i_crtime_extra).get()
                & 3;
        let words = raw.i_dtime | raw.i_file_acl_lo | raw.i_size_high | raw.i_obso_faddr;
        let halves = raw.i_blocks_high | raw.i_file_acl_high;
        let flags = raw.flags().difference(InodeFlags::EXTENTS).bits();
        let rare =
            epochs | words.get() | u32::from(halves.get()) | flags | raw.i_size_lo.get() >> 31;

        if rare != 0 || raw.mode().kind() != FileKind::File || raw.i_links_count == 0 {
            return None;
        }
        let has_extents = raw.flags().contains(InodeFlags::EXTENTS);
        Some(Self {
            number,
            links: raw.i_links_count.get(),
            has_extents,
            size: raw.i_size_lo.get(),
            sectors: raw.i_blocks_lo.get(),
            blocks: if has_extents {
                only_extent(raw.i_block.as_bytes())
            } else {
                only_run(&raw.i_block)
            }?,
        })
    }
}

#[inline(always)]
fn only_extent(root: &[u8]) -> Option<Run<BlockNo>> {
    let is_leaf_of =
        |entries| root[..8] == RawHeader::new(entries, ROOT_CAPACITY, 0).as_bytes()[..8];
    let extent: RawExtent = load(&root[ENTRY_SIZE..]);
    if is_leaf_of(1)
        && extent.ee_block == 0
        && (1..=EXT_INIT_MAX_LEN).contains(&extent.ee_len.get())
    {
        return Some(Run::new(extent.start(), extent.ee_len.get().into()));
    }
    is_leaf_of(0).then(Run::default)
}

#[inline(always)]
fn only_run(pointers: &[U32; 15]) -> Option<Run<BlockNo>> {
    let first = pointers[0].get();
    let count: u32 = pointers
        .iter()
        .map(|&pointer| u32::from(pointer != 0))
        .sum();
    let expected = |slot: u32| {
        if slot < count {
            first.wrapping_add(slot)
        } else {
            0
        }
    };
    let strays = (0..).zip(pointers).fold(0, |strays, (slot, pointer)| {
        strays | (pointer.get() ^ expected(slot))
    });
    (strays == 0 && count <= 12).then(|| Run::new(BlockNo(first.into()), count.into()))
}
