//! The superblock and the block for multiple mount protection: `struct ext4_super_block` and
//! `struct mmp_struct` in Linux's `fs/ext4/ext4.h`.

use std::mem::offset_of;

use zerocopy::IntoBytes;
use zerocopy::little_endian::{U16, U32, U64};

use super::{Seed, refmap};
use crate::rows::{Features, FileSystem};
use crate::{high32, low32, on_disk};

/// The byte at which the primary starts.
pub const SUPERBLOCK_OFFSET: u64 = 1024;
pub const EXT4_SUPER_MAGIC: u16 = 0xef53;
/// The first revision, which has no features and a fixed inode size.
pub const EXT4_GOOD_OLD_REV: u32 = 0;
pub const EXT4_DYNAMIC_REV: u32 = 1;
/// In `s_state`: it was cleanly unmounted.
pub const EXT4_VALID_FS: u32 = 1;
/// In `s_state`: errors were detected.
pub const EXT4_ERROR_FS: u32 = 2;
pub const EXT2_FLAGS_SIGNED_HASH: u32 = 1;
pub const EXT2_FLAGS_UNSIGNED_HASH: u32 = 2;
/// In `s_flags`: code that is under test may mount it.
pub const EXT2_FLAGS_TEST_FILESYS: u32 = 4;
// The values of `s_errors`.
pub const EXT4_ERRORS_CONTINUE: u16 = 1;
pub const EXT4_ERRORS_RO: u16 = 2;
pub const EXT4_ERRORS_PANIC: u16 = 3;
// Bits of `s_default_mount_opts`.
pub const EXT4_DEFM_XATTR_USER: u32 = 0x4;
pub const EXT4_DEFM_ACL: u32 = 0x8;
pub const EXT4_OS_HURD: u32 = 1;
pub const EXT4_CRC32C_CHKSUM: u8 = 1;
/// The features of ext3. Any other makes a file system ext4.
const EXT3_FEATURES: Features = Features::DIR_PREALLOC
    .union(Features::IMAGIC_INODES)
    .union(Features::HAS_JOURNAL)
    .union(Features::EXT_ATTR)
    .union(Features::RESIZE_INODE)
    .union(Features::DIR_INDEX)
    .union(Features::FILETYPE)
    .union(Features::NEEDS_RECOVERY)
    .union(Features::META_BG)
    .union(Features::SPARSE_SUPER)
    .union(Features::LARGE_FILE)
    .union(RO_COMPAT_BTREE_DIR);
/// A feature that was never used, and so has no name in e2fsprogs.
const RO_COMPAT_BTREE_DIR: Features = Features::from_bits_retain(Features::LARGE_FILE.bits() << 1);

on_disk! {
    pub struct RawSuperblock[1024] {
        s_inodes_count: U32,
        s_blocks_count_lo: U32,
        s_r_blocks_count_lo: U32,
        s_free_blocks_count_lo: U32,
        s_free_inodes_count: U32,
        s_first_data_block: U32,
        s_log_block_size: U32,
        s_log_cluster_size: U32,
        s_blocks_per_group: U32,
        s_clusters_per_group: U32,
        s_inodes_per_group: U32,
        s_mtime: U32,
        s_wtime: U32,
        s_mnt_count: U16,
        s_max_mnt_count: U16,
        s_magic: U16,
        s_state: U16,
        s_errors: U16,
        s_minor_rev_level: U16,
        s_lastcheck: U32,
        s_checkinterval: U32,
        s_creator_os: U32,
        s_rev_level: U32,
        s_def_resuid: U16,
        s_def_resgid: U16,
        s_first_ino: U32,
        s_inode_size: U16,
        s_block_group_nr: U16,
        s_features: [U32; 3],
        s_uuid: [u8; 16],
        s_volume_name: [u8; 16],
        s_last_mounted: [u8; 64],
        s_algorithm_usage_bitmap: U32,
        s_prealloc_blocks: u8,
        s_prealloc_dir_blocks: u8,
        s_reserved_gdt_blocks: U16,
        s_journal_uuid: [u8; 16],
        s_journal_inum: U32,
        s_journal_dev: U32,
        s_last_orphan: U32,
        s_hash_seed: [u8; 16],
        s_def_hash_version: u8,
        s_jnl_backup_type: u8,
        s_desc_size: U16,
        s_default_mount_opts: U32,
        s_first_meta_bg: U32,
        s_mkfs_time: U32,
        s_jnl_blocks: [U32; 17],
        s_blocks_count_hi: U32,
        s_r_blocks_count_hi: U32,
        s_free_blocks_count_hi: U32,
        s_min_extra_isize: U16,
        s_want_extra_isize: U16,
        s_flags: U32,
        s_raid_stride: U16,
        s_mmp_interval: U16,
        s_mmp_block: U64,
        s_raid_stripe_width: U32,
        s_log_groups_per_flex: u8,
        s_checksum_type: u8,
        s_reserved_pad: U16,
        s_kbytes_written: U64,
        s_snapshot: [u8; 20],
        s_error_count: U32,
        s_error_details: [u8; 104],
        s_mount_opts: [u8; 64],
        s_usr_quota_inum: U32,
        s_grp_quota_inum: U32,
        s_overhead_clusters: U32,
        s_backup_bgs: [U32; 2],
        s_encrypt_algos: [u8; 4],
        s_encrypt_pw_salt: [u8; 16],
        s_lpf_ino: U32,
        s_prj_quota_inum: U32,
        s_checksum_seed: U32,
        s_wtime_hi: u8,
        s_mtime_hi: u8,
        s_mkfs_time_hi: u8,
        s_other_times_hi: [u8; 5],
        s_encoding: U16,
        s_encoding_flags: U16,
        s_orphan_file_inum: U32,
        s_reserved: [u8; 376],
        s_checksum: U32,
    }

    /// What `s_error_details` holds.
    pub struct RawErrors[104] {
        s_first_error_time: U32,
        s_first_error_ino: U32,
        s_first_error_block: U64,
        s_first_error_func: [u8; 32],
        s_first_error_line: U32,
        s_last_error_time: U32,
        s_last_error_ino: U32,
        s_last_error_line: U32,
        s_last_error_block: U64,
        s_last_error_func: [u8; 32],
    }


}

