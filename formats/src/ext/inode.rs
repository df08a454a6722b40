//! Inodes: `struct ext4_inode` in Linux's `fs/ext4/ext4.h`.

use std::borrow::Cow;

use zerocopy::FromBytes;
use zerocopy::little_endian::{U16, U32};

use super::quota;
use crate::rows::{
    ExtSuperblock, Features, FileKind, Hex, Inode, InodeFlags, InodeRows, Mode, Storage, Volume,
};
use crate::{
    BlockNo, Convert, DeviceNumber, FileTime, InodeNo, Layout, Pointer, SECTOR_SIZE, Timestamp,
    high16, high32, join32, join64, load, low16, low32, on_disk, store,
};

pub const EXT4_BAD_INO: InodeNo = InodeNo(1);
pub const EXT4_ROOT_INO: InodeNo = InodeNo(2);
pub const EXT4_USR_QUOTA_INO: InodeNo = InodeNo(3);
pub const EXT4_GRP_QUOTA_INO: InodeNo = InodeNo(4);
pub const EXT4_BOOT_LOADER_INO: InodeNo = InodeNo(5);
pub const EXT4_RESIZE_INO: InodeNo = InodeNo(7);
pub const EXT4_JOURNAL_INO: InodeNo = InodeNo(8);
/// The size of the fields that every inode has.
pub const EXT4_GOOD_OLD_INODE_SIZE: usize = 128;
/// The size of the further fields that are known.
pub const EXTRA_SIZE: u16 = 32;

/// `i_extra_isize` is a multiple of this.
pub const EXTRA_ALIGNMENT: u16 = 4;
/// Past this, a directory's link count is 1.
pub const EXT4_LINK_MAX: u32 = 65000;
/// The first size that needs `large_file`.
pub const LARGE_FILE_SIZE: u64 = 1 << 31;

/// A time's `_extra` field has so many more bits of seconds, and then the nanoseconds.
const EXT4_EPOCH_BITS: u32 = 2;
pub const EXT4_EPOCH_MASK: u32 = (1 << EXT4_EPOCH_BITS) - 1;
const EXT4_TIMESTAMP_MIN: i64 = -(1 << 31);
const EXT4_EXTRA_TIMESTAMP_MAX: i64 = EXT4_TIMESTAMP_MIN + (1 << (32 + EXT4_EPOCH_BITS)) - 1;

/// In the new encoding of `linux/kdev_t.h`, a major number has 12 bits and a minor 20.
const MAJOR_MASK: u32 = 0xfff;
const MINOR_MASK: u32 = 0xf_ffff;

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
    let mut files = Vec::new();
    if ext.has(Features::HAS_JOURNAL) {
        files.push(ext.journal_inode);
    }
    if ext.has(Features::ORPHAN_FILE) {
        files.push(ext.orphan_file);
    }
    files.extend(quota::files(ext).map(|(_, inode)| inode));
    files.retain(|&inode| inode != InodeNo::NONE);
    files
}

/// Tells the inodes that users' files may have from those that a file system keeps for itself.
pub struct UserInodes {
    first: InodeNo,
    /// The system files among the later inodes.
    pub system: Vec<InodeNo>,
}

impl UserInodes {
    pub fn of(volume: &Volume) -> Self {
        Self {
            first: volume.sizes().first_inode,
            system: volume.ext.as_ref().map(system_files).unwrap_or_default(),
        }
    }

    /// The root is not among them.
    pub fn contains(&self, inode: InodeNo) -> bool {
        inode >= self.first && !self.system.contains(&inode)
    }

    /// Whether the inode should have a name. One that holds an attribute's value has none.
    pub fn needs_name(&self, rows: &InodeRows) -> bool {
        self.contains(rows.number) && rows.ea_inode.is_none()
    }
}

/// How many bytes of `slot`, an inode's place in the table, are fields rather than attributes.
#[inline]
pub fn fields_length(slot: &[u8]) -> usize {
    let extra_isize = slot[EXT4_GOOD_OLD_INODE_SIZE..].first_chunk();
    let extra = extra_isize.map_or(0, |&size| u16::from_le_bytes(size));
    slot.len()
        .min(EXT4_GOOD_OLD_INODE_SIZE + usize::from(extra))
}

