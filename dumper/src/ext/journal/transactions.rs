//! Reads the committed transactions of a log.

use std::io;
use std::mem::offset_of;

use fsaudit_formats::ext::journal::{
    Incompat, JBD2_COMMIT_BLOCK, JBD2_DESCRIPTOR_BLOCK, JBD2_FEATURE_COMPAT_CHECKSUM,
    JBD2_MAGIC_NUMBER, JBD2_REVOKE_BLOCK, RawCommit, RawHeader, RawRevoke, RawTag, TagFlags,
};
use fsaudit_formats::ext::{CHECKSUM_SIZE, journal};
use fsaudit_formats::rows::ReplayOutcome;
use fsaudit_formats::{BlockNo, Convert, join64, load, low16, store};
use zerocopy::big_endian::{U32, U64};

use super::log::Log;

/// The size of the UUID that may follow a tag.
const UUID_SIZE: usize = 16;

/// A block's newer content in the log.
#[derive(Clone, Copy)]
pub(in crate::ext) struct LoggedBlock {
    /// Where the block belongs.
    pub home: BlockNo,
    /// Where the log has the block.
    pub copy: BlockNo,
    pub is_escaped: bool,
    pub is_intact: bool,
}

pub(super) struct Transaction {
    pub sequence: u32,
    pub blocks: Vec<LoggedBlock>,
    pub revoked: Vec<BlockNo>,
    pub is_damaged: bool,
    running_checksum: u32,
}

impl Transaction {
    pub fn new(sequence: u32) -> Self {
        Self {
            sequence,
            blocks: Vec::new(),
            revoked: Vec::new(),
            is_damaged: false,
            running_checksum: !0,
        }
    }

    pub fn footprint(&self) -> u64 {
        (size_of::<Self>() + size_of_val(&self.blocks[..]) + size_of_val(&self.revoked[..]))
            .to_u64()
    }
}

pub(super) struct Committed {
    pub transactions: Vec<Transaction>,
    pub outcome: ReplayOutcome,
    /// 1 if the scan ended at a transaction that was once committed whole, and is damaged now.
    pub bad_blocks: u64,
    /// The number of the first transaction that is not among them.
    pub next_sequence: u32,
}

/// Reads transactions until the log ends or one is damaged. It goes round at most once.
pub(super) fn scan(log: &Log<'_>) -> io::Result<Committed> {
    let ring = log.ring();
    let round = |start| (start..ring.end).chain(ring.start..start);
    let positions = log.start().into_iter().flat_map(round);
    let mut places = positions.map_while(|position| log.place(position));
    let mut committed = Committed {
        transactions: Vec::new(),
        outcome: ReplayOutcome::Complete,
        bad_blocks: 0,
        next_sequence: log.raw.s_sequence.get(),
    };
    let mut held = 0;
    let mut last_time = 0;
    let mut open = Transaction::new(committed.next_sequence);
    while let Some(block) = next_block(log, &mut places, open.sequence)? {
        log.disk.may_hold(held + open.footprint())?;
        match load::<RawHeader>(&block).h_blocktype.get() {
            JBD2_DESCRIPTOR_BLOCK => read_tags(log, &block, &mut places, &mut open)?,
            JBD2_REVOKE_BLOCK => read_revokes(log, &block, &mut open),
            JBD2_COMMIT_BLOCK => {
                let time = load::<RawCommit>(&block).h_commit_sec.get();
                let following = open.sequence.wrapping_add(1);
                let is_sealed = has_right_checksum(log, &block, &open);
                if (is_sealed && !open.is_damaged) || cfg!(fuzzing) {
                    held += open.footprint();
                    last_time = time;
                    committed.next_sequence = following;
                    committed.transactions.push(open);
                    open = Transaction::new(following);
                    continue;
                }
                // A crash can tear only the last transaction, and then before its commit is whole.
                let is_followed = next_block(log, &mut places, following)?.is_some();
                // An older block is left from a journal that was on this disk before.
                if time >= last_time || is_followed {
                    committed.outcome = ReplayOutcome::BadCommit;
                    committed.bad_blocks = u64::from(is_sealed || is_followed);
                }
                break;
            }
            _ => break,
        }
    }
    Ok(committed)
}

/// The next block of the log, if it is part of the transaction with that number.
fn next_block(
    log: &Log<'_>,
    places: &mut impl Iterator<Item = BlockNo>,
    sequence: u32,
) -> io::Result<Option<Vec<u8>>> {
    let Some(place) = places.next() else {
        return Ok(None);
    };
    Ok(log.block(place)?.filter(|block| {
        let header: RawHeader = load(block);
        header.h_magic == JBD2_MAGIC_NUMBER && header.h_sequence == sequence
    }))
}

