//! Turns a superblock into its rows and its layout, or says why it is unusable.

use zerocopy::little_endian::U32;

use super::{
    EXT4_CRC32C_CHKSUM, EXT4_DYNAMIC_REV, EXT4_GOOD_OLD_INODE_SIZE, EXT4_GOOD_OLD_REV,
    EXT4_SUPER_MAGIC, RawSuperblock,
};
use crate::rows::{ExtSuperblock, Features, Hex, Superblock};
use crate::{
    BlockNo, Convert, EXT4_GOOD_OLD_FIRST_INO, EXT4_MAX_DESC_SIZE, EXT4_MIN_BLOCK_SIZE,
    EXT4_MIN_DESC_SIZE, GroupNo, ImpossibleSize, InodeNo, Layout, Timestamp, Uuid, join64,
    until_nul,
};

/// The most that `s_log_block_size` may be, for blocks of 64 KiB.
pub const MAX_LOG_BLOCK_SIZE: u32 = 6;
/// The most that `s_log_cluster_size` may be, for clusters of 512 MiB.
const MAX_LOG_CLUSTER_SIZE: u32 = 19;

/// A superblock by which a file system can be read.
#[derive(Clone, Debug)]
pub struct Decoded {
    pub raw: RawSuperblock,
    pub superblock: Superblock,
    pub ext: ExtSuperblock,
    pub layout: Layout,
}

/// Why nothing can be read by a superblock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unusable {
    #[error("its magic number is {0:#06x}, not {EXT4_SUPER_MAGIC:#06x}")]
    Magic(u16),
    #[error("its revision is {0}, not 0 or 1")]
    Revision(u32),
    #[error("its block size is 1024 shifted by {0}, and the most is {MAX_LOG_BLOCK_SIZE}")]
    BlockSize(u32),
    #[error("its cluster size is 1024 shifted by {cluster}, but its block size by {block}")]
    ClusterSize { cluster: u32, block: u32 },
    #[error("a group has {blocks} blocks but {clusters} clusters")]
    GroupSize { blocks: u32, clusters: u32 },
    #[error("its descriptor size is {0}, and the most is {EXT4_MAX_DESC_SIZE}")]
    DescriptorSize(u16),
    #[error("its descriptor size is {0}, not a power of two")]
    OddDescriptorSize(u16),
    #[error("its checksum type is {0}, not {EXT4_CRC32C_CHKSUM}")]
    ChecksumType(u8),
    #[error(transparent)]
    Size(#[from] ImpossibleSize),
}

impl Decoded {
    pub fn new(raw: RawSuperblock) -> Result<Self, Unusable> {
        check_fields_without_columns(&raw)?;
        let superblock = superblock_row(&raw);
        let ext = ext_row(&raw);
        let layout = Layout::ext(&superblock, &ext)?;
        Ok(Self {
            raw,
            superblock,
            ext,
            layout,
        })
    }
}

/// The fields that have columns are checked by [`Layout`], for dumps too.
fn check_fields_without_columns(raw: &RawSuperblock) -> Result<(), Unusable> {
    if raw.s_magic != EXT4_SUPER_MAGIC {
        return Err(Unusable::Magic(raw.s_magic.get()));
    }
    if raw.s_rev_level > EXT4_DYNAMIC_REV {
        return Err(Unusable::Revision(raw.s_rev_level.get()));
    }
    let block = raw.s_log_block_size.get();
    if block > MAX_LOG_BLOCK_SIZE {
        return Err(Unusable::BlockSize(block));
    }
    let cluster = raw.s_log_cluster_size.get();
    let largest_cluster = if raw.features().contains(Features::BIGALLOC) {
        MAX_LOG_CLUSTER_SIZE
    } else {
        block
    };
    if !(block..=largest_cluster).contains(&cluster) {
        return Err(Unusable::ClusterSize { cluster, block });
    }
    let blocks = raw.s_blocks_per_group.get();
    let clusters = raw.s_clusters_per_group.get();
    if u64::from(clusters) << (cluster - block) != u64::from(blocks) {
        return Err(Unusable::GroupSize { blocks, clusters });
    }
    if u32::from(raw.s_desc_size.get()) > EXT4_MAX_DESC_SIZE {
        return Err(Unusable::DescriptorSize(raw.s_desc_size.get()));
    }
    // Without 64bit the size has no column. Nothing uses it then, but e2fsck refuses an odd one.
    let descriptor_size = raw.s_desc_size.get();
    if descriptor_size.count_ones() > 1 && !raw.features().contains(Features::BIT64) {
        return Err(Unusable::OddDescriptorSize(descriptor_size));
    }
    if raw.checksums().is_some() && raw.s_checksum_type != EXT4_CRC32C_CHKSUM {
        return Err(Unusable::ChecksumType(raw.s_checksum_type));
    }
    Ok(())
}

