//! Quota files: a radix tree over the bytes of an identity, with records in its leaves.

use zerocopy::little_endian::{U32, U64};

use crate::InodeNo;
use crate::raw::on_disk;
use crate::rows::{ExtSuperblock, Features, QuotaKind};

/// A quota file has blocks of its own size.
pub const BLOCK_SIZE: usize = 1024;
pub const ROOT_BLOCK: u32 = 1;
pub const TREE_DEPTH: usize = 4;
pub const LEAF_HEADER_SIZE: usize = 16;
pub const VERSION: u32 = 1;

on_disk! {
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

    pub struct RawRecord[72] {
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
