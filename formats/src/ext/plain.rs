//! A short cut for the commonest inode: all the rules by which a file is known to be healthy
//! without making its rows.
//!
//! Nothing is reported here. A doubtful file goes through all the checks, and so does
//! every inode of a dump. A new check that could object to a file that passes here must narrow
//! these rules. There are none for attributes: a file passes only if they are, byte for byte, those
//! of an earlier one that has been through all the checks. The property test in
//! `tests/suite/short_cut.rs` holds them against the checks.

use zerocopy::little_endian::U32;
use zerocopy::{FromBytes, IntoBytes};

use super::extent::{ENTRY_SIZE, EXT_INIT_MAX_LEN, ROOT_CAPACITY, RawExtent, RawHeader};
use super::inode_checksum::InodeChecksum;
use super::{EXT4_EPOCH_MASK, EXT4_OS_HURD, EXTRA_SIZE, LARGE_FILE_SIZE, Owners, RawInode, xattr};
use crate::rows::{EXT4_N_BLOCKS, EXT4_NDIR_BLOCKS, Features, FileKind, InodeFlags, Volume};
use crate::{BlockNo, Convert, InodeNo, Layout, Run, RunSet, SECTOR_SIZE, ext, load};

/// All that the checks across inodes need to know of a healthy regular file.
#[derive(Clone, Copy, Debug)]
pub struct PlainFile {
    pub number: InodeNo,
    pub links: u16,
    pub blocks: Run<BlockNo>,
    pub owners: Owners,
}

/// The rules for one file system.
#[derive(Debug)]
pub struct ShortCut {
    /// From here on, no inode is reserved, an orphan or a system file.
    first_inode: InodeNo,
    allows_extents: bool,
    block_size: u64,
    /// The blocks that a file may hold.
    data_area: RunSet<BlockNo>,
}

impl ShortCut {
    /// None if every file needs the full checks. `metadata` has the blocks that no file may hold.
    pub fn new(volume: &Volume, layout: &Layout, metadata: &RunSet<BlockNo>) -> Option<Self> {
        let ext = volume.ext.as_ref()?;
        // Clusters are claimed whole, and the Hurd has one more pointer.
        if layout.blocks_per_cluster > 1 || ext.creator == EXT4_OS_HURD {
            return None;
        }
        let orphans = volume.orphans.iter().map(|orphan| orphan.inode);
        let last_special = orphans
            .chain(ext::system_files(ext))
            .max()
            .unwrap_or_default();
        Some(Self {
            first_inode: layout
                .first_inode
                .max(InodeNo(last_special.0.saturating_add(1))),
            allows_extents: layout.has(Features::EXTENT),
            block_size: layout.block_bytes(),
            data_area: metadata.gaps(layout.all_blocks()).collect(),
        })
    }

    /// One thread's use of the rules.
    pub fn start(&self) -> Screening<'_> {
        Screening {
            rules: self,
            recent_area: Run::default(),
            healthy_attributes: Vec::new(),
        }
    }
}

pub struct Screening<'a> {
    rules: &'a ShortCut,
    /// The part of the data area that a recent file lay in, as the next is likely to.
    recent_area: Run<BlockNo>,
    /// The attribute area of a recent file. Neighbours usually have the same label.
    healthy_attributes: Vec<u8>,
}

