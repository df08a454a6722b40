//! Inodes, and the orphan file that lists some of them.

use std::mem::offset_of;

use zerocopy::little_endian::{U16, U32};

use super::checksum::{Seed, Sum};
use super::{load, on_disk, update};
use crate::layout::Layout;
use crate::rows::{Features, FileKind, Hex, Inode, InodeFlags, Mode, Storage};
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

/// How many bytes of `slot`, an inode's place in the table, are fields rather than attributes.
#[inline]
pub fn fields_length(slot: &[u8]) -> usize {
    slot.len().min(BASE_SIZE + usize::from(load::<U16>(&slot[BASE_SIZE..]).get()))
}

/// Splits seconds and nanoseconds into a time field and its `_extra` field.
pub fn encode_time(time: Timestamp, nanoseconds: u32) -> (U32, U32) {
    let seconds = time.0.clamp(i32::MIN.into(), (3 << 32) + i64::from(i32::MAX));
    let epoch = ((seconds - i64::from(seconds as i32)) >> 32) as u32;
    (U32::new(seconds as u32), U32::new(nanoseconds << 2 | epoch))
}

impl RawInode {
    #[inline]
    pub fn from_slot(slot: &[u8]) -> Self {
        load(&slot[..fields_length(slot)])
    }

    /// Writes the fields that exist, and leaves the attributes after them alone.
    pub fn write_to(&self, slot: &mut [u8]) {
        let length = slot.len().min(BASE_SIZE + usize::from(self.i_extra_isize.get()).max(2));
        super::store(&mut slot[..length], self);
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
        self.i_flags.set(if value { self.flags() | flag } else { self.flags().difference(flag) }.bits());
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
        (self.i_blocks_lo, self.i_blocks_high) = (U32::new(sectors as u32), U16::new((sectors >> 32) as u16));
    }

    pub fn set_owner(&mut self, uid: u32, gid: u32) {
        (self.i_uid, self.i_uid_high) = (U16::new(uid as u16), U16::new((uid >> 16) as u16));
        (self.i_gid, self.i_gid_high) = (U16::new(gid as u16), U16::new((gid >> 16) as u16));
    }

    pub fn set_xattr_block(&mut self, block: BlockNo) {
        (self.i_file_acl_lo, self.i_file_acl_high) =
            (U32::new(block.0 as u32), U16::new((block.0 >> 32) as u16));
    }

    #[inline]
    fn storage(&self, number: InodeNo, features: Features) -> Storage {
        let flags = self.flags();
        match self.mode().kind() {
            _ if number == BAD_BLOCKS => Storage::Blocks,
            kind if kind.is_special() || kind == FileKind::Unknown && number != BOOT_LOADER => Storage::None,
            _ if flags.contains(InodeFlags::INLINE_DATA) && features.contains(Features::INLINE_DATA) => {
                Storage::Inline
            }
            FileKind::Symlink if self.size() < Inode::POINTER_BYTES => Storage::None,
            _ if flags.contains(InodeFlags::EXTENTS) => Storage::Extents,
            _ => Storage::Blocks,
        }
    }

    #[inline]
    pub fn row(&self, number: InodeNo, layout: &Layout) -> Inode {
        let time = |low: U32, extra: U32| {
            Timestamp(i64::from(low.get() as i32) + (i64::from(extra.get() & 3) << 32))
        };
        let join = |low: U16, high: U16| u32::from(high.get()) << 16 | u32::from(low.get());
        let widen = |low: U32, high: U16| u64::from(high.get()) << 32 | u64::from(low.get());
        let (sectors, ignored_sectors) = match layout.has(Features::HUGE_FILE) {
            false => (self.i_blocks_lo.get().into(), self.i_blocks_high.get()),
            true => {
                let unit =
                    if self.flags().contains(InodeFlags::HUGE_FILE) { layout.block_bytes() / 512 } else { 1 };
                (widen(self.i_blocks_lo, self.i_blocks_high) * unit, 0)
            }
        };
        Inode {
            mode: self.mode(),
            uid: join(self.i_uid, self.i_uid_high),
            gid: join(self.i_gid, self.i_gid_high),
            links: self.i_links_count.get().into(),
            size: self.size(),
            sectors,
            pointers: std::array::from_fn(|slot| Pointer(self.i_block[slot].get().into())),
            storage: self.storage(number, layout.features),
            flags: self.flags(),
            xattr_block: BlockNo(widen(self.i_file_acl_lo, self.i_file_acl_high)),
            project: self.i_projid.get(),
            generation: self.i_generation.get(),
            extra_size: self.i_extra_isize.get(),
            fragment: Hex(self.i_obso_faddr.get()),
            ignored_sectors,
            dtime: self.i_dtime.get(),
            ctime: time(self.i_ctime, self.i_ctime_extra),
            mtime: time(self.i_mtime, self.i_mtime_extra),
            atime: time(self.i_atime, self.i_atime_extra),
            crtime: time(self.i_crtime, self.i_crtime_extra),
        }
    }
}

/// Zeroes the checksum in `slot`. Returns what it held, and a mask of the bits that it has room for.
#[inline]
pub fn take_checksum(slot: &mut [u8]) -> (u32, u32) {
    let is_wide = fields_length(slot) >= offset_of!(RawInode, i_ctime_extra);
    let mut take =
        |at: usize| u32::from(u16::from_le_bytes([at, at + 1].map(|at| std::mem::take(&mut slot[at]))));
    let low = take(offset_of!(RawInode, i_checksum_lo));
    if is_wide { (take(offset_of!(RawInode, i_checksum_hi)) << 16 | low, !0) } else { (low, 0xffff) }
}

/// The seed of the inode in `slot`, and of the blocks that belong to it.
#[inline]
pub fn seed(file_system: Seed, number: InodeNo, slot: &[u8]) -> Seed {
    file_system.for_inode(number, load::<U32>(&slot[offset_of!(RawInode, i_generation)..]).get())
}

pub fn seal(file_system: Seed, number: InodeNo, slot: &mut [u8]) {
    let (_, mask) = take_checksum(slot);
    let checksum = seed(file_system, number, slot).of(slot);
    update(slot, |raw: &mut RawInode| {
        raw.i_checksum_lo.set(checksum as u16);
        if mask > 0xffff {
            raw.i_checksum_hi.set((checksum >> 16) as u16);
        }
    });
}

/// The checksum of a block of the orphan file, which ends in a magic number and that checksum.
pub fn orphan_block_sum(seed: Seed, place: BlockNo, block: &[u8]) -> Sum {
    Sum { at: block.len() - 4, computed: seed.then(&place.0.to_le_bytes()).of(&block[..block.len() - 8]) }
}
