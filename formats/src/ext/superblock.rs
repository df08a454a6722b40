//! The superblock, and the block that guards against multiple mounts.

use zerocopy::IntoBytes;
use zerocopy::little_endian::{U16, U32, U64};

use super::checksum::{Seed, crc32c};
use crate::layout::Layout;
use crate::name::until_nul;
use crate::raw::on_disk;
use crate::rows::{ExtSuperblock, Features, FileSystem, Hex, Superblock};
use crate::{BlockNo, GroupNo, InodeNo, Timestamp, Uuid};

/// The byte at which the primary starts.
pub const OFFSET: u64 = 1024;
pub const MAGIC: u16 = 0xef53;
pub const STATE_CLEAN: u32 = 1;
pub const STATE_ERRORS: u32 = 2;
pub const FLAG_SIGNED_HASH: u32 = 1;
pub const FLAG_UNSIGNED_HASH: u32 = 2;
pub const CREATOR_HURD: u32 = 1;
pub const CHECKSUM_CRC32C: u8 = 1;
pub const MMP_MAGIC: u32 = 0x004d_4d50;
pub const MMP_UNUSED: u32 = 0xff4d_4d50;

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

    pub struct RawMmp[1024] {
        mmp_magic: U32,
        mmp_seq: U32,
        mmp_details: [u8; 1012],
        mmp_checksum: U32,
    }
}

impl RawSuperblock {
    pub fn features(&self) -> Features {
        Features::from_words(self.s_features.map(U32::get))
    }

    pub fn set_features(&mut self, features: Features) {
        self.s_features = features.words().map(U32::new);
    }

    pub fn set_free_blocks(&mut self, count: u64) {
        self.s_free_blocks_count_lo.set(count as u32);
        if self.features().contains(Features::BIT64) {
            self.s_free_blocks_count_hi.set((count >> 32) as u32);
        }
    }

    pub fn file_system(&self) -> FileSystem {
        let older = Features::from_words([0x3f, 0x16, 0x7]);
        match self.features() {
            _ if self.s_minor_rev_level == super::refmap::MINOR_REVISION => FileSystem::Ext2s,
            features if !older.contains(features) => FileSystem::Ext4,
            features if features.contains(Features::HAS_JOURNAL) => FileSystem::Ext3,
            _ => FileSystem::Ext2,
        }
    }

