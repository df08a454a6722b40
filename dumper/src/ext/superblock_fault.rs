//! Tells which field makes a superblock unusable.

use std::mem::offset_of;

use fsaudit_base::convert::Convert;
use fsaudit_formats::ext::superblock::{EXT4_CRC32C_CHKSUM, EXT4_SUPER_MAGIC, RawSuperblock};
use fsaudit_formats::ext::superblock_rows::Unusable;
use fsaudit_formats::layout::{EXT4_MIN_BLOCK_SIZE, ImpossibleSize};
use fsaudit_formats::rows::{Features, SuperblockFault};

pub(super) fn of(raw: &RawSuperblock, why: Unusable) -> SuperblockFault {
    macro_rules! wrong {
        ($field:ident) => {
            wrong!($field, raw.$field)
        };
        ($field:ident, $expected:expr) => {
            SuperblockFault {
                at: offset_of!(RawSuperblock, $field).to_u32(),
                found: raw.$field.into(),
                expected: $expected.into(),
            }
        };
    }
    use ImpossibleSize as Size;

    // Without bigalloc, each of the two fields about clusters repeats that about blocks.
    let has_clusters = raw.features().contains(Features::BIGALLOC);
    match why {
        Unusable::Magic(_) => wrong!(s_magic, EXT4_SUPER_MAGIC),
        Unusable::Revision(_) => wrong!(s_rev_level),
        Unusable::BlockSize(_) | Unusable::Size(Size::BlockSize(_)) => wrong!(s_log_block_size),
        // A group of 8 blocks for each byte of one tells the true block size.
        Unusable::ClusterSize { cluster, .. } if !has_clusters && fills_bitmap(raw, cluster) => {
            wrong!(s_log_block_size, cluster)
        }
        Unusable::ClusterSize { block, .. } if !has_clusters => wrong!(s_log_cluster_size, block),
        Unusable::ClusterSize { .. } | Unusable::Size(Size::ClusterSize(_)) => {
            wrong!(s_log_cluster_size)
        }
        Unusable::GroupSize { clusters, .. } if !has_clusters && is_usual_group(raw, clusters) => {
            wrong!(s_blocks_per_group, clusters)
        }
        Unusable::GroupSize { blocks, .. } if !has_clusters => wrong!(s_clusters_per_group, blocks),
        Unusable::GroupSize { .. } => wrong!(s_clusters_per_group),
        Unusable::DescriptorSize(_)
        | Unusable::OddDescriptorSize(_)
        | Unusable::Size(Size::DescriptorSize { .. }) => wrong!(s_desc_size),
        Unusable::ChecksumType(_) => wrong!(s_checksum_type, EXT4_CRC32C_CHKSUM),
        Unusable::Size(Size::InodeSize(_)) => wrong!(s_inode_size),
        Unusable::Size(Size::BlocksPerGroup { .. } | Size::TinyGroup(_)) => {
            wrong!(s_blocks_per_group)
        }
        Unusable::Size(Size::InodesPerGroup { .. } | Size::TinyInodeTable) => {
            wrong!(s_inodes_per_group)
        }
        Unusable::Size(Size::FirstDataBlock { expected, .. }) => {
            wrong!(s_first_data_block, expected.0)
        }
        Unusable::Size(Size::InodeCount { .. }) => wrong!(s_inodes_count),
        Unusable::Size(Size::FirstInode(_)) => wrong!(s_first_ino),
        Unusable::Size(Size::ReservedGdt(_)) => wrong!(s_reserved_gdt_blocks),
        Unusable::Size(Size::FirstMetaGroup(_)) => wrong!(s_first_meta_bg),
        Unusable::Size(_) => wrong!(s_blocks_count_lo),
    }
}

/// How many blocks one bitmap covers, if blocks are 1024 shifted by `shift`.
fn bitmap_bits(shift: u32) -> Option<u32> {
    (EXT4_MIN_BLOCK_SIZE * u8::BITS)
        .checked_shl(shift)
        .filter(|&bits| bits != 0)
}

fn fills_bitmap(raw: &RawSuperblock, shift: u32) -> bool {
    bitmap_bits(shift) == Some(raw.s_blocks_per_group.get())
}

fn is_usual_group(raw: &RawSuperblock, blocks: u32) -> bool {
    bitmap_bits(raw.s_log_block_size.get()) == Some(blocks)
}
