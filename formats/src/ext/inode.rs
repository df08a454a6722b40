//! Inodes, and the orphan file that lists some of them.

use std::borrow::Cow;

use zerocopy::FromBytes;
use zerocopy::little_endian::{U16, U32};

use super::checksum::{Seed, Sum};
use super::quota;
use crate::layout::Layout;
use crate::raw::{load, on_disk, store};
use crate::rows::{ExtSuperblock, Features, FileKind, Hex, Inode, InodeFlags, Mode, Storage};
use crate::{BlockNo, InodeNo, Pointer, Timestamp};

pub const BAD_BLOCKS: InodeNo = InodeNo(1);
pub const ROOT: InodeNo = InodeNo(2);
pub const BOOT_LOADER: InodeNo = InodeNo(5);
pub const RESIZE: InodeNo = InodeNo(7);
pub const JOURNAL: InodeNo = InodeNo(8);
/// The size of the fields that every inode has.
pub const BASE_SIZE: usize = 128;
/// The size of the further fields that are known.
pub const EXTRA_SIZE: u16 = 32;
/// Past this, a directory's link count is 1.
pub const LINK_LIMIT: u32 = 65000;
pub const ORPHAN_BLOCK_MAGIC: u32 = 0x0b10_ca04;

on_disk! {
    /// Fields from `i_extra_isize` on exist only as far as that says.
    pub struct RawInode[160] {
        i_mode: U16,
        i_uid: U16,
        i_size_lo: U32,
        i_atime: U32,
        i_ctime: U32,
        i_mtime: U32,
        i_dtime: U32,
        i_gid: U16,
        i_links_count: U16,
        i_blocks_lo: U32,
        i_flags: U32,
        i_osd1: U32,
        i_block: [U32; 15],
        i_generation: U32,
        i_file_acl_lo: U32,
        i_size_high: U32,
        i_obso_faddr: U32,
        i_blocks_high: U16,
        i_file_acl_high: U16,
        i_uid_high: U16,
        i_gid_high: U16,
        i_checksum_lo: U16,
        i_reserved: U16,
        i_extra_isize: U16,
        i_checksum_hi: U16,
        i_ctime_extra: U32,
        i_mtime_extra: U32,
        i_atime_extra: U32,
        i_crtime: U32,
        i_crtime_extra: U32,
        i_version_hi: U32,
        i_projid: U32,
    }
}

/// The journal, the orphan file and the quota files, as far as their features are on.
pub fn system_files(ext: &ExtSuperblock) -> Vec<InodeNo> {
    let by_feature = [
        (Features::HAS_JOURNAL, ext.journal_inode),
        (Features::ORPHAN_FILE, ext.orphan_file),
    ];
    let present = by_feature
        .into_iter()
        .filter(|(feature, inode)| ext.has(*feature) && *inode != InodeNo::NONE);
    present
        .map(|(_, inode)| inode)
        .chain(quota::files(ext).map(|(_, inode)| inode))
        .collect()
}

/// How many bytes of `slot`, an inode's place in the table, are fields rather than attributes.
#[inline]
pub fn fields_length(slot: &[u8]) -> usize {
    let extra = slot[BASE_SIZE..]
        .first_chunk()
        .map_or(0, |&size| u16::from_le_bytes(size));
    slot.len().min(BASE_SIZE + usize::from(extra))
}

/// Splits seconds and nanoseconds into a time field and its `_extra` field.
pub fn encode_time(time: Timestamp, nanoseconds: u32) -> (U32, U32) {
    let seconds = time
        .0
        .clamp(i32::MIN.into(), (3 << 32) + i64::from(i32::MAX));
    let epoch = ((seconds - i64::from(seconds as i32)) >> 32) as u32;
    (U32::new(seconds as u32), U32::new(nanoseconds << 2 | epoch))
}

impl RawInode {
    pub fn from_slot(slot: &[u8]) -> Self {
        *Self::view(slot)
    }