/// A count of blocks, whose high half means nothing without `64bit`.
fn block_count(raw: &RawSuperblock, low: U32, high: U32) -> u64 {
    if raw.features().contains(Features::BIT64) {
        join64(low, high)
    } else {
        low.get().into()
    }
}

fn superblock_row(raw: &RawSuperblock) -> Superblock {
    let mut row = Superblock {
        blocks: block_count(raw, raw.s_blocks_count_lo, raw.s_blocks_count_hi),
        inodes: raw.s_inodes_count.get(),
        block_size: EXT4_MIN_BLOCK_SIZE << raw.s_log_block_size.get(),
        inode_size: raw.s_inode_size.get().into(),
        blocks_per_group: raw.s_blocks_per_group.get(),
        inodes_per_group: raw.s_inodes_per_group.get(),
        first_inode: InodeNo(raw.s_first_ino.get()),
    };
    if raw.s_rev_level == EXT4_GOOD_OLD_REV {
        row.inode_size = EXT4_GOOD_OLD_INODE_SIZE.to_u32();
        row.first_inode = EXT4_GOOD_OLD_FIRST_INO;
    }
    row
}

fn ext_row(raw: &RawSuperblock) -> ExtSuperblock {
    let time = |low: U32, high: u8| Timestamp(join64(low, high).to_i64());
    let features = raw.features();
    let descriptor_size = if features.contains(Features::BIT64) {
        raw.s_desc_size.get().into()
    } else {
        EXT4_MIN_DESC_SIZE
    };
    ExtSuperblock {
        read_from: GroupNo(0),
        revision: raw.s_rev_level.get(),
        minor_revision: raw.s_minor_rev_level.get(),
        creator: raw.s_creator_os.get(),
        state: Hex(raw.s_state.get().into()),
        features,
        flags: Hex(raw.s_flags.get()),
        first_data_block: BlockNo(raw.s_first_data_block.get().into()),
        blocks_per_cluster: 1 << (raw.s_log_cluster_size.get() - raw.s_log_block_size.get()),
        descriptor_size,
        reserved_gdt_blocks: raw.s_reserved_gdt_blocks.get(),
        first_meta_bg: raw.s_first_meta_bg.get(),
        log_groups_per_flex: raw.s_log_groups_per_flex,
        first_backup: GroupNo(raw.s_backup_bgs[0].get()),
        second_backup: GroupNo(raw.s_backup_bgs[1].get()),
        reserved_blocks: block_count(raw, raw.s_r_blocks_count_lo, raw.s_r_blocks_count_hi),
        free_blocks: block_count(raw, raw.s_free_blocks_count_lo, raw.s_free_blocks_count_hi),
        free_inodes: raw.s_free_inodes_count.get(),
        min_extra_size: raw.s_min_extra_isize.get(),
        want_extra_size: raw.s_want_extra_isize.get(),
        preallocated_directory_blocks: raw.s_prealloc_dir_blocks,
        default_hash: raw.s_def_hash_version,
        hash_seed: Uuid(raw.s_hash_seed),
        encoding: raw.s_encoding.get(),
        encoding_flags: Hex(raw.s_encoding_flags.get().into()),
        journal_inode: InodeNo(raw.s_journal_inum.get()),
        journal_device: Hex(raw.s_journal_dev.get()),
        journal_uuid: Uuid(raw.s_journal_uuid),
        first_orphan: InodeNo(raw.s_last_orphan.get()),
        orphan_file: InodeNo(raw.s_orphan_file_inum.get()),
        user_quota: InodeNo(raw.s_usr_quota_inum.get()),
        group_quota: InodeNo(raw.s_grp_quota_inum.get()),
        project_quota: InodeNo(raw.s_prj_quota_inum.get()),
        mmp_block: BlockNo(raw.s_mmp_block.get()),
        error_count: raw.s_error_count.get(),
        made: time(raw.s_mkfs_time, raw.s_mkfs_time_hi),
        mounted: time(raw.s_mtime, raw.s_mtime_hi),
        written: time(raw.s_wtime, raw.s_wtime_hi),
        uuid: Uuid(raw.s_uuid),
        label: String::from_utf8_lossy(until_nul(&raw.s_volume_name)).into_owned(),
    }
}

