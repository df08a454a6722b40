//! What kind of image to make, and how.

use std::path::PathBuf;

use fsaudit_formats::ext::RawSuperblock;
use fsaudit_formats::ext::hash::DX_HASH_HALF_MD4;
use fsaudit_formats::rows::{Features, QuotaKind};
use fsaudit_formats::{Convert, FileTime, Uuid, ext};
use fsaudit_tree::Owner;
use zerocopy::FromZeros;

/// What to make.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// Block maps, no journal.
    Ext2,
    /// ext2 with a reference count for every block.
    Ext2s,
    /// ext2 with a journal.
    Ext3,
    /// Extents, 64bit, flex_bg, metadata_csum and a journal.
    Ext4,
    /// The minimal ext4 of the COS operating system.
    Cos,
    /// The teaching file system with one directory.
    MiniVsfs,
}

/// How to make an image. Whatever is not given is chosen to suit the size and the content.
#[derive(Clone, Debug, Default)]
pub struct MkfsOptions {
    /// The size in bytes. Without one, the image is sized to fit `from`, or else keeps the size
    /// that it has.
    pub size: Option<u64>,
    /// A folder or a tar archive to fill the image from. `-` is standard input.
    pub from: Option<PathBuf>,
    /// Further folders or archives, each laid over those before it with its OCI whiteouts.
    pub layers: Vec<PathBuf>,
    /// Which container image to take, if `from` holds several: a tag or a platform.
    pub container_image: Option<String>,
    /// Plain folders that are merged into the tree after the layers, and belong to root.
    pub overlays: Vec<PathBuf>,
    /// A table in the format of genext2fs and Buildroot, which is applied last.
    pub device_table: Option<PathBuf>,
    /// At least so many bytes stay free.
    pub extra_space: u64,
    /// The percentage of blocks that only root may use, from 0 to 50.
    pub reserved_percent: Option<f64>,
    /// Bytes in a block.
    pub block_size: Option<u32>,
    /// At least so many inodes. 0 is as if none were given.
    pub inodes: Option<u32>,
    /// Bytes in an inode.
    pub inode_size: Option<u32>,
    /// Up to 16 bytes.
    pub label: Option<String>,
    /// The identity of the file system.
    pub uuid: Option<Uuid>,
    /// What the hashes of names start from.
    pub hash_seed: Option<Uuid>,
    /// Bytes in the journal.
    pub journal_size: Option<u64>,
    /// With the feature `quota`, whose usage is counted.
    pub quotas: Option<Vec<QuotaKind>>,
    /// Follow mke2fs: round the counts of blocks and inodes as it does, which may give a few less,
    /// leave out a journal that is too large, add `large_file` if it is needed, and store no block
    /// of zeros.
    pub like_mke2fs: bool,
    /// The finer settings of ext2, ext3 and ext4.
    pub tuning: Tuning,
    /// The time of creation, in place of the present one or `SOURCE_DATE_EPOCH`.
    pub time: Option<FileTime>,
    /// Bytes in a sector, in place of what the device or the partition table says. No block is
    /// smaller.
    pub sector_size: Option<u32>,
    /// Features to add to those of the format.
    pub with: Features,
    /// Features to leave out.
    pub without: Features,
    /// Who owns every file, whatever `from` says.
    pub owner: Option<Owner>,
    /// The project of a MiniVSFS root.
    pub project: u32,
    /// Replace a file system, or a file that holds anything else.
    pub force: bool,
    /// Write into the existing file instead of renaming a new one over it, as is always done for a
    /// device.
    pub in_place: bool,
    /// With `in_place`, the byte of the file at which the file system starts.
    pub offset: u64,
    /// With `in_place`, give back to the host all that the file held in the file system's place.
    pub discard: bool,
    /// Allocate the zeros of the inode tables and the journal on the host, where they would be
    /// holes. A flasher that skips holes then clears them.
    pub allocate_zeros: bool,
}

/// The settings of an ext2, ext3 or ext4 file system that few people change.
#[derive(Clone, Debug)]
pub struct Tuning {
    /// What the superblock starts from. Its policies stay, such as `s_errors` and `s_raid_stride`.
    /// `s_blocks_per_group` and `s_reserved_gdt_blocks` are chosen if they are 0, and a group in
    /// `s_backup_bgs` that does not exist stands for the last.
    pub superblock: RawSuperblock,
    /// With the feature `fast_commit`, the bytes that are added to the journal for fast commits.
    pub fast_commit_size: Option<u64>,
    /// With the feature `orphan_file`, the length of that file.
    pub orphan_file_blocks: Option<u64>,
    /// With the feature `flex_bg`, put the bitmaps and tables of all groups at the start.
    pub packed_meta_blocks: bool,
    /// The unused inode tables stay holes in spite of `allocate_zeros`.
    pub sparse_tables: bool,
    /// The journal stays a hole in spite of `allocate_zeros`.
    pub sparse_journal: bool,
    /// The groups do not say that their inode tables are zeros, so Linux clears those after the
    /// first mount.
    pub lazy_itable_init: bool,
}

impl Default for Tuning {
    fn default() -> Self {
        const GROUPS_PER_FLEX: u8 = 16;
        let mount_options = ext::EXT4_DEFM_XATTR_USER | ext::EXT4_DEFM_ACL;
        Self {
            superblock: RawSuperblock {
                s_rev_level: ext::EXT4_DYNAMIC_REV.into(),
                s_errors: ext::EXT4_ERRORS_CONTINUE.into(),
                // That is -1: no count of mounts calls for a check.
                s_max_mnt_count: u16::MAX.into(),
                s_def_hash_version: DX_HASH_HALF_MD4,
                s_flags: ext::EXT2_FLAGS_SIGNED_HASH.into(),
                s_default_mount_opts: mount_options.into(),
                s_log_groups_per_flex: GROUPS_PER_FLEX.ilog2().to_u8(),
                s_backup_bgs: [1.into(), u32::MAX.into()],
                ..RawSuperblock::new_zeroed()
            },
            fast_commit_size: None,
            orphan_file_blocks: None,
            packed_meta_blocks: false,
            sparse_tables: false,
            sparse_journal: false,
            lazy_itable_init: false,
        }
    }
}