impl Screening<'_> {
    /// The inode in `slot`, if it is surely healthy.
    #[inline]
    pub fn plain_file(
        &mut self,
        number: InodeNo,
        slot: &[u8],
        checksum: Option<InodeChecksum>,
    ) -> Option<PlainFile> {
        let file = self.but_for_attributes(number, slot, checksum)?;
        let area = xattr::inode_area(slot);
        area.is_none_or(|area| area == self.healthy_attributes)
            .then_some(file)
    }

    /// Takes note that the full checks have found the inode in `slot` healthy.
    pub fn learn_from(&mut self, number: InodeNo, slot: &[u8], checksum: Option<InodeChecksum>) {
        if let Some(area) = xattr::inode_area(slot)
            && self.but_for_attributes(number, slot, checksum).is_some()
        {
            area.clone_into(&mut self.healthy_attributes);
        }
    }

    #[inline]
    fn but_for_attributes(
        &mut self,
        number: InodeNo,
        slot: &[u8],
        checksum: Option<InodeChecksum>,
    ) -> Option<PlainFile> {
        let is_intact = checksum.is_none_or(|checksum| checksum.stored == checksum.computed);
        let file = match RawInode::ref_from_prefix(slot) {
            Ok((raw, _)) if raw.i_extra_isize == EXTRA_SIZE => self.by_fields(number, raw),
            Ok(_) => None,
            // An inode of 128 bytes has no extra fields.
            Err(_) => self.by_fields(number, &load(slot)),
        }?;
        (is_intact && number >= self.rules.first_inode).then_some(file)
    }

    #[inline]
    fn by_fields(&mut self, number: InodeNo, raw: &RawInode) -> Option<PlainFile> {
        let links = raw.i_links_count.get();
        if has_rare_field(raw) || raw.mode().kind() != FileKind::File || links == 0 {
            return None;
        }
        let blocks = match raw.flags().contains(InodeFlags::EXTENTS) {
            true if self.rules.allows_extents => only_extent(raw.i_block.as_bytes())?,
            true => return None,
            false => only_run(&raw.i_block)?,
        };
        let size = u64::from(raw.i_size_lo.get());
        let bytes = blocks.len() * self.rules.block_size;
        let reaches_last_block = size + self.rules.block_size > bytes;
        let has_right_sectors = u64::from(raw.i_blocks_lo.get()) == bytes / SECTOR_SIZE;
        let is_healthy = size < LARGE_FILE_SIZE && reaches_last_block && has_right_sectors;
        let is_in_data_area =
            blocks.is_empty() || self.recent_area.covers(blocks) || self.move_to(blocks);
        (is_healthy && is_in_data_area).then_some(PlainFile {
            number,
            links,
            blocks,
            owners: raw.owners(),
        })
    }

    /// Looks up the part of the data area that `blocks` start in, and says whether it has them all.
    #[inline(never)]
    fn move_to(&mut self, blocks: Run<BlockNo>) -> bool {
        self.recent_area = self
            .rules
            .data_area
            .run_at(blocks.first())
            .unwrap_or_default();
        self.recent_area.covers(blocks)
    }
}

/// Whether the inode has a flag other than that of extents, an attribute block, a deletion time, an
/// obsolete field, a high half, or a time past 2038. One test of them all is faster than a branch
/// for each.
#[inline]
fn has_rare_field(raw: &RawInode) -> bool {
    let extra_times =
        raw.i_ctime_extra | raw.i_mtime_extra | raw.i_atime_extra | raw.i_crtime_extra;
    let epochs = extra_times.get() & EXT4_EPOCH_MASK;
    let words = raw.i_dtime | raw.i_file_acl_lo | raw.i_size_high | raw.i_obso_faddr;
    let halves = raw.i_blocks_high | raw.i_file_acl_high;
    let flags = raw.flags().difference(InodeFlags::EXTENTS).bits();
    epochs | words.get() | u32::from(halves.get()) | flags != 0
}

/// The blocks of a tree that is a well-formed root with one written extent from offset 0, or none.
#[inline]
fn only_extent(root: &[u8]) -> Option<Run<BlockNo>> {
    const COMPARED: usize = std::mem::offset_of!(RawHeader, eh_generation);
    let is_leaf_with = |entries| {
        root[..COMPARED] == RawHeader::new(entries, ROOT_CAPACITY, 0).as_bytes()[..COMPARED]
    };
    let extent: RawExtent = load(&root[ENTRY_SIZE..]);
    let length = extent.ee_len.get();
    if is_leaf_with(1) && extent.ee_block == 0 && (1..=EXT_INIT_MAX_LEN).contains(&length) {
        return Some(Run::new(extent.start(), length.into()));
    }
    is_leaf_with(0).then(Run::default)
}

/// The blocks of a map that has only direct pointers, to consecutive blocks from offset 0.
#[inline]
fn only_run(pointers: &[U32; EXT4_N_BLOCKS]) -> Option<Run<BlockNo>> {
    let first = pointers[0].get();
    let count: u32 = pointers
        .iter()
        .map(|&pointer| u32::from(pointer != 0))
        .sum();
    let mut stray_bits = 0;
    for (slot, pointer) in (0..).zip(pointers) {
        let expected = if slot < count {
            first.wrapping_add(slot)
        } else {
            0
        };
        stray_bits |= pointer.get() ^ expected;
    }
    let is_run = stray_bits == 0 && count.to_usize() <= EXT4_NDIR_BLOCKS;
    is_run.then(|| Run::new(BlockNo(first.into()), count.into()))
}