    /// Copies the inode only if it lacks some of the fields.
    #[inline]
    pub fn view(slot: &[u8]) -> Cow<'_, Self> {
        let fields = &slot[..fields_length(slot)];
        Self::ref_from_prefix(fields)
            .map_or_else(|_| Cow::Owned(load(fields)), |(raw, _)| Cow::Borrowed(raw))
    }

    /// Writes the fields that exist, and leaves the attributes after them alone.
    pub fn write_to(&self, slot: &mut [u8]) {
        let length = slot
            .len()
            .min(BASE_SIZE + usize::from(self.i_extra_isize.get()).max(2));
        store(&mut slot[..length], self);
    }

    #[inline]
    pub fn mode(&self) -> Mode {
        Mode(self.i_mode.get())
    }

    #[inline]
    pub fn flags(&self) -> InodeFlags {
        InodeFlags::from_bits_retain(self.i_flags.get())
    }

    pub fn set_flag(&mut self, flag: InodeFlags, value: bool) {
        self.i_flags.set(
            if value {
                self.flags() | flag
            } else {
                self.flags().difference(flag)
            }
            .bits(),
        );
    }

    #[inline]
    pub fn size(&self) -> u64 {
        u64::from(self.i_size_high.get()) << 32 | u64::from(self.i_size_lo.get())
    }

    pub fn set_size(&mut self, size: u64) {
        (self.i_size_lo, self.i_size_high) = (U32::new(size as u32), U32::new((size >> 32) as u32));
    }

    pub fn set_sectors(&mut self, sectors: u64) {
        self.set_flag(InodeFlags::HUGE_FILE, false);
        (self.i_blocks_lo, self.i_blocks_high) =
            (U32::new(sectors as u32), U16::new((sectors >> 32) as u16));
    }

    pub fn set_owner(&mut self, uid: u32, gid: u32) {
        (self.i_uid, self.i_uid_high) = (U16::new(uid as u16), U16::new((uid >> 16) as u16));
        (self.i_gid, self.i_gid_high) = (U16::new(gid as u16), U16::new((gid >> 16) as u16));
    }

    pub fn set_xattr_block(&mut self, block: BlockNo) {
        self.i_file_acl_lo = U32::new(block.0 as u32);
        self.i_file_acl_high = U16::new((block.0 >> 32) as u16);
    }

    #[inline]
    fn storage(&self, number: InodeNo, features: Features) -> Storage {
        let flags = self.flags();
        match self.mode().kind() {
            _ if number == BAD_BLOCKS => Storage::Blocks,
            kind if kind.is_special() || kind == FileKind::Unknown => Storage::None,
            _ if flags.contains(InodeFlags::INLINE_DATA)
                && features.contains(Features::INLINE_DATA) =>
            {
                Storage::Inline
            }
            FileKind::Symlink if self.size() < Inode::POINTER_BYTES => Storage::None,
            _ if flags.contains(InodeFlags::EXTENTS) => Storage::Extents,
            _ => Storage::Blocks,
        }
    }

    /// The recorded count of 512-byte sectors.
    #[inline]
    pub fn sectors(&self, layout: &Layout) -> u64 {
        let unit = if self.flags().contains(InodeFlags::HUGE_FILE) {
            layout.block_bytes() / 512
        } else {
            1
        };
        if layout.has(Features::HUGE_FILE) {
            widen(self.i_blocks_lo, self.i_blocks_high) * unit
        } else {
            self.i_blocks_lo.get().into()
        }
    }

    /// Sets every field of `row`. Doing so in place spares the copying of a new one.
    #[inline(never)]
    pub fn describe(&self, number: InodeNo, layout: &Layout, row: &mut Inode) {
        let time = |low: U32, extra: U32| {
            Timestamp(i64::from(low.get() as i32) + (i64::from(extra.get() & 3) << 32))
        };
        let join = |low: U16, high: U16| u32::from(high.get()) << 16 | u32::from(low.get());
        row.storage = self.storage(number, layout.features);
        match row.storage {
            Storage::Extents => row.pointers = Default::default(),
            _ => row
                .pointers
                .iter_mut()
                .zip(self.i_block)
                .for_each(|(pointer, word)| *pointer = Pointer(word.get().into())),
        }
        row.mode = self.mode();
        row.flags = self.flags();
        row.links = self.i_links_count.get().into();
        row.uid = join(self.i_uid, self.i_uid_high);
        row.gid = join(self.i_gid, self.i_gid_high);
        row.size = self.size();
        row.sectors = self.sectors(layout);
        row.ignored_sectors = if layout.has(Features::HUGE_FILE) {
            0
        } else {
            self.i_blocks_high.get()
        };
        row.xattr_block = BlockNo(widen(self.i_file_acl_lo, self.i_file_acl_high));
        row.project = self.i_projid.get();
        row.generation = self.i_generation.get();
        row.extra_size = self.i_extra_isize.get();
        row.fragment = Hex(self.i_obso_faddr.get());
        row.dtime = self.i_dtime.get();
        row.ctime = time(self.i_ctime, self.i_ctime_extra);
        row.mtime = time(self.i_mtime, self.i_mtime_extra);
        row.atime = time(self.i_atime, self.i_atime_extra);
        row.crtime = time(self.i_crtime, self.i_crtime_extra);
    }
}

#[inline]
fn widen(low: U32, high: U16) -> u64 {
    u64::from(high.get()) << 32 | u64::from(low.get())
}

/// The checksum of a block of the orphan file, which ends in a magic number and that checksum.
pub fn orphan_block_sum(seed: Seed, place: BlockNo, block: &[u8]) -> Sum {
    Sum {
        at: block.len() - 4,
        computed: seed
            .then(&place.0.to_le_bytes())
            .of(&block[..block.len() - 8]),
    }
}