/// Splits a time into its field and its `_extra` field.
pub fn encode_time(time: FileTime) -> (U32, U32) {
    let seconds = time
        .seconds
        .0
        .clamp(EXT4_TIMESTAMP_MIN, EXT4_EXTRA_TIMESTAMP_MAX);
    let low = low32(seconds.cast_unsigned());
    // The low field is signed, so each epoch starts 2^31 seconds before its multiple of 2^32.
    let epoch = high32((seconds - EXT4_TIMESTAMP_MIN).cast_unsigned());
    (
        low.into(),
        (time.nanoseconds << EXT4_EPOCH_BITS | epoch).into(),
    )
}

/// Joins a time field and its `_extra` field.
#[inline]
pub fn decode_time(low: U32, extra: U32) -> FileTime {
    let epoch = i64::from(extra.get() & EXT4_EPOCH_MASK);
    FileTime {
        seconds: Timestamp(i64::from(low.get().cast_signed()) + (epoch << 32)),
        nanoseconds: extra.get() >> EXT4_EPOCH_BITS,
    }
}

/// Whose quotas a file counts against.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Owners {
    pub uid: u32,
    pub gid: u32,
    pub project: u32,
}

impl RawInode {
    pub fn from_slot(slot: &[u8]) -> Self {
        *Self::view(slot)
    }