    /// What all other checksums start from.
    pub fn seed(&self) -> Seed {
        match self.features().contains(Features::CSUM_SEED) {
            true => Seed(self.s_checksum_seed.get()),
            false => Seed(crc32c(!0, &self.s_uuid)),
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
        self.checksums().map_or(self.s_checksum.get(), |_| {
            crc32c(!0, &self.as_bytes()[..1020])
        })
    }

    pub fn seal(&mut self) {
        self.s_checksum = self.computed_checksum().into();
    }

    /// The rows and the layout, or the reason why this superblock is unusable.
    pub fn decode(&self) -> Result<(Superblock, ExtSuperblock, Layout), String> {
        let blocks_per_cluster = self.validate()?;
        let is_old = self.s_rev_level == 0;
        let superblock = Superblock {
            blocks: self.wide(self.s_blocks_count_lo, self.s_blocks_count_hi),
            inodes: self.s_inodes_count.get(),
            block_size: 1024 << self.s_log_block_size.get(),
            inode_size: if is_old {
                128
            } else {
                self.s_inode_size.get().into()
            },
            blocks_per_group: self.s_blocks_per_group.get(),
            inodes_per_group: self.s_inodes_per_group.get(),
            first_inode: InodeNo(if is_old { 11 } else { self.s_first_ino.get() }),
        };
        let ext = self.ext_row(blocks_per_cluster);
        Layout::ext(&superblock, &ext).map(|layout| (superblock, ext, layout))
    }

    /// Checks the fields that have no column, and returns the blocks in a cluster.
    fn validate(&self) -> Result<u32, String> {
        let (block_bits, cluster_bits) =
            (self.s_log_block_size.get(), self.s_log_cluster_size.get());
        let clustered = self.features().contains(Features::BIGALLOC);
        let why = if self.s_magic != MAGIC {
            format!(
                "its magic number is {:#06x}, not {MAGIC:#06x}",
                self.s_magic.get()
            )
        } else if self.s_rev_level > 1 {
            format!("its revision is {}, not 0 or 1", self.s_rev_level)
        } else if block_bits > 6 {
            format!("its block size is 1024 shifted by {block_bits}, and the most is 6")
        } else if !(block_bits..=if clustered { 19 } else { block_bits }).contains(&cluster_bits) {
            format!(
                "its cluster size is 1024 shifted by {cluster_bits}, but its block size by {block_bits}"
            )
        } else if u64::from(self.s_clusters_per_group.get()) << (cluster_bits - block_bits)
            != u64::from(self.s_blocks_per_group.get())
        {
            format!(
                "a group has {} blocks but {} clusters",
                self.s_blocks_per_group, self.s_clusters_per_group
            )
        } else if self.s_desc_size > 1024 {
            format!(
                "its descriptor size is {}, and the most is 1024",
                self.s_desc_size
            )
        } else if self.checksums().is_some() && self.s_checksum_type != CHECKSUM_CRC32C {
            format!(
                "its checksum type is {}, not {CHECKSUM_CRC32C}",
                self.s_checksum_type
            )
        } else {
            return Ok(1 << (cluster_bits - block_bits));
        };
        Err(why)
    }

    fn wide(&self, low: U32, high: U32) -> u64 {
        let high = if self.features().contains(Features::BIT64) {
            high.get()
        } else {
            0
        };
        u64::from(high) << 32 | u64::from(low.get())
    }

    fn ext_row(&self, blocks_per_cluster: u32) -> ExtSuperblock {
        let time = |low: U32, high: u8| Timestamp(i64::from(high) << 32 | i64::from(low.get()));
        let features = self.features();
        ExtSuperblock {
            read_from: GroupNo(0),
            revision: self.s_rev_level.get(),
            minor_revision: self.s_minor_rev_level.get(),
            creator: self.s_creator_os.get(),
            state: Hex(self.s_state.get().into()),
            features,
            flags: Hex(self.s_flags.get()),
            first_data_block: BlockNo(self.s_first_data_block.get().into()),
            blocks_per_cluster,
            descriptor_size: if features.contains(Features::BIT64) {
                self.s_desc_size.get().into()
            } else {
                32
            },
            reserved_gdt_blocks: self.s_reserved_gdt_blocks.get(),
            first_meta_bg: self.s_first_meta_bg.get(),
            log_groups_per_flex: self.s_log_groups_per_flex,
            first_backup: GroupNo(self.s_backup_bgs[0].get()),
            second_backup: GroupNo(self.s_backup_bgs[1].get()),
            reserved_blocks: self.wide(self.s_r_blocks_count_lo, self.s_r_blocks_count_hi),
            free_blocks: self.wide(self.s_free_blocks_count_lo, self.s_free_blocks_count_hi),
            free_inodes: self.s_free_inodes_count.get(),
            min_extra_size: self.s_min_extra_isize.get(),
            want_extra_size: self.s_want_extra_isize.get(),
            preallocated_directory_blocks: self.s_prealloc_dir_blocks,
            default_hash: self.s_def_hash_version,
            hash_seed: Uuid(self.s_hash_seed),
            encoding: self.s_encoding.get(),
            encoding_flags: Hex(self.s_encoding_flags.get().into()),
            journal_inode: InodeNo(self.s_journal_inum.get()),
            journal_device: Hex(self.s_journal_dev.get()),
            journal_uuid: Uuid(self.s_journal_uuid),
            first_orphan: InodeNo(self.s_last_orphan.get()),
            orphan_file: InodeNo(self.s_orphan_file_inum.get()),
            user_quota: InodeNo(self.s_usr_quota_inum.get()),
            group_quota: InodeNo(self.s_grp_quota_inum.get()),
            project_quota: InodeNo(self.s_prj_quota_inum.get()),
            mmp_block: BlockNo(self.s_mmp_block.get()),
            error_count: self.s_error_count.get(),
            made: time(self.s_mkfs_time, self.s_mkfs_time_hi),
            mounted: time(self.s_mtime, self.s_mtime_hi),
            written: time(self.s_wtime, self.s_wtime_hi),
            uuid: Uuid(self.s_uuid),
            label: String::from_utf8_lossy(until_nul(&self.s_volume_name)).into_owned(),
        }
    }
}
