//! Quota files: a radix tree over the bytes of an identity, with the usage in its leaves. Linux
//! declares them in `fs/quota/quotaio_v2.h` and `fs/quota/quota_tree.h`.

use zerocopy::little_endian::{U16, U32, U64};

use crate::rows::{ExtSuperblock, Features, QuotaKind};
use crate::{InodeNo, is_zero, load, on_disk};

/// A quota file has blocks of its own size.
pub const BLOCK_SIZE: usize = 1024;
/// The block that holds the root of the tree.
pub const QT_TREEOFF: u32 = 1;
/// One level for each byte of an identity.
pub const TREE_DEPTH: usize = 4;
pub const LEAF_HEADER_SIZE: usize = size_of::<RawLeafHeader>();
pub const VERSION: u32 = 1;

on_disk! {
/// `struct v2_disk_dqheader` and `struct v2_disk_dqinfo`.
    pub struct RawHeader[32] {
        dqh_magic: U32,
        dqh_version: U32,
        dqi_bgrace: U32,
        dqi_igrace: U32,
        dqi_flags: U32,
        dqi_blocks: U32,
        dqi_free_blk: U32,
        dqi_free_entry: U32,
    }

/// `struct qt_disk_dqdbheader`.
    pub struct RawLeafHeader[16] {
        dqdh_next_free: U32,
        dqdh_prev_free: U32,
        dqdh_entries: U16,
        dqdh_pad: [u8; 6],
    }

    /// `struct v2r1_disk_dqblk`.
    pub struct RawDqblk[72] {
        dqb_id: U32,
        dqb_pad: U32,
        dqb_ihardlimit: U64,
        dqb_isoftlimit: U64,
        dqb_curinodes: U64,
        dqb_bhardlimit: U64,
        dqb_bsoftlimit: U64,
        dqb_curspace: U64,
        dqb_btime: U64,
        dqb_itime: U64,
    }
}

/// Linux's `V2_INITQMAGICS`.
pub fn magic(kind: QuotaKind) -> u32 {
    match kind {
        QuotaKind::User => 0xd9c0_1f11,
        QuotaKind::Group => 0xd9c0_1927,
        QuotaKind::Project => 0xd9c0_3f14,
    }
}

/// The quota files that a file system keeps.
pub fn files(ext: &ExtSuperblock) -> impl Iterator<Item = (QuotaKind, InodeNo)> + '_ {
    [
        (QuotaKind::User, ext.user_quota),
        (QuotaKind::Group, ext.group_quota),
        (QuotaKind::Project, ext.project_quota),
    ]
    .into_iter()
    .filter(|(_, inode)| ext.has(Features::QUOTA) && *inode != InodeNo::NONE)
}

/// The entries of a leaf that are in use.
pub fn entries_in(leaf: &[u8]) -> impl Iterator<Item = RawDqblk> {
    let body = leaf.get(LEAF_HEADER_SIZE..).unwrap_or_default();
    let used = body
        .chunks_exact(size_of::<RawDqblk>())
        .filter(|entry| !is_zero(entry));
    used.map(load)
}
