//! Each entry against the inode that it names.
//!
//! The survey's runs show which directories have a fault. Only those are read again, for the names.

use fsaudit_formats::ext::dirent::is_dot;
use fsaudit_formats::rows::{Dirent, EntryType, Features, FileKind, InodeRows};
use fsaudit_formats::{Family, InodeNo, ReadError, Run, RunSet};
use rayon::prelude::*;

use crate::facts::{
    EntryForbidden, EntryTypeUnset, EntryTypeWrong, EntryUnallocated, ExpectedType, TargetFault,
};
use crate::survey::{EntryRun, InodeRole, InodeSummary};
use crate::{Collector, Context, Survey};

/// Fewer runs are not worth handing to another thread.
const RUNS_PER_TASK: usize = 4096;

pub(super) fn check(
    context: &Context<'_>,
    survey: &Survey,
    found: &mut Collector,
) -> Result<(), ReadError> {
    let checker = EntryChecker {
        context,
        survey,
        on_bad_blocks: survey.inodes_on_bad_blocks(context),
        has_encryption: survey.inodes().any(|run| run.summary.policy.is_some()),
    };
    let suspects: Vec<_> = survey
        .entries
        .par_iter()
        .with_min_len(RUNS_PER_TASK)
        .filter(|entries| checker.is_suspect(entries))
        .map(|entries| Run::one(entries.directory))
        .collect();

    let suspects = suspects.into_iter().collect();
    survey.recheck(context, &suspects, found, |rows, found| {
        for entry in &rows.entries {
            checker.report(rows, entry, found);
        }
    })
}

enum Fault {
    Unallocated,
    Forbidden(TargetFault),
    TypeUnset,
    TypeWrong(ExpectedType),
}

struct EntryChecker<'a> {
    context: &'a Context<'a>,
    survey: &'a Survey,
    on_bad_blocks: RunSet<InodeNo>,
    /// Without any, no directory's policy needs to be looked up.
    has_encryption: bool,
}

impl EntryChecker<'_> {
    /// Whether one of `entries` may have a fault.
    fn is_suspect(&self, entries: &EntryRun) -> bool {
        let targets = entries.targets();
        let mut in_use = 0;
        for run in self.survey.within(targets) {
            if self.fault(entries, run.summary).is_some() {
                return true;
            }
            in_use += run.inodes.len();
        }
        in_use < targets.len() || self.on_bad_blocks.overlaps(targets)
    }

    fn fault(&self, entries: &EntryRun, target: InodeSummary) -> Option<Fault> {
        match target.role {
            InodeRole::System => Some(Fault::Forbidden(TargetFault::Reserved)),
            InodeRole::Value => Some(Fault::Forbidden(TargetFault::HoldsValue)),
            _ if self.breaks_policy(entries, target) => {
                Some(Fault::Forbidden(TargetFault::OtherPolicy))
            }
            _ => self.type_fault(entries.entry_type, target.kind),
        }
    }

    /// What Linux's `fscrypt_has_permitted_context` refuses. Special files are never encrypted.
    fn breaks_policy(&self, entries: &EntryRun, target: InodeSummary) -> bool {
        if !self.has_encryption || entries.is_dot || target.kind.is_special() {
            return false;
        }
        let directory = self.survey.summary(entries.directory);
        let policy = directory.and_then(|directory| directory.policy);
        policy.is_some() && target.policy != policy
    }

    fn type_fault(&self, stated: EntryType, kind: FileKind) -> Option<Fault> {
        let is_unset = stated == EntryType::UNKNOWN;
        match self.context.layout.family {
            // A classic dump lacks the byte.
            Family::Classic => None,
            Family::Ext if !self.context.has(Features::FILETYPE) => {
                (!is_unset).then_some(Fault::TypeWrong(ExpectedType::Unset))
            }
            _ if stated == kind.into() || kind == FileKind::Unknown => None,
            Family::Ext if is_unset => Some(Fault::TypeUnset),
            _ => Some(Fault::TypeWrong(ExpectedType::Of { kind })),
        }
    }

    fn fault_of_one(&self, entry: &EntryRun) -> Option<Fault> {
        let inode = entry.first;
        if self.on_bad_blocks.contains(inode) {
            return Some(Fault::Forbidden(TargetFault::OnBadBlock));
        }
        match self.survey.summary(inode) {
            Some(target) => self.fault(entry, target),
            None if self.context.unread_inodes.contains(inode) => None,
            None => Some(Fault::Unallocated),
        }
    }

    fn report(&self, rows: &InodeRows, entry: &Dirent, found: &mut Collector) {
        // The first pass has reported a number that is out of range.
        let Some(inode) = self.context.inode_named(entry.target) else {
            return;
        };
        let directory = rows.number;
        let name = rows.bytes(entry.name);
        let Some(fault) = self.fault_of_one(&EntryRun {
            directory,
            first: inode,
            count: 1,
            entry_type: entry.entry_type,
            is_dot: is_dot(name),
        }) else {
            return;
        };

        let name = name.into();
        match fault {
            Fault::Unallocated => found.add(EntryUnallocated {
                directory,
                name,
                inode,
            }),
            Fault::TypeUnset => found.add(EntryTypeUnset {
                directory,
                name,
                inode,
            }),
            Fault::Forbidden(fault) => found.add(EntryForbidden {
                directory,
                name,
                inode,
                fault,
            }),
            Fault::TypeWrong(expected) => found.add(EntryTypeWrong {
                directory,
                name,
                inode,
                stated: entry.entry_type,
                expected,
            }),
        }
    }
}
