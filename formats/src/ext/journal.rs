//! The journal, which Linux declares in `include/linux/jbd2.h`. Unlike the rest of the file system
//! it is big-endian.

use zerocopy::IntoBytes;
use zerocopy::big_endian::{U16, U32, U64};

use super::{CHECKSUM_SIZE, Seed};
use crate::on_disk;

pub const JBD2_MAGIC_NUMBER: u32 = 0xc03b_3998;
pub const JBD2_DESCRIPTOR_BLOCK: u32 = 1;
pub const JBD2_COMMIT_BLOCK: u32 = 2;
pub const JBD2_SUPERBLOCK_V1: u32 = 3;
pub const JBD2_SUPERBLOCK_V2: u32 = 4;
pub const JBD2_REVOKE_BLOCK: u32 = 5;
pub const JBD2_CRC32C_CHKSUM: u8 = 4;
pub const JBD2_MIN_JOURNAL_BLOCKS: u32 = 1024;
const JBD2_DEFAULT_FAST_COMMIT_BLOCKS: u32 = 256;
/// A commit block holds a CRC-32 of its whole transaction.
pub const JBD2_FEATURE_COMPAT_CHECKSUM: u32 = 1;

bitflags::bitflags! {
    /// `JBD2_FEATURE_INCOMPAT_*`.
    #[derive(Clone, Copy, Debug)]
    pub struct Incompat: u32 {
        const REVOKE = 1;
        const BIT64 = 2;
        const ASYNC_COMMIT = 4;
        const CSUM_V2 = 8;
        const CSUM_V3 = 0x10;
        const FAST_COMMIT = 0x20;
    }

/// `JBD2_FLAG_*`.
    #[derive(Clone, Copy, Debug)]
    pub struct TagFlags: u16 {
        /// The block began with the journal's magic number, which was zeroed in the log.
        const ESCAPE = 1;
        /// No UUID follows the tag.
        const SAME_UUID = 2;
        const LAST_TAG = 8;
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

    pub struct RawCommit[60] {
        h_header: RawHeader,
        h_chksum_type: u8,
        h_chksum_size: u8,
        h_padding: [u8; 2],
        h_chksum: U32,
        h_chksum_rest: [U32; 7],
        h_commit_sec: U64,
        h_commit_nsec: U32,
    }

    /// Block numbers follow, up to byte `r_count`.
    pub struct RawRevoke[16] {
        r_header: RawHeader,
        r_count: U32,
    }
}

impl RawSuperblock {
    pub fn incompat(&self) -> Incompat {
        match self.s_header.h_blocktype.get() {
            JBD2_SUPERBLOCK_V2 => Incompat::from_bits_retain(self.s_feature_incompat.get()),
            // Version 1 has no features.
            _ => Incompat::empty(),
        }
    }

    /// The seed of the log's checksums, if it has any.
    pub fn checksums(&self) -> Option<Seed> {
        let has_checksums = self
            .incompat()
            .intersects(Incompat::CSUM_V2 | Incompat::CSUM_V3);
        has_checksums.then(|| Seed::INITIAL.then(&self.s_uuid))
    }

    pub fn computed_checksum(&self) -> u32 {
        let field = std::mem::offset_of!(Self, s_checksum);
        Seed::INITIAL.of_all_but(self.as_bytes(), field, CHECKSUM_SIZE)
    }

    /// How many bytes of a [`RawTag`] each tag takes: Linux's `journal_tag_bytes`.
    pub fn tag_size(&self) -> usize {
        let features = self.incompat();
        if features.contains(Incompat::CSUM_V3) {
            return size_of::<RawTag>();
        }
        let mut size = std::mem::offset_of!(RawTag, t_blocknr_high);
        if features.contains(Incompat::BIT64) {
            size += size_of::<U32>();
        }
        // Version 2 adds room that it does not use.
        if features.contains(Incompat::CSUM_V2) {
            size += size_of::<U16>();
        }
        size
    }

    /// How many blocks at the end are kept for fast commits.
    pub fn fast_commit_blocks(&self) -> u32 {
        match self.s_num_fc_blks.get() {
            _ if !self.incompat().contains(Incompat::FAST_COMMIT) => 0,
            0 => JBD2_DEFAULT_FAST_COMMIT_BLOCKS,
            blocks => blocks,
        }
    }
}

/// Continues the checksum that [`JBD2_FEATURE_COMPAT_CHECKSUM`] keeps of a transaction.
pub fn transaction_checksum(state: u32, block: &[u8]) -> u32 {
    static CRC32: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_MPEG_2);
    let mut digest = CRC32.digest_with_initial(state);
    digest.update(block);
    digest.finalize()
}