#[cfg(test)]
mod tests {
    use zerocopy::FromZeros;

    use super::*;

    /// Decodes the superblock of a small ext2, after `change` has had its way with it.
    fn decode(change: impl FnOnce(&mut RawSuperblock)) -> Result<Decoded, Unusable> {
        let mut raw = RawSuperblock {
            s_magic: EXT4_SUPER_MAGIC.into(),
            s_rev_level: EXT4_DYNAMIC_REV.into(),
            s_blocks_count_lo: 100.into(),
            s_inodes_count: 16.into(),
            s_first_data_block: 1.into(),
            s_blocks_per_group: 8192.into(),
            s_clusters_per_group: 8192.into(),
            s_inodes_per_group: 16.into(),
            s_inode_size: 256.into(),
            s_first_ino: 11.into(),
            ..RawSuperblock::new_zeroed()
        };
        change(&mut raw);
        Decoded::new(raw)
    }

    fn fault(change: impl FnOnce(&mut RawSuperblock)) -> Unusable {
        decode(change).unwrap_err()
    }

    #[test]
    fn revision_0_has_a_fixed_inode_size() {
        let decoded = decode(|raw| raw.s_rev_level.set(0)).unwrap();
        assert_eq!(decoded.layout.inode_size, 128);
    }

    #[test]
    fn high_halves_count_only_with_64bit() {
        let decoded = decode(|raw| raw.s_blocks_count_hi.set(7)).unwrap();
        assert_eq!(decoded.layout.blocks, 100);
    }

    #[test]
    fn the_magic_number_must_be_right() {
        assert_eq!(
            fault(|raw| raw.s_magic.set(0x53ef)),
            Unusable::Magic(0x53ef)
        );
    }

    #[test]
    fn the_revision_must_be_known() {
        assert_eq!(fault(|raw| raw.s_rev_level.set(2)), Unusable::Revision(2));
    }

    #[test]
    fn the_block_size_is_a_shift_and_not_a_size() {
        assert_eq!(
            fault(|raw| raw.s_log_block_size.set(4096)),
            Unusable::BlockSize(4096)
        );
    }

    #[test]
    fn clusters_need_bigalloc() {
        assert_eq!(
            fault(|raw| raw.s_log_cluster_size.set(2)),
            Unusable::ClusterSize {
                cluster: 2,
                block: 0
            }
        );
    }

    #[test]
    fn a_group_has_as_many_clusters_as_its_blocks_make() {
        assert_eq!(
            fault(|raw| raw.s_clusters_per_group.set(8)),
            Unusable::GroupSize {
                blocks: 8192,
                clusters: 8
            }
        );
    }

    #[test]
    fn a_descriptor_has_a_largest_size() {
        assert_eq!(
            fault(|raw| raw.s_desc_size.set(2048)),
            Unusable::DescriptorSize(2048)
        );
    }

    #[test]
    fn checksums_need_their_type() {
        assert_eq!(
            fault(|raw| raw.set_features(Features::METADATA_CSUM)),
            Unusable::ChecksumType(0)
        );
    }
}
