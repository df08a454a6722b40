//! The journal: where it is, its superblock, and how its replay went.

use fsaudit_formats::InodeNo;
use fsaudit_formats::ext::journal::{
    Incompat, JBD2_CRC32C_CHKSUM, JBD2_FEATURE_COMPAT_CHECKSUM, JBD2_MAGIC_NUMBER,
    JBD2_MIN_JOURNAL_BLOCKS, JBD2_SUPERBLOCK_V1, JBD2_SUPERBLOCK_V2,
};
use fsaudit_formats::rows::{ExtSuperblock, Features, Hex, Journal, Replay, ReplayOutcome};

use crate::facts::{
    JournalAborted, JournalExternal, JournalFault, JournalInvalid, JournalNotReplayed,
    JournalReplayed, ReplayObstacle,
};
use crate::{Collector, Context};

pub(super) fn check(context: &Context<'_>, ext: &ExtSuperblock, found: &mut Collector) {
    let inode = ext.journal_inode;
    let journal = context.volume.journal.as_ref();
    let fault = match place(ext) {
        Err(fault) => Some(fault),
        Ok(JournalPlace::Absent) => None,
        Ok(JournalPlace::Internal) => {
            journal.and_then(|journal| superblock_fault(context, journal))
        }
        Ok(JournalPlace::External) if journal.is_some() => {
            journal.and_then(|journal| superblock_fault(context, journal))
        }
        Ok(JournalPlace::External) => {
            let uuid = ext.journal_uuid;
            found.add(JournalExternal { uuid });
            None
        }
    };

    if let Some(fault) = fault {
        found.add(JournalInvalid { inode, fault });
    } else if let Some(journal) = journal
        && journal.error != Hex(0)
    {
        let error = journal.error.0.cast_signed();
        found.add(JournalAborted { error });
    }
    if let Some(replay) = &context.volume.replay {
        report_replay(inode, replay, found);
    }
}

enum JournalPlace {
    Absent,
    Internal,
    External,
}

fn place(ext: &ExtSuperblock) -> Result<JournalPlace, JournalFault> {
    let has_inode = ext.journal_inode != InodeNo::NONE;
    let has_device = !ext.journal_uuid.is_nil();
    if !ext.has(Features::HAS_JOURNAL) {
        return match has_inode || has_device {
            true => Err(JournalFault::FeatureOff),
            false => Ok(JournalPlace::Absent),
        };
    }
    match (has_inode, has_device) {
        (true, false) => Ok(JournalPlace::Internal),
        (false, true) => Ok(JournalPlace::External),
        (true, true) => Err(JournalFault::InTwoPlaces),
        (false, false) => Err(JournalFault::Nowhere),
    }
}

fn superblock_fault(context: &Context<'_>, journal: &Journal) -> Option<JournalFault> {
    let is_dropped = journal.start != 0 && context.volume.replay.is_none();
    header_fault(journal)
        .or_else(|| size_fault(journal, context.layout.block_size))
        .or_else(|| feature_fault(journal))
        .or(is_dropped.then_some(JournalFault::NotFlagged))
}

fn header_fault(journal: &Journal) -> Option<JournalFault> {
    let Journal {
        magic, block_type, ..
    } = *journal;
    if magic.0 != JBD2_MAGIC_NUMBER {
        return Some(JournalFault::Magic { magic });
    }
    let is_superblock = matches!(block_type, JBD2_SUPERBLOCK_V1 | JBD2_SUPERBLOCK_V2);
    (!is_superblock).then_some(JournalFault::BlockType { block_type })
}

fn size_fault(journal: &Journal, block_size: u32) -> Option<JournalFault> {
    let Journal {
        blocks,
        first,
        start,
        ..
    } = *journal;
    if journal.block_size != block_size {
        return Some(JournalFault::BlockSize {
            size: journal.block_size,
            expected: block_size,
        });
    }

    let mapped = journal.mapped_blocks;
    if u64::from(blocks) > mapped || blocks < JBD2_MIN_JOURNAL_BLOCKS {
        return Some(JournalFault::Length { blocks, mapped });
    }

    // The log lies between the superblock and the fast commits. A start of 0 says that it is empty.
    let end = blocks.saturating_sub(journal.fast_commit_blocks);
    let has_room = 0 < first && first < end;
    let starts_inside = start == 0 || (first..end).contains(&start);
    (!has_room || !starts_inside).then_some(JournalFault::LogBounds { first, end, start })
}

fn feature_fault(journal: &Journal) -> Option<JournalFault> {
    // Version 1 ends before these fields.
    if journal.block_type != JBD2_SUPERBLOCK_V2 {
        return None;
    }
    let Journal {
        incompat,
        ro_compat,
        users,
        ..
    } = *journal;
    let features = Incompat::from_bits_retain(incompat.0);
    if !Incompat::all().contains(features) || ro_compat != Hex(0) {
        return Some(JournalFault::UnknownFeatures {
            incompat,
            ro_compat,
        });
    }
    if users > 1 {
        return Some(JournalFault::Shared { users });
    }

    let has_v1 = journal.compat.0 & JBD2_FEATURE_COMPAT_CHECKSUM != 0;
    let has_v2 = features.contains(Incompat::CSUM_V2);
    let has_v3 = features.contains(Incompat::CSUM_V3);
    if !has_v2 && !has_v3 {
        return None;
    }
    let has_several = has_v1 || (has_v2 && has_v3);
    let is_unknown = journal.checksum_type != JBD2_CRC32C_CHKSUM;
    (has_several || is_unknown).then_some(JournalFault::ChecksumKind)
}

fn report_replay(inode: InodeNo, replay: &Replay, found: &mut Collector) {
    if matches!(
        replay.outcome,
        ReplayOutcome::Complete | ReplayOutcome::BadCommit
    ) {
        found.add(JournalReplayed {
            transactions: replay.transactions,
            blocks: replay.blocks,
        });
    }
    if replay.bad_blocks > 0 {
        let fault = JournalFault::BadBlocks {
            count: replay.bad_blocks,
        };
        found.add(JournalInvalid { inode, fault });
    }

    let what = match replay.outcome {
        ReplayOutcome::Complete if replay.fast_commits => ReplayObstacle::FastCommits,
        ReplayOutcome::Complete => return,
        ReplayOutcome::BadCommit => ReplayObstacle::BadCommit,
        ReplayOutcome::Declined => ReplayObstacle::Declined,
        ReplayOutcome::External => ReplayObstacle::External,
        _ => ReplayObstacle::Unusable,
    };
    found.add(JournalNotReplayed { what });
}