    /// Copies the inode only if it lacks some of the fields.
    #[inline]
    pub fn view(slot: &[u8]) -> Cow<'_, Self> {
        let fields = &slot[..fields_length(slot)];
        match Self::ref_from_prefix(fields) {
            Ok((raw, _)) => Cow::Borrowed(raw),
            Err(_) => Cow::Owned(load(fields)),
        }
    }

    /// Writes the fields that exist, and leaves the attributes after them alone.
    pub fn write_to(&self, slot: &mut [u8]) {
        // `i_extra_isize` itself is written even if it is 0.
        let extra = usize::from(self.i_extra_isize.get()).max(size_of::<U16>());
        let length = slot.len().min(EXT4_GOOD_OLD_INODE_SIZE + extra);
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
        let mut flags = self.flags();
        flags.set(flag, value);
        self.i_flags.set(flags.bits());
    }

    #[inline]
    pub fn size(&self) -> u64 {
        join64(self.i_size_lo, self.i_size_high)
    }

    pub fn set_size(&mut self, size: u64) {
        self.i_size_lo.set(low32(size));
        self.i_size_high.set(high32(size));
    }

    pub fn set_sectors(&mut self, sectors: u64) {
        self.set_flag(InodeFlags::HUGE_FILE, false);
        self.i_blocks_lo.set(low32(sectors));
        self.i_blocks_high.set(high32(sectors).to_u16());
    }

    #[inline]
    pub fn owners(&self) -> Owners {
        Owners {
            uid: join32(self.i_uid, self.i_uid_high),
            gid: join32(self.i_gid, self.i_gid_high),
            project: self.i_projid.get(),
        }
    }

    pub fn set_owner(&mut self, uid: u32, gid: u32) {
        self.i_uid.set(low16(uid));
        self.i_uid_high.set(high16(uid));
        self.i_gid.set(low16(gid));
        self.i_gid_high.set(high16(gid));
    }

    pub fn set_xattr_block(&mut self, block: BlockNo) {
        self.i_file_acl_lo.set(low32(block.0));
        self.i_file_acl_high.set(high32(block.0).to_u16());
    }

    /// The number of a device. The first pointer word has the old encoding of 8 and 8 bits; if it
    /// is 0, the second has the new one, in which the major lies between two parts of the minor.
    pub fn device(&self) -> DeviceNumber {
        let old = self.i_block[0].get();
        if old != 0 {
            return DeviceNumber {
                major: old >> 8 & 0xff,
                minor: old & 0xff,
            };
        }
        let new = self.i_block[1].get();
        DeviceNumber {
            major: new >> 8 & MAJOR_MASK,
            minor: new & 0xff | new >> 20 << 8,
        }
    }

    /// Stores the number of a device, unless it is too large for both encodings.
    pub fn set_device(&mut self, DeviceNumber { major, minor }: DeviceNumber) -> Option<()> {
        match (major, minor) {
            (..=0xff, ..=0xff) => self.i_block[0].set(major << 8 | minor),
            (..=MAJOR_MASK, ..=MINOR_MASK) => {
                self.i_block[1].set(minor & 0xff | major << 8 | minor >> 8 << 20)
            }
            _ => return None,
        }
        Some(())
    }

    /// What the inode's pointer words hold.
    #[inline]
    pub fn storage(&self, number: InodeNo, features: Features) -> Storage {
        let kind = self.mode().kind();
        let flags = self.flags();
        if number == EXT4_BAD_INO {
            // The inode of bad blocks lists blocks, though it has no mode.
            Storage::Blocks
        } else if kind.is_special() || kind == FileKind::Unknown {
            Storage::None
        } else if flags.contains(InodeFlags::INLINE_DATA)
            && features.contains(Features::INLINE_DATA)
        {
            Storage::Inline
        } else if kind == FileKind::Symlink && self.size() < Inode::POINTER_BYTES {
            Storage::None
        } else if flags.contains(InodeFlags::EXTENTS) {
            Storage::Extents
        } else {
            Storage::Blocks
        }
    }

    /// The recorded count of 512-byte sectors.
    #[inline]
    pub fn sectors(&self, layout: &Layout) -> u64 {
        if !layout.has(Features::HUGE_FILE) {
            return self.i_blocks_lo.get().into();
        }
        let count = join64(self.i_blocks_lo, self.i_blocks_high);
        let counts_blocks = self.flags().contains(InodeFlags::HUGE_FILE);
        if counts_blocks {
            count * (layout.block_bytes() / SECTOR_SIZE)
        } else {
            count
        }
    }

    /// Sets every field of `row`. Doing so in place spares the copying of a new one.
    #[inline(never)]
    pub fn describe(&self, number: InodeNo, layout: &Layout, row: &mut Inode) {
        row.storage = self.storage(number, layout.features);
        row.pointers = match row.storage {
            Storage::Extents => Default::default(),
            _ => self.i_block.map(|word| Pointer(word.get().into())),
        };
        row.mode = self.mode();
        row.flags = self.flags();
        row.links = self.i_links_count.get().into();
        let owners = self.owners();
        row.uid = owners.uid;
        row.gid = owners.gid;
        row.size = self.size();
        row.sectors = self.sectors(layout);
        row.ignored_sectors = if layout.has(Features::HUGE_FILE) {
            0
        } else {
            self.i_blocks_high.get()
        };
        row.xattr_block = BlockNo(join64(self.i_file_acl_lo, self.i_file_acl_high));
        row.project = owners.project;
        row.generation = self.i_generation.get();
        row.extra_size = self.i_extra_isize.get();
        row.fragment = Hex(self.i_obso_faddr.get());
        row.dtime = self.i_dtime.get();
        row.ctime = decode_time(self.i_ctime, self.i_ctime_extra).seconds;
        row.mtime = decode_time(self.i_mtime, self.i_mtime_extra).seconds;
        row.atime = decode_time(self.i_atime, self.i_atime_extra).seconds;
        row.crtime = decode_time(self.i_crtime, self.i_crtime_extra).seconds;
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use zerocopy::FromZeros;

    use super::*;

    #[test]
    fn fields_past_the_extra_size_read_as_zeros() {
        let mut slot = [0xff; 256];
        store(&mut slot[EXT4_GOOD_OLD_INODE_SIZE..], &U16::new(8));
        let raw = RawInode::from_slot(&slot);
        assert_eq!(raw.i_ctime_extra, u32::MAX);
        assert_eq!(raw.i_mtime_extra, 0);
    }

    #[test]
    fn an_extra_size_past_the_slot_ends_with_the_slot() {
        assert_eq!(fields_length(&[0xff; 256]), 256);
    }

    #[test]
    fn a_time_out_of_range_becomes_the_nearest() {
        let (low, extra) = encode_time(Timestamp(i64::MAX).into());
        assert_eq!(
            decode_time(low, extra).seconds.readable(),
            "2446-05-10 22:38:55"
        );
    }

    proptest! {
        #[test]
        fn times_read_back(
            seconds in EXT4_TIMESTAMP_MIN..=EXT4_EXTRA_TIMESTAMP_MAX,
            nanoseconds in 0..1_000_000_000_u32,
        ) {
            let time = FileTime { seconds: Timestamp(seconds), nanoseconds };
            let (low, extra) = encode_time(time);
            prop_assert_eq!(decode_time(low, extra), time);
        }

        #[test]
        fn device_numbers_read_back(
            major in prop_oneof![0..=0xff_u32, 0..=MAJOR_MASK],
            minor in prop_oneof![0..=0xff_u32, 0..=MINOR_MASK],
        ) {
            let device = DeviceNumber { major, minor };
            let mut raw = RawInode::new_zeroed();
            raw.set_device(device).unwrap();
            prop_assert_eq!(raw.device(), device);
        }
    }
}
