//! A directory's own entries: its dots, and the links that they make.

use fsaudit_formats::ext::{dirent, refmap};
use fsaudit_formats::rows::{Dirent, Features, FileKind, InodeFlags, InodeRows, Part, Storage};
use fsaudit_formats::{Convert, LogicalBlock, Run, minivsfs};

use super::blocks::MapTotals;
use super::htree;
use super::names::NameChecker;
use super::subject::Subject;
use crate::facts::{DirectoryHole, Dot, DotMissing, DotWrong, EntryInvalid};
use crate::survey::{DotDot, EntryRun};
use crate::{Collector, Context, Survey};

/// Notes the links that the entries make, and reports those that lead nowhere.
pub(super) fn note_entries(
    context: &Context<'_>,
    rows: &InodeRows,
    survey: &mut Survey,
    found: &mut Collector,
) {
    let directory = rows.number;
    let is_root = directory == context.root;
    if rows.inode.is_some() || !rows.entries.is_empty() {
        survey.directories.push(directory);
    }

    let first_run = survey.entries.len();
    for entry in &rows.entries {
        let name = rows.bytes(entry.name);
        let target = entry.target;
        match name {
            b"." if target != directory.into() => found.add(DotWrong { directory, target }),
            b".." => survey.dotdots.push(DotDot { directory, target }),
            b"lost+found" if is_root => survey.lost_and_found = Some(target),
            refmap::FILE_NAME if is_root => survey.refmap_file = Some(target),
            _ => {}
        }

        match context.inode_named(target) {
            Some(inode) => survey.add_entry(EntryRun {
                directory,
                first: inode,
                count: 1,
                entry_type: entry.entry_type,
                is_dot: dirent::is_dot(name),
            }),
            None => found.add(EntryInvalid {
                directory,
                name: name.into(),
                inode: target,
            }),
        }
    }
    survey.compact_entries(first_run);
}

#[inline(never)]
pub(super) fn check(
    subject: Subject<'_>,
    totals: &MapTotals,
    names: &mut NameChecker,
    found: &mut Collector,
) {
    let Subject { context, inode, .. } = subject;
    // In MiniVSFS any directory but the root is a file with a wrong mode.
    if inode.kind() != FileKind::Directory || (context.is_mini() && !subject.is_root()) {
        return;
    }

    let hole = forbidden_hole(subject, totals);
    if let Some(offsets) = hole
        && !totals.is_doubtful
        && !context.is_mini()
    {
        let directory = subject.number();
        found.add(DirectoryHole { directory, offsets });
    }
    names.check(subject, found);

    // The dots and the root of the hash tree are all at the start.
    let lacks_first_block = hole.is_some_and(|hole| hole.start() == 0);
    if lacks_first_block || are_dots_unreadable(subject.rows) {
        return;
    }
    check_dots(subject, found);
    if inode.flagged(InodeFlags::INDEX) && context.has(Features::DIR_INDEX) {
        htree::check(subject, totals, found);
    }
}

fn forbidden_hole(subject: Subject<'_>, totals: &MapTotals) -> Option<Run<LogicalBlock>> {
    if subject.inode.storage == Storage::Inline {
        return None;
    }
    if totals.end == 0 {
        return Some(Run::one(LogicalBlock(0)));
    }
    let hole = totals.first_hole?;
    // e2fsck closes any gap between the extents of a directory.
    let is_allowed = hole.start() > 0
        && subject.context.has(Features::LARGE_DIR)
        && subject.inode.storage == Storage::Blocks;
    (!is_allowed).then_some(hole)
}

fn are_dots_unreadable(rows: &InodeRows) -> bool {
    let dotdot_offset = u64::from(dirent::SHORTEST_RECORD);
    rows.unreadable
        .iter()
        .any(|row| row.part == Part::Directory && row.location <= dotdot_offset)
}

fn check_dots(subject: Subject<'_>, found: &mut Collector) {
    let rows = subject.rows;
    let directory = rows.number;
    let first_two = &rows.entries[..rows.entries.len().min(2)];
    let is_called = |entry: &Dirent, name: &[u8]| rows.bytes(entry.name) == name;

    let has_dot = first_two
        .iter()
        .any(|entry| is_called(entry, b".") && entry.offset == 0);
    if !has_dot {
        let expected = Dot::Current;
        found.add(DotMissing {
            directory,
            expected,
        });
    }

    let has_dotdot = first_two
        .iter()
        .any(|entry| is_called(entry, b"..") && is_in_second_place(subject, &first_two[0], entry));
    if !has_dotdot {
        let expected = Dot::Parent;
        found.add(DotMissing {
            directory,
            expected,
        });
    }
}

/// `first` is the first entry that is in use.
fn is_in_second_place(subject: Subject<'_>, first: &Dirent, entry: &Dirent) -> bool {
    // If the first record is unused, its length is unknown.
    if first.offset != 0 && first.record_length != 0 {
        return true;
    }
    // Slack after `.` could hide an entry, so `..` must follow closely.
    let latest = if subject.context.is_mini() {
        minivsfs::ENTRY_BYTES
    } else {
        2 * u64::from(dirent::SHORTEST_RECORD)
    };
    entry.offset == first.record_length.to_u64().min(latest)
}
