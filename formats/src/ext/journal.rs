//! The journal (jbd2). Unlike the rest of the file system it is big-endian.

use zerocopy::IntoBytes;
use zerocopy::big_endian::{U16, U32};

use super::checksum::Seed;
use crate::raw::on_disk;

pub const MAGIC: u32 = 0xc03b_3998;
pub const DESCRIPTOR: u32 = 1;
pub const COMMIT: u32 = 2;
pub const SUPERBLOCK_V1: u32 = 3;
pub const SUPERBLOCK_V2: u32 = 4;
pub const REVOKE: u32 = 5;
pub const CHECKSUM_CRC32C: u8 = 4;
pub const FEWEST_BLOCKS: u32 = 1024;
/// A compatible feature: a commit block holds a CRC-32 of its whole transaction.
pub const COMPAT_CHECKSUM: u32 = 1;

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug)]
    pub struct Incompat: u32 {
        const REVOKE = 1;
        const BIT64 = 2;
        const ASYNC_COMMIT = 4;
        const CSUM_V2 = 8;
        const CSUM_V3 = 0x10;
        const FAST_COMMIT = 0x20;
    }

    #[derive(Clone, Copy, Debug)]
    pub struct TagFlags: u16 {
        /// The block began with the journal's magic number, which was zeroed in the log.
        const ESCAPED = 1;
        const SAME_UUID = 2;
        const LAST = 8;
    }
}

on_disk! {
    pub struct RawHeader[12] {
        h_magic: U32,
        h_blocktype: U32,
        h_sequence: U32,
    }

    pub struct RawSuperblock[1024] {
        s_header: RawHeader,
        s_blocksize: U32,
        s_maxlen: U32,
        s_first: U32,
        s_sequence: U32,
        s_start: U32,
        s_errno: U32,
        s_feature_compat: U32,
        s_feature_incompat: U32,
        s_feature_ro_compat: U32,
        s_uuid: [u8; 16],
        s_nr_users: U32,
        s_dynsuper: U32,
        s_max_transaction: U32,
        s_max_trans_data: U32,
        s_checksum_type: u8,
        s_padding2: [u8; 3],
        s_num_fc_blks: U32,
        s_padding: [U32; 41],
        s_checksum: U32,
        s_users: [u8; 768],
    }

    /// Every version of a tag. Older ones end early, and keep a short checksum in `t_checksum_v2`.
    pub struct RawTag[16] {
        t_blocknr: U32,
        t_checksum_v2: U16,
        t_flags: U16,
        t_blocknr_high: U32,
        t_checksum_v3: U32,
    }

    pub struct RawCommit[20] {
        h_header: RawHeader,
        h_chksum_type: u8,
        h_chksum_size: u8,
        h_padding: [u8; 2],
        h_chksum: U32,
    }

    /// Block numbers follow, up to byte `r_count`.
    pub struct RawRevoke[16] {
        r_header: RawHeader,
        r_count: U32,
    }
}

impl RawSuperblock {
    /// Version 1 has no features.
    pub fn incompat(&self) -> Incompat {
        let is_v2 = self.s_header.h_blocktype == SUPERBLOCK_V2;
        Incompat::from_bits_retain(if is_v2 {
            self.s_feature_incompat.get()
        } else {
            0
        })
    }

    /// The seed of the log's checksums, if it has any.
    pub fn checksums(&self) -> Option<Seed> {
        self.incompat()
            .intersects(Incompat::CSUM_V2 | Incompat::CSUM_V3)
            .then(|| Seed(!0).then(&self.s_uuid))
    }

    pub fn computed_checksum(&self) -> u32 {
        Seed(!0).of_all_but(self.as_bytes(), std::mem::offset_of!(Self, s_checksum), 4)
    }

    pub fn tag_size(&self) -> usize {
        let has = |feature| usize::from(self.incompat().contains(feature));
        if has(Incompat::CSUM_V3) == 1 {
            16
        } else {
            8 + 4 * has(Incompat::BIT64) + 2 * has(Incompat::CSUM_V2)
        }
    }

    /// How many blocks at the end are kept for fast commits.
    pub fn fast_commit_blocks(&self) -> u32 {
        match (
            self.incompat().contains(Incompat::FAST_COMMIT),
            self.s_num_fc_blks.get(),
        ) {
            (false, _) => 0,
            (true, 0) => 256,
            (true, blocks) => blocks,
        }
    }
}

/// Continues the checksum that [`COMPAT_CHECKSUM`] keeps of a transaction.
pub fn transaction_checksum(state: u32, block: &[u8]) -> u32 {
    static CRC32: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_MPEG_2);
    let mut digest = CRC32.digest_with_initial(state);
    digest.update(block);
    digest.finalize()
}
