//! The bytes of superblocks and descriptors that a file system's features leave unused.

use std::mem::offset_of;
use std::ops::Range;

use super::RawSuperblock;
use super::descriptor::RawDescriptor;
use crate::rows::Features;
use crate::{Convert, Layout};

/// From the first field up to the second.
macro_rules! fields {
    ($raw:ty, $first:ident..$end:ident) => {
        offset_of!($raw, $first)..offset_of!($raw, $end)
    };
}

/// In ascending order, with neighbours joined. `s_reserved`, which nothing uses, is not among them.
pub fn in_superblock(raw: &RawSuperblock) -> Vec<Range<usize>> {
    let has = |feature| raw.features().contains(feature);
    let checksum = offset_of!(RawSuperblock, s_checksum)..size_of::<RawSuperblock>();
    join_unused([
        (
            has(Features::COMPRESSION),
            fields!(RawSuperblock, s_algorithm_usage_bitmap..s_prealloc_blocks),
        ),
        (
            has(Features::HAS_JOURNAL),
            fields!(RawSuperblock, s_journal_uuid..s_last_orphan),
        ),
        (
            has(Features::META_BG),
            fields!(RawSuperblock, s_first_meta_bg..s_mkfs_time),
        ),
        (
            has(Features::HAS_JOURNAL),
            fields!(RawSuperblock, s_jnl_blocks..s_blocks_count_hi),
        ),
        (
            has(Features::BIT64),
            fields!(RawSuperblock, s_blocks_count_hi..s_min_extra_isize),
        ),
        (
            has(Features::MMP),
            fields!(RawSuperblock, s_mmp_interval..s_raid_stripe_width),
        ),
        (
            false,
            fields!(RawSuperblock, s_reserved_pad..s_kbytes_written),
        ),
        (false, fields!(RawSuperblock, s_snapshot..s_error_count)),
        (
            raw.s_error_count != 0,
            fields!(RawSuperblock, s_error_details..s_mount_opts),
        ),
        (
            has(Features::QUOTA),
            fields!(RawSuperblock, s_usr_quota_inum..s_overhead_clusters),
        ),
        (
            has(Features::SPARSE_SUPER2),
            fields!(RawSuperblock, s_backup_bgs..s_encrypt_algos),
        ),
        (
            has(Features::ENCRYPT),
            fields!(RawSuperblock, s_encrypt_algos..s_lpf_ino),
        ),
        (
            has(Features::QUOTA),
            fields!(RawSuperblock, s_prj_quota_inum..s_checksum_seed),
        ),
        (
            has(Features::CSUM_SEED),
            fields!(RawSuperblock, s_checksum_seed..s_wtime_hi),
        ),
        (
            has(Features::CASEFOLD),
            fields!(RawSuperblock, s_encoding..s_orphan_file_inum),
        ),
        (
            has(Features::ORPHAN_FILE),
            fields!(RawSuperblock, s_orphan_file_inum..s_reserved),
        ),
        (has(Features::METADATA_CSUM), checksum),
    ])
}

/// In ascending order, with neighbours joined.
pub fn in_descriptor(layout: &Layout, is_ext2s: bool) -> Vec<Range<usize>> {
    let size = layout.descriptor_size.to_usize();
    let has_bitmap_checksums = layout.has(Features::METADATA_CSUM);
    let has_own_checksum = layout.has_group_checksums();
    let mut unused = join_unused([
        (
            is_ext2s,
            fields!(RawDescriptor, bg_refmap..bg_block_bitmap_csum_lo),
        ),
        (
            has_bitmap_checksums,
            fields!(RawDescriptor, bg_block_bitmap_csum_lo..bg_itable_unused_lo),
        ),
        (
            has_own_checksum,
            fields!(RawDescriptor, bg_itable_unused_lo..bg_block_bitmap_hi),
        ),
        (
            has_own_checksum,
            fields!(RawDescriptor, bg_itable_unused_hi..bg_exclude_bitmap_hi),
        ),
        (
            false,
            fields!(RawDescriptor, bg_exclude_bitmap_hi..bg_block_bitmap_csum_hi),
        ),
        (
            has_bitmap_checksums,
            fields!(RawDescriptor, bg_block_bitmap_csum_hi..bg_reserved),
        ),
        (
            false,
            offset_of!(RawDescriptor, bg_reserved)..size.max(size_of::<RawDescriptor>()),
        ),
    ]);
    unused.retain(|bytes| bytes.end <= size);
    unused
}

/// Each part says whether it is in use, and which bytes it is.
fn join_unused(parts: impl IntoIterator<Item = (bool, Range<usize>)>) -> Vec<Range<usize>> {
    let mut unused: Vec<Range<usize>> = Vec::new();
    for (_, bytes) in parts.into_iter().filter(|(is_used, _)| !is_used) {
        match unused.last_mut() {
            Some(last) if last.end == bytes.start => last.end = bytes.end,
            _ => unused.push(bytes),
        }
    }
    unused
}
