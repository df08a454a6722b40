//! Inodes that do not lie in the slots that their numbers call for.

use fsaudit_formats::rows::FileKind;
use fsaudit_formats::{InodeNo, Run, RunSet};

use crate::facts::{
    DirectoryCycle, DirectoryParents, DirectoryUnreachable, DotDotWrong, DotMissing, DotWrong,
    EntryForbidden, EntryInvalid, EntryTypeWrong, EntryUnallocated, InodeNotOnFreelist,
    InodeOnFreelist, InodeReserved, LinkCount, LostFound, MiniMode, NamesLost, RootLinks,
    RootMissing,
};
use crate::finding::{explain, units_in};
use crate::offsets::is_about_bit_of_inode;
use crate::survey::InodeRole;
use crate::{Context, Facts, Finding, Survey};

pub(super) fn explain_all(context: &Context<'_>, survey: &Survey, findings: &mut [Finding]) {
    if !context.knows_all_inodes() || !findings.iter().any(is_about_names) {
        return;
    }
    if are_counted_from_zero(context, survey, findings) {
        let cause = "inodes are counted from 0, so each entry names the one before the one that it \
                     means; they count from 1, and inode N lies in slot N-1 of the table";
        explain(findings, cause, is_about_numbers);
    } else if let Some([meant, slot]) = only_misplaced(findings) {
        let cause = format!(
            "inode {meant} was written to the slot of inode {slot}; inode N lies in slot N-1 of the table"
        );
        let is_either = |inode: Option<InodeNo>| inode == Some(meant) || inode == Some(slot);
        explain(findings, cause, |finding| {
            is_about_numbers(finding) && (is_either(finding.inode) || is_either(finding.directory))
        });
    }
}

fn is_about_names(finding: &Finding) -> bool {
    finding.is::<EntryUnallocated>()
        || finding.is::<RootMissing>()
        || finding.is::<LinkCount>()
        || finding.is::<DotWrong>()
        || finding.is::<DotMissing>()
}

/// Whether an inode with another number can bring a finding about.
fn is_about_numbers(finding: &Finding) -> bool {
    let others = [
        DirectoryCycle::KIND,
        DirectoryParents::KIND,
        DirectoryUnreachable::KIND,
        DotDotWrong::KIND,
        EntryForbidden::KIND,
        EntryInvalid::KIND,
        EntryTypeWrong::KIND,
        InodeReserved::KIND,
        LostFound::KIND,
        MiniMode::KIND,
        NamesLost::KIND,
        RootLinks::KIND,
    ];
    is_about_names(finding) || is_about_bit_of_inode(finding) || others.contains(&finding.kind)
}

/// Whether the entries would name exactly the inodes in use if each number were one more.
fn are_counted_from_zero(context: &Context<'_>, survey: &Survey, findings: &[Finding]) -> bool {
    let after_root = InodeNo(context.root.0 + 1);
    let kind_of = |inode| survey.summary(inode).map(|it| it.kind);
    let has_root_moved =
        kind_of(context.root).is_none() && kind_of(after_root) == Some(FileKind::Directory);
    // In ext the root has then become a reserved inode, whose entries are not read.
    if has_root_moved && context.is_system(after_root) {
        return kind_of(context.layout.first_inode).is_none();
    }
    let root = if has_root_moved {
        after_root
    } else {
        context.root
    };

    let named = survey.entries.iter().filter(|entries| !entries.is_dot);
    let one_more = |run: Run<InodeNo>| Run::between(run.start() + 1, run.end() + 1);
    let meant: RunSet<InodeNo> = named.map(|entries| one_more(entries.targets())).collect();
    let ordinary = survey
        .inodes()
        .filter(|run| run.summary.role == InodeRole::Named);
    let ordinary: RunSet<_> = ordinary.map(|run| run.inodes).collect();
    let in_use = ordinary.minus(&Run::one(root).into());

    // One wrong entry may be off by one by chance, unless the root or the bitmap bears it out.
    let bears_out = |it: &Finding| it.is::<DotMissing>() || it.is::<InodeOnFreelist>();
    let is_proven = has_root_moved || meant.count() > 1 || findings.iter().any(bears_out);
    meant == in_use && is_proven && (has_root_moved || !meant.is_empty())
}

/// The one inode that is wanted but blank, and the one that is there but unwanted, if the bitmap
/// agrees with the entries.
fn only_misplaced(findings: &[Finding]) -> Option<[InodeNo; 2]> {
    let unallocated = units_in(findings, |facts: &EntryUnallocated| Some(facts.inode));
    let marked = units_in(findings, |facts: &InodeNotOnFreelist| Some(facts.inode));
    let blank_root = units_in(findings, |facts: &RootMissing| {
        facts.kind.is_none().then_some(facts.inode)
    });
    let meant = only(&unallocated.intersection(&marked).union(&blank_root))?;

    let nameless = units_in(findings, |facts: &LinkCount| {
        (facts.counted == 0).then_some(facts.inode)
    });
    let unmarked = units_in(findings, |facts: &InodeOnFreelist| Some(facts.inode));
    let by_dot = units_in(findings, |facts: &DotWrong| {
        (facts.target.inode() == Some(meant)).then_some(facts.directory)
    });
    let slot = only(&nameless.intersection(&unmarked).union(&by_dot))?;
    (slot != meant).then_some([meant, slot])
}

fn only(inodes: &RunSet<InodeNo>) -> Option<InodeNo> {
    inodes.units().next().filter(|_| inodes.count() == 1)
}
