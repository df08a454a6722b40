//! Each inode against the inode bitmaps, the orphans, and the entries that name it.

use fsaudit_formats::ext::EXT4_LINK_MAX;
use fsaudit_formats::rows::{Features, FileKind, Orphan, OrphanSource, Part};
use fsaudit_formats::{InodeNo, Layout, Run, RunSet, each_depth};

use crate::allocation::{listed_inodes, reserved_inodes};
use crate::facts::{
    InodeNotOnFreelist, InodeOnFreelist, LinkCount, NamesLost, OrphanAction, OrphanFault,
    OrphanInvalid, OrphanPending, ReservedInodeFree,
};
use crate::survey::{EntryRun, InodeRole, InodeSummary};
use crate::{Collector, Context, Survey};

/// Returns the inodes that are really in use.
pub(super) fn check(
    context: &Context<'_>,
    survey: &Survey,
    found: &mut Collector,
) -> RunSet<InodeNo> {
    let free = &context.volume.free_inodes;
    let listed = listed_inodes(context, survey);
    found.add_all(&listed.intersection(free), |inode| InodeOnFreelist {
        inode,
    });

    let blank_reserved = reserved_inodes(context).minus(&listed);
    found.add_all(&blank_reserved.intersection(free), |inode| {
        ReservedInodeFree { inode }
    });

    let used = listed.union(&blank_reserved);
    let unused = used.gaps(context.layout.all_inodes());
    let leaked = free
        .gaps_in_each(unused)
        .minus(&context.unread(Part::InodeBitmap, Layout::group_inodes))
        .minus(&context.unread_inodes);
    found.add_all(&leaked, |inode| InodeNotOnFreelist { inode });
    used
}

pub(super) fn check_orphans(context: &Context<'_>, survey: &Survey, found: &mut Collector) {
    let orphans = &context.volume.orphans;
    for listings in orphans.chunk_by(|one, next| one.inode == next.inode) {
        let inode = listings[0].inode;
        match action(context, survey, listings) {
            Ok(action) => found.add(OrphanPending { inode, action }),
            Err(fault) => found.add(OrphanInvalid { inode, fault }),
        }
    }
}

/// What the next mount does with the inode that all `listings` name.
fn action(
    context: &Context<'_>,
    survey: &Survey,
    listings: &[Orphan],
) -> Result<OrphanAction, OrphanFault> {
    let Orphan { inode, source } = listings[0];
    if context.is_system(inode) || inode == context.root || inode.0 > context.layout.inodes {
        return Err(OrphanFault::NotOrdinary);
    }
    if listings.len() > 1 {
        return Err(OrphanFault::ListedTwice);
    }
    if source == OrphanSource::File && !context.has(Features::ORPHAN_PRESENT) {
        return Err(OrphanFault::FeatureOff);
    }
    match survey.summary(inode) {
        None => Err(OrphanFault::Blank),
        Some(summary) if summary.links == 0 => Ok(OrphanAction::Delete),
        Some(_) => Ok(OrphanAction::Truncate),
    }
}

/// Up to so many nameless inodes are worth listing even when a broken directory explains them.
const FEW_NAMELESS: u64 = 10;

/// Consecutive inodes with the same wrong count.
struct Miscounted {
    inodes: Run<InodeNo>,
    counted: u64,
    recorded: u32,
}

pub(super) fn check_links(context: &Context<'_>, survey: &Survey, found: &mut Collector) {
    let mut wrong = find_miscounted(context, survey);

    let nameless = || wrong.iter().filter(|run| run.counted == 0);
    let count = nameless().map(|run| run.inodes.len()).sum();
    let first = nameless().next().map(|run| run.inodes.first());
    if let Some(inode) = first
        && survey.has_broken_directory
        && count > FEW_NAMELESS
    {
        found.add(NamesLost { count, inode });
        wrong.retain(|run| run.counted > 0);
    }

    for run in wrong {
        found.add_each(run.inodes, |inode| LinkCount {
            inode,
            counted: run.counted,
            recorded: run.recorded,
        });
    }
}

/// Walks the inodes and the counts of their names side by side. Both are ascending runs.
fn find_miscounted(context: &Context<'_>, survey: &Survey) -> Vec<Miscounted> {
    let mut name_counts = each_depth(survey.entries.iter().map(EntryRun::targets));
    let mut ahead = name_counts.next();
    let mut wrong = Vec::new();

    for run in survey.inodes() {
        let mut position = run.inodes.start();
        while position < run.inodes.end() {
            while ahead.is_some_and(|(named, _)| named.end() <= position) {
                ahead = name_counts.next();
            }
            // The count that holds from `position` on, and where it changes.
            let (counted, until) = match ahead {
                Some((named, count)) if named.start() <= position => (count, named.end()),
                Some((named, _)) => (0, named.start()),
                None => (0, u64::MAX),
            };
            let inodes = Run::between(position, until).clip(run.inodes);
            if !is_right(context, run.summary, counted) {
                wrong.push(Miscounted {
                    inodes,
                    counted,
                    recorded: run.summary.links,
                });
            }
            position = inodes.end();
        }
    }
    wrong
}

fn is_right(context: &Context<'_>, inode: InodeSummary, counted: u64) -> bool {
    // An entry that names one of these is reported by itself.
    let needs_no_names = match inode.role {
        InodeRole::Value => true,
        InodeRole::System => counted == 0 || context.is_ext(),
        InodeRole::Unnamed => counted == 0 || inode.links > 0,
        InodeRole::Named => false,
    };
    if needs_no_names {
        return true;
    }

    if inode.kind == FileKind::Directory {
        // The root of MiniVSFS has a rule of its own.
        if context.is_mini() {
            return true;
        }
        if context.is_ext() && counted > EXT4_LINK_MAX.into() {
            return inode.links == 1 && context.has(Features::DIR_NLINK);
        }
        // A count that once overflowed stays at 1.
        if inode.is_indexed && inode.links == 1 && counted > 1 {
            return true;
        }
    }

    let recorded = u64::from(inode.links);
    if context.knows_all_inodes() {
        counted == recorded
    } else {
        // The missing entries may be in directories that could not be read.
        counted <= recorded
    }
}
