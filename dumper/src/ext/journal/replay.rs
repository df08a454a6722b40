//! Decides which logged blocks count.

use std::collections::BTreeMap;
use std::io;

use foldhash::HashMap;
use fsaudit_formats::convert::Convert;
use fsaudit_formats::ext::journal::{EXT4_FC_TAG_HEAD, RawFastCommitHead};
use fsaudit_formats::raw::load;
use fsaudit_formats::rows::{Replay, ReplayOutcome};
use fsaudit_formats::{BlockNo, InodeNo};

use super::log::Log;
use super::transactions::{self, LoggedBlock};
use crate::Error;
use crate::ext::inodes::ExtInodes;
use crate::ext::system_file::SystemFile;

/// The newest copy of each block that the log changes.
pub(in crate::ext) type LoggedBlocks = BTreeMap<BlockNo, LoggedBlock>;

pub(in crate::ext) fn replay(
    inodes: &ExtInodes<'_>,
    is_declined: bool,
) -> Result<(Replay, LoggedBlocks), Error> {
    let outcome = if inodes.disk.ext.journal_inode == InodeNo::NONE {
        ReplayOutcome::External
    } else if is_declined {
        ReplayOutcome::Declined
    } else if let Some(log) = find_log(inodes)? {
        return Ok(replay_log(&log)?);
    } else {
        ReplayOutcome::Unusable
    };
    Ok((
        Replay {
            outcome,
            ..Replay::default()
        },
        LoggedBlocks::new(),
    ))
}

fn find_log<'a>(inodes: &'a ExtInodes<'a>) -> Result<Option<Log<'a>>, Error> {
    let disk = &inodes.disk;
    let file = SystemFile::open(inodes, disk.ext.journal_inode)?;
    if let Some(log) = Log::open(disk, file)?.filter(Log::is_replayable) {
        return Ok(Some(log));
    }
    // The crash may have hit the very block that holds the journal's inode.
    let file = SystemFile::journal_from_backup(inodes)?;
    Ok(Log::open(disk, file)?.filter(Log::is_replayable))
}

fn replay_log(log: &Log<'_>) -> io::Result<(Replay, LoggedBlocks)> {
    let committed = transactions::scan(log)?;
    // A revoke cancels the copies in its own transaction and in all before it.
    let mut last_revoke = HashMap::default();
    for (position, transaction) in committed.transactions.iter().enumerate() {
        last_revoke.extend(transaction.revoked.iter().map(|&block| (block, position)));
    }

    let mut newest = LoggedBlocks::new();
    let mut bad_blocks = 0;
    for (position, transaction) in committed.transactions.iter().enumerate() {
        for &logged in &transaction.blocks {
            if last_revoke
                .get(&logged.home)
                .is_some_and(|&revoke| revoke >= position)
            {
                continue;
            }
            let is_intact = logged.is_intact || cfg!(fuzzing);
            if is_intact && logged.home.0 < log.disk.present_blocks {
                newest.insert(logged.home, logged);
            } else {
                bad_blocks += 1;
            }
        }
    }
    let row = Replay {
        outcome: committed.outcome,
        transactions: committed.transactions.len().to_u32(),
        blocks: newest.len().to_u64(),
        bad_blocks,
        fast_commits: has_fast_commits(log, committed.next_sequence)?,
    };
    Ok((row, newest))
}

/// Whether the fast commit area opens with a head for the transaction after the last.
fn has_fast_commits(log: &Log<'_>, sequence: u32) -> io::Result<bool> {
    if log.raw.fast_commit_blocks() == 0 || log.start().is_none() {
        return Ok(false);
    }
    let Some(place) = log.place(log.ring().end.saturating_add(1)) else {
        return Ok(false);
    };
    let head: RawFastCommitHead = load(&log.disk.block(place)?.unwrap_or_default());
    Ok(head.fc_tag == EXT4_FC_TAG_HEAD
        && head.fc_len == RawFastCommitHead::LENGTH
        && head.fc_tid == sequence)
}
