//! Finds every transaction that is still whole in a log, whether it has been replayed or not.
//!
//! No copy of a block starts with the journal's magic number, since Linux escapes those. So the
//! control blocks can be found anywhere, without knowing where a transaction starts.

use std::io;
use std::ops::Range;

use fsaudit_formats::ext::journal::{
    JBD2_COMMIT_BLOCK, JBD2_DESCRIPTOR_BLOCK, JBD2_MAGIC_NUMBER, JBD2_REVOKE_BLOCK, RawCommit,
    RawHeader,
};
use fsaudit_formats::{FileTime, Timestamp, load};

use super::log::Log;
use super::transactions::{Transaction, has_right_checksum, read_revokes, read_tags};

/// A committed transaction. If its start is overwritten, it has only its later blocks.
pub(super) struct Survivor {
    pub transaction: Transaction,
    pub committed: FileTime,
    /// Whether the transaction starts right after the commit block of another.
    pub follows_commit: bool,
}

#[derive(Clone, Copy)]
struct Control {
    position: u32,
    header: RawHeader,
}

impl Control {
    fn is_commit(&self) -> bool {
        self.header.h_blocktype == JBD2_COMMIT_BLOCK
    }
}

/// Visits the surviving transactions in the order of their places.
pub(super) fn each(
    log: &Log<'_>,
    mut visit: impl FnMut(Survivor) -> io::Result<()>,
) -> io::Result<()> {
    let mut controls = find_controls(log)?;
    // A transaction may wrap around the end, so the round starts after a commit.
    let Some(last_commit) = controls.iter().rposition(Control::is_commit) else {
        return Ok(());
    };
    let mut commit_before = controls[last_commit].position;
    controls.rotate_left(last_commit + 1);
    for up_to_commit in controls.split_inclusive(Control::is_commit) {
        let commit = up_to_commit[up_to_commit.len() - 1];
        let is_foreign = |control: &Control| control.header.h_sequence != commit.header.h_sequence;
        let start = up_to_commit.iter().rposition(is_foreign);
        let own = &up_to_commit[start.map_or(0, |foreign| foreign + 1)..];
        if let Some((transaction, committed)) = read(log, own)? {
            visit(Survivor {
                transaction,
                committed,
                follows_commit: own[0].position == commit_before + 1,
            })?;
        }
        commit_before = commit.position;
    }
    Ok(())
}

fn find_controls(log: &Log<'_>) -> io::Result<Vec<Control>> {
    let mut controls = Vec::new();
    for position in log.ring() {
        let Some(place) = log.place(position) else {
            break;
        };
        let offset = log.disk.layout.offset(place);
        let header: RawHeader = load(&log.device.read_up_to(offset, size_of::<RawHeader>())?);
        if header.h_magic == JBD2_MAGIC_NUMBER {
            controls.push(Control { position, header });
            log.disk.device.budget().may_keep(&controls)?;
        }
    }
    Ok(controls)
}

/// The positions between two others, going round.
fn between(ring: Range<u32>, first: u32, next: u32) -> impl Iterator<Item = u32> {
    match first < next {
        true => (first + 1..next).chain(0..0),
        false => (first + 1..ring.end).chain(ring.start..next),
    }
}

/// `controls` end with the commit block.
fn read(log: &Log<'_>, controls: &[Control]) -> io::Result<Option<(Transaction, FileTime)>> {
    let mut open = Transaction::new(controls[0].header.h_sequence.get());
    for (index, control) in controls.iter().enumerate() {
        let place = log.place(control.position).unwrap_or_default();
        let Some(block) = log.block(place)? else {
            break;
        };
        let Some(next) = controls.get(index + 1) else {
            let is_whole = !open.is_damaged && has_right_checksum(log, &block, &open);
            return Ok((is_whole || cfg!(fuzzing)).then(|| (open, commit_time(&block))));
        };
        let positions = between(log.ring(), control.position, next.position);
        let mut places = positions.map_while(|position| log.place(position));
        match control.header.h_blocktype.get() {
            JBD2_DESCRIPTOR_BLOCK => read_tags(log, &block, &mut places, &mut open)?,
            JBD2_REVOKE_BLOCK => read_revokes(log, &block, &mut open),
            _ => break,
        }
        // What no tag accounts for belongs to a control block that is destroyed.
        open.is_damaged |= places.next().is_some();
        log.disk.may_hold(open.footprint())?;
    }
    Ok(None)
}

fn commit_time(block: &[u8]) -> FileTime {
    let commit: RawCommit = load(block);
    FileTime {
        seconds: Timestamp(commit.h_commit_sec.get().cast_signed()),
        nanoseconds: commit.h_commit_nsec.get(),
    }
}
