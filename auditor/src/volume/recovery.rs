//! The journal and the guard against multiple mounts.

use fsaudit_formats::InodeNo;
use fsaudit_formats::ext::journal::{self, Incompat};
use fsaudit_formats::ext::mmp::{EXT4_MMP_MAGIC, EXT4_MMP_SEQ_CLEAN};
use fsaudit_formats::rows::{ExtSuperblock, Features, Journal, Replay, ReplayOutcome};

use crate::catalogue::recovery::*;
use crate::collector::Collector;
use crate::context::Context;

pub(super) fn check(context: &Context<'_>, ext: &ExtSuperblock, found: &mut Collector) {
    let (volume, inode) = (context.volume, ext.journal_inode);
    let fault = match (
        ext.has(Features::HAS_JOURNAL),
        inode != InodeNo::NONE,
        !ext.journal_uuid.is_nil(),
    ) {
        (false, false, false) => None,
        (false, ..) => Some("is named in the superblock, but has_journal is off".to_owned()),
        (true, false, false) => {
            Some("has neither an inode nor a device, but has_journal is on".to_owned())
        }
        (true, true, true) => {
            Some("is said to be both in an inode and on another device".to_owned())
        }
        (true, true, false) => volume
            .journal
            .as_ref()
            .and_then(|journal| fault(context, journal)),
        (true, false, true) => {
            found.add(JournalExternal {
                uuid: ext.journal_uuid,
            });
            None
        }
    };
    if let Some(fault) = fault {
        found.add(JournalInvalid { inode, fault });
    } else if let Some(journal) = volume
        .journal
        .as_ref()
        .filter(|journal| journal.error.0 != 0)
    {
        found.add(JournalAborted {
            error: journal.error.0.cast_signed(),
        });
    }
    if let Some(replay) = &volume.replay {
        report_replay(inode, replay, found);
    }
    if ext.has(Features::MMP) {
        let block = ext.mmp_block;
        match &volume.mmp {
            None => found.add(MmpInvalid {
                block,
                fault: "is not in the file system",
            }),
            Some(mmp) if mmp.magic.0 != EXT4_MMP_MAGIC => found.add(MmpInvalid {
                block,
                fault: "lacks the magic number",
            }),
            Some(mmp) if mmp.sequence.0 != EXT4_MMP_SEQ_CLEAN => found.add(MmpInUse {
                block,
                sequence: mmp.sequence,
            }),
            Some(_) => {}
        }
    }
}

fn fault(context: &Context<'_>, journal: &Journal) -> Option<String> {
    let Journal {
        magic,
        block_type,
        block_size,
        blocks,
        first,
        start,
        mapped_blocks,
        ..
    } = *journal;
    let is_v2 = block_type == journal::JBD2_SUPERBLOCK_V2;
    let features = Incompat::from_bits_retain(if is_v2 { journal.incompat.0 } else { 0 });
    let checksums = features & (Incompat::CSUM_V2 | Incompat::CSUM_V3);
    let checksum_versions = checksums.iter().count()
        + usize::from(journal.compat.0 & journal::JBD2_FEATURE_COMPAT_CHECKSUM != 0);
    let log = first..blocks.saturating_sub(journal.fast_commit_blocks);
    Some(if magic.0 != journal::JBD2_MAGIC_NUMBER {
        format!(
            "has the magic number {magic}, not {:#x}",
            journal::JBD2_MAGIC_NUMBER
        )
    } else if !is_v2 && block_type != journal::JBD2_SUPERBLOCK_V1 {
        format!("starts with a block of type {block_type}, not 3 or 4")
    } else if block_size != context.layout.block_size {
        format!(
            "has blocks of {block_size} bytes, not {}",
            context.layout.block_size
        )
    } else if u64::from(blocks) > mapped_blocks || blocks < journal::JBD2_MIN_JOURNAL_BLOCKS {
        format!(
            "claims {blocks} blocks, but must have from {} to the {mapped_blocks} of its inode",
            journal::JBD2_MIN_JOURNAL_BLOCKS
        )
    } else if first == 0 || log.is_empty() || start != 0 && !log.contains(&start) {
        format!(
            "has a log from block {first} to {}, and starts at {start}",
            log.end
        )
    } else if !Incompat::all().contains(features) || is_v2 && journal.ro_compat.0 != 0 {
        format!(
            "has unknown features ({} incompatible, {} read-only)",
            journal.incompat, journal.ro_compat
        )
    } else if is_v2 && journal.users > 1 {
        format!(
            "is internal, but says that {} file systems use it",
            journal.users
        )
    } else if !checksums.is_empty()
        && (checksum_versions > 1 || journal.checksum_type != journal::JBD2_CRC32C_CHKSUM)
    {
        "has several kinds of checksum, or an unknown one".to_owned()
    } else if start != 0 && context.volume.replay.is_none() {
        "holds transactions, but needs_recovery is off, so they would be dropped".to_owned()
    } else {
        return None;
    })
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
        found.add(JournalInvalid {
            inode,
            fault: format!(
                "has {} committed blocks with a wrong checksum or place",
                replay.bad_blocks
            ),
        });
    }
    let what = match replay.outcome {
        ReplayOutcome::Complete if replay.fast_commits => {
            "the journal's fast commits cannot be replayed"
        }
        ReplayOutcome::Complete => return,
        ReplayOutcome::BadCommit => "replay stopped at a damaged transaction",
        ReplayOutcome::Declined => "the journal awaits replay, which was declined",
        ReplayOutcome::External => "the journal awaits replay, but is on another device",
        _ => "the journal awaits replay, but is unusable",
    };
    found.add(JournalNotReplayed { what });
}