impl RawSuperblock {
    pub fn features(&self) -> Features {
        Features::from_words(self.s_features.map(U32::get))
    }

    pub fn with_magic(mut self) -> Self {
        self.s_magic.set(EXT4_SUPER_MAGIC);
        self
    }

    pub fn set_features(&mut self, features: Features) {
        self.s_features = features.words().map(U32::new);
    }

    pub fn set_free_blocks(&mut self, count: u64) {
        self.s_free_blocks_count_lo.set(low32(count));
        if self.features().contains(Features::BIT64) {
            self.s_free_blocks_count_hi.set(high32(count));
        }
    }

    pub fn file_system(&self) -> FileSystem {
        let features = self.features();
        if self.s_minor_rev_level == refmap::MINOR_REVISION {
            FileSystem::Ext2s
        } else if !EXT3_FEATURES.contains(features) {
            FileSystem::Ext4
        } else if features.contains(Features::HAS_JOURNAL) {
            FileSystem::Ext3
        } else {
            FileSystem::Ext2
        }
    }

    /// What all other checksums start from.
    pub fn seed(&self) -> Seed {
        if self.features().contains(Features::CSUM_SEED) {
            Seed(self.s_checksum_seed.get())
        } else {
            Seed::INITIAL.then(&self.s_uuid)
        }
    }

    /// The seed, if metadata has checksums.
    pub fn checksums(&self) -> Option<Seed> {
        self.features()
            .contains(Features::METADATA_CSUM)
            .then(|| self.seed())
    }

    /// What the checksum field should hold; without checksums, whatever it holds.
    pub fn computed_checksum(&self) -> u32 {
        if !self.features().contains(Features::METADATA_CSUM) {
            return self.s_checksum.get();
        }
        Seed::INITIAL.of(&self.as_bytes()[..offset_of!(Self, s_checksum)])
    }

    pub fn has_right_checksum(&self) -> bool {
        self.s_checksum == self.computed_checksum()
    }

    pub fn set_checksum(&mut self) {
        self.s_checksum = self.computed_checksum().into();
    }
}

pub const EXT4_MMP_MAGIC: u32 = 0x004d_4d50;
/// The value of `mmp_seq` while no machine uses the file system.
pub const EXT4_MMP_SEQ_CLEAN: u32 = 0xff4d_4d50;

on_disk! {
    pub struct RawMmp[1024] {
        mmp_magic: U32,
        mmp_seq: U32,
        mmp_details: [u8; 1012],
        mmp_checksum: U32,
    }
}

impl RawMmp {
    pub fn computed_checksum(&self, seed: Seed) -> u32 {
        seed.of(&self.as_bytes()[..offset_of!(Self, mmp_checksum)])
    }
}
