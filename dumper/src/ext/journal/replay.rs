//! Decides which logged blocks count, and lays them over the image.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use foldhash::HashMap;
use fsaudit_formats::ext::fast_commit::Scan;
use fsaudit_formats::ext::journal::JBD2_MAGIC_NUMBER;
use fsaudit_formats::ext::{EXT4_ERROR_FS, RawSuperblock};
use fsaudit_formats::rows::{Replay, ReplayOutcome};
use fsaudit_formats::{BlockNo, Convert, InodeNo, Overlay, ext, update};

use super::external::ExternalJournal;
use super::log::Log;
use super::transactions::{self, LoggedBlock};
use crate::Result;
use crate::ext::disk::Disk;
use crate::ext::inodes::ExtInodes;
use crate::ext::system_file::SystemFile;

/// An operation takes more memory than its tag.
const HELD_PER_FAST_COMMIT_BYTE: u64 = 4;

/// The newest copy of each block that the log changes.
pub(in crate::ext) type LoggedBlocks = BTreeMap<BlockNo, LoggedBlock>;

/// What a journal has to add to its file system.
#[derive(Default)]
pub(in crate::ext) struct Recovery {
    pub row: Replay,
    pub logged: LoggedBlocks,
    /// The fast commits, which come after the logged blocks.
    pub fast_commits: Scan,
}

pub(in crate::ext) fn replay(
    inodes: &ExtInodes<'_>,
    external: Option<&ExternalJournal>,
    is_declined: bool,
) -> Result<Recovery> {
    let mut recovery = Recovery::default();
    recovery.row.outcome = if is_declined {
        ReplayOutcome::Declined
    } else if inodes.disk.ext.journal_inode == InodeNo::NONE && external.is_none() {
        ReplayOutcome::External
    } else if let Some(log) = find_log(inodes, external)? {
        return Ok(replay_log(&log)?);
    } else {
        ReplayOutcome::Unusable
    };
    Ok(recovery)
}

pub(super) fn find_log<'a>(
    inodes: &'a ExtInodes<'a>,
    external: Option<&'a ExternalJournal>,
) -> Result<Option<Log<'a>>> {
    let disk = &inodes.disk;
    if let Some(external) = external {
        return Ok(Log::external(disk, external)?.filter(Log::is_replayable));
    }
    let file = SystemFile::open(inodes, disk.ext.journal_inode)?;
    if let Some(log) = Log::open(disk, file)?.filter(Log::is_replayable) {
        return Ok(Some(log));
    }
    // The crash may have hit the very block that holds the journal's inode.
    let file = SystemFile::journal_from_backup(inodes)?;
    Ok(Log::open(disk, file)?.filter(Log::is_replayable))
}

fn replay_log(log: &Log<'_>) -> io::Result<Recovery> {
    let committed = transactions::scan(log)?;
    // A revoke cancels the copies in its own transaction and in all before it.
    let mut last_revoke = HashMap::default();
    for (position, transaction) in committed.transactions.iter().enumerate() {
        last_revoke.extend(transaction.revoked.iter().map(|&block| (block, position)));
    }

    let mut newest = LoggedBlocks::new();
    let mut bad_blocks = committed.bad_blocks;
    for (position, transaction) in committed.transactions.iter().enumerate() {
        for &logged in &transaction.blocks {
            if last_revoke.get(&logged.home) >= Some(&position) {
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
    let fast_commits = scan_fast_commits(log, committed.next_sequence)?;
    let row = Replay {
        outcome: committed.outcome,
        transactions: committed.transactions.len().to_u32(),
        blocks: newest.len().to_u64(),
        bad_blocks,
        fast_commits: fast_commits.is_current,
    };
    Ok(Recovery {
        row,
        logged: newest,
        fast_commits,
    })
}

/// Reads the fast commits of the transaction after the last.
fn scan_fast_commits(log: &Log<'_>, sequence: u32) -> io::Result<Scan> {
    let mut scan = Scan::new(sequence);
    if log.start().is_none() {
        return Ok(scan);
    }
    let mut held = 0;
    // Linux leaves out the block that follows the circular log.
    for position in (log.ring().end..log.raw.s_maxlen.get()).skip(1) {
        let Some(place) = log.place(position) else {
            break;
        };
        let Some(block) = log.block(place)? else {
            break;
        };
        held += block.len().to_u64() * HELD_PER_FAST_COMMIT_BYTE;
        log.disk.may_hold(held)?;
        if scan.read_block(&block).is_none() {
            break;
        }
    }
    Ok(scan)
}

pub(in crate::ext) fn replayed<'a>(
    disk: &'a Disk<'_>,
    external: Option<&ExternalJournal>,
    logged: &LoggedBlocks,
) -> io::Result<Overlay<'a>> {
    let layout = &disk.layout;
    let log = external.map(|journal| Arc::clone(&journal.device));
    let mut overlay =
        Overlay::new(Arc::new(disk.device.unmetered()), layout.block_size).with_log(log);
    for block in logged.values() {
        let home = layout.offset(block.home);
        let mut escaped = 0;
        if block.is_escaped {
            let magic = JBD2_MAGIC_NUMBER.to_be_bytes();
            overlay.hold(home, magic);
            escaped = magic.len().to_u64();
        }
        let rest = home.saturating_add(escaped)..home.saturating_add(layout.block_bytes());
        overlay.redirect(rest, layout.offset(block.copy) + escaped);
    }
    if logged.contains_key(&BlockNo(ext::SUPERBLOCK_OFFSET / layout.block_bytes())) {
        let bytes = overlay.bytes(ext::SUPERBLOCK_OFFSET, size_of::<RawSuperblock>())?;
        update(bytes, |raw| keep_error_record(raw, &disk.raw));
    }
    Ok(overlay)
}

/// Linux records an error without the journal, so a logged superblock may be older than that record.
fn keep_error_record(logged: &mut RawSuperblock, before: &RawSuperblock) {
    if logged.has_right_checksum() {
        logged.s_state |= before.s_state.get() & EXT4_ERROR_FS.to_u16();
        logged.s_error_count = before.s_error_count;
        logged.s_error_details = before.s_error_details;
        logged.set_checksum();
    }
}