/// Verifies a descriptor or revoke block, and returns the part before its checksum.
fn verified_body<'a>(log: &Log<'_>, block: &'a [u8], open: &mut Transaction) -> &'a [u8] {
    let Some(seed) = log.raw.checksums() else {
        return block;
    };
    let (body, tail) = block.split_at(block.len() - CHECKSUM_SIZE);
    open.is_damaged |= load::<U32>(tail) != seed.of_all_but(block, body.len(), CHECKSUM_SIZE);
    body
}

/// Whether a commit block has a checksum of its whole transaction.
fn sums_transactions(log: &Log<'_>) -> bool {
    log.raw.s_feature_compat.get() & JBD2_FEATURE_COMPAT_CHECKSUM != 0
        && log.raw.checksums().is_none()
}

fn add_to_checksum(log: &Log<'_>, block: &[u8], open: &mut Transaction) {
    if sums_transactions(log) {
        open.running_checksum = journal::transaction_checksum(open.running_checksum, block);
    }
}

/// Each tag of a descriptor block says where the next block of the log belongs.
pub(super) fn read_tags(
    log: &Log<'_>,
    block: &[u8],
    places: &mut impl Iterator<Item = BlockNo>,
    open: &mut Transaction,
) -> io::Result<()> {
    let mut tags = &verified_body(log, block, open)[size_of::<RawHeader>()..];
    add_to_checksum(log, block, open);
    while let Some(bytes) = tags.split_off(..log.raw.tag_size()) {
        let tag: RawTag = load(bytes);
        let Some(copy) = places.next() else { break };
        let Some(content) = log.block(copy)? else {
            break;
        };
        add_to_checksum(log, &content, open);

        let flags = TagFlags::from_bits_retain(tag.t_flags.get());
        let is_64bit = log.raw.incompat().contains(Incompat::BIT64);
        let high = tag.t_blocknr_high.get();
        open.blocks.push(LoggedBlock {
            home: BlockNo(join64(tag.t_blocknr, if is_64bit { high } else { 0 })),
            copy,
            is_escaped: flags.contains(TagFlags::ESCAPE),
            is_intact: matches_tag(log, &tag, open.sequence, &content),
        });
        if flags.contains(TagFlags::LAST_TAG) {
            break;
        }
        if !flags.contains(TagFlags::SAME_UUID) {
            tags = tags.get(UUID_SIZE..).unwrap_or_default();
        }
    }
    Ok(())
}

fn matches_tag(log: &Log<'_>, tag: &RawTag, sequence: u32, content: &[u8]) -> bool {
    let Some(seed) = log.raw.checksums() else {
        return true;
    };
    let computed = seed.then(&sequence.to_be_bytes()).of(content);
    if log.raw.incompat().contains(Incompat::CSUM_V3) {
        tag.t_checksum_v3 == computed
    } else {
        tag.t_checksum_v2 == low16(computed)
    }
}

pub(super) fn read_revokes(log: &Log<'_>, block: &[u8], open: &mut Transaction) {
    let end = load::<RawRevoke>(block).r_count.get().to_usize();
    let Some(list) = verified_body(log, block, open).get(size_of::<RawRevoke>()..end) else {
        open.is_damaged = true;
        return;
    };
    if log.raw.incompat().contains(Incompat::BIT64) {
        let numbers = list.chunks_exact(size_of::<U64>()).map(load::<U64>);
        open.revoked
            .extend(numbers.map(|number| BlockNo(number.get())));
    } else {
        let numbers = list.chunks_exact(size_of::<U32>()).map(load::<U32>);
        open.revoked
            .extend(numbers.map(|number| BlockNo(number.get().into())));
    }
}

pub(super) fn has_right_checksum(log: &Log<'_>, block: &[u8], open: &Transaction) -> bool {
    let commit: RawCommit = load(block);
    let Some(seed) = log.raw.checksums() else {
        let has_checksum = sums_transactions(log) && commit.h_chksum_type != 0;
        return !has_checksum || commit.h_chksum == open.running_checksum;
    };
    let matches = |block: &[u8]| {
        commit.h_chksum == seed.of_all_but(block, offset_of!(RawCommit, h_chksum), CHECKSUM_SIZE)
    };
    // Linux also takes a commit of which only the first sector reached the disk.
    let mut header_alone = vec![0; block.len()];
    store(&mut header_alone, &commit);
    matches(block) || matches(&header_alone)
}
