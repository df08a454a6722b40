//! Entries that name what they may not.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};
use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::{
    DirectoryCycle, DirectoryParents, DotDotWrong, DotWrong, EntryForbidden, EntryInvalid,
    EntryTypeUnset, EntryTypeWrong, EntryUnallocated, InodeNotOnFreelist, LinkCount,
};
use fsaudit_formats::rows::{Dirent, EntryType, FileKind, InodeRows, each_inode};
use fsaudit_formats::{EntryTarget, InodeNo};
use itertools::Itertools;

use super::listing::{Retarget, parent_of};
use super::{Mender, listing, lost};
use crate::error::Result;
use crate::repair::evidence::BitmapEvidence;
use crate::repair::flip::only;
use crate::repair::state::{is_any, sound_file};
use crate::repair::step::Step;

/// An entry that cannot stay as it is.
struct BadEntry<'a> {
    finding: &'a Finding,
    directory: InodeNo,
    entry: Dirent,
    name: Vec<u8>,
    /// Whether the entry's target is sound, and has another name.
    is_surplus: bool,
}

impl<'a> BadEntry<'a> {
    fn new(finding: &'a Finding, rows: &InodeRows, entry: &Dirent, is_surplus: bool) -> Self {
        Self {
            finding,
            directory: rows.number,
            entry: entry.clone(),
            name: rows.bytes(entry.name).to_vec(),
            is_surplus,
        }
    }
}

pub(super) fn mend_targets(mender: &mut Mender<'_>) -> Result<()> {
    let mut bad = with_bad_targets(mender)?;
    bad.extend(surplus_names(mender)?);
    bad.extend(stale_names(mender)?);
    let joins = find_joins(mender, &bad)?;

    let mut changes: BTreeMap<InodeNo, Vec<Retarget>> = BTreeMap::new();
    for (position, bad) in bad.iter().enumerate() {
        let (change, step, new) = match joins.get(&position) {
            Some(&(inode, kind)) => (
                Retarget::new(bad.entry.offset, inode, mender.layout.entry_type(kind)),
                Step::inferred(bad.finding).because(lost::ONLY_FIT),
                format!("inode {inode}"),
            ),
            None => (
                Retarget::removal(&bad.entry),
                Step::cut(bad.finding).losing_if(!bad.is_surplus, "that name"),
                "removed".to_owned(),
            ),
        };
        changes.entry(bad.directory).or_default().push(change);
        let field = listing::describe_entry(&bad.name, bad.directory);
        mender.log(step, field, format!("inode {}", bad.entry.target), new);
    }
    for (directory, changes) in changes {
        listing::retarget(mender, &mender.rows(directory)?, &changes)?;
    }
    Ok(())
}

/// The name and the target of the entry whose target `finding` objects to.
fn bad_target(finding: &Finding) -> Option<(&[u8], EntryTarget)> {
    if let Some(facts) = finding.facts::<EntryInvalid>() {
        Some((&facts.name.0, facts.inode))
    } else if let Some(facts) = finding.facts::<EntryUnallocated>() {
        Some((&facts.name.0, facts.inode.into()))
    } else {
        let facts = finding.facts::<EntryForbidden>()?;
        Some((&facts.name.0, facts.inode.into()))
    }
}

fn with_bad_targets<'a>(mender: &Mender<'a>) -> Result<Vec<BadEntry<'a>>> {
    let is_wanted = |it: &Finding| is_any!(it, EntryInvalid | EntryUnallocated | EntryForbidden);
    let mut bad = Vec::new();
    for (directory, findings) in mender.state.by_inode(is_wanted) {
        let keyed = |finding| bad_target(finding).map(|(name, to)| ((name, to.0), finding));
        let by_entry: HashMap<_, _> = findings.into_iter().filter_map(keyed).collect();
        let rows = mender.rows(directory)?;
        for entry in rows.named_entries() {
            let finding = by_entry.get(&(rows.bytes(entry.name), entry.target.0));
            bad.extend(finding.map(|finding| BadEntry::new(finding, &rows, entry, false)));
        }
    }
    Ok(bad)
}

/// A directory keeps the name that its `..` agrees with. A cycle that has no way in is cut.
fn surplus_names<'a>(mender: &Mender<'a>) -> Result<Vec<BadEntry<'a>>> {
    /// For each directory that is listed: why, and whether its first name there stays.
    type Doubted<'a> = HashMap<InodeNo, (&'a Finding, bool)>;
    let mut by_parent: BTreeMap<InodeNo, Doubted<'a>> = BTreeMap::new();
    let mut with_several = HashSet::default();
    for (finding, facts) in mender.state.each::<DirectoryParents>() {
        with_several.insert(facts.inode);
        let mut others = facts.parents.iter().filter(|&&it| it != facts.inode);
        let stated = parent_of(&mender.rows(facts.inode)?);
        let stated = stated.filter(|stated| others.clone().any(|parent| parent == stated));
        let is_root = facts.inode == mender.state.image.root();
        let kept = stated.or(others.next().copied()).filter(|_| !is_root);
        for &parent in &facts.parents {
            let doubted = by_parent.entry(parent).or_default();
            doubted.insert(facts.inode, (finding, Some(parent) == kept));
        }
    }
    for (finding, facts) in mender.state.each::<DirectoryCycle>() {
        if !facts.members.iter().any(|it| with_several.contains(it)) {
            for &member in &facts.members {
                let doubted = by_parent.entry(member).or_default();
                doubted.insert(facts.inode, (finding, false));
            }
        }
    }
    let mut surplus = Vec::new();
    for (parent, mut doubted) in by_parent {
        let rows = mender.rows(parent)?;
        for entry in rows.named_entries() {
            if let Some((finding, stays)) = entry.target.inode().and_then(|it| doubted.get_mut(&it))
                && !std::mem::take(stays)
            {
                surplus.push(BadEntry::new(finding, &rows, entry, true));
            }
        }
    }
    Ok(surplus)
}

/// The names of each file that has more than it counts, if other files have lost theirs. A lost
/// write has then left an entry for an inode that was freed and used again. Nothing says which
/// entry that is, so the file goes to lost+found rather than stay under another's name.
fn stale_names<'a>(mender: &Mender<'a>) -> Result<Vec<BadEntry<'a>>> {
    let state = mender.state;
    let has_lost_file = !lost::nameless(state).is_empty() || state.has::<InodeNotOnFreelist>();
    let mut overnamed = HashMap::default();
    for (finding, facts) in state.each::<LinkCount>().filter(|_| has_lost_file) {
        if facts.counted > facts.recorded.into()
            && sound_file(&state.image, facts.inode)?
                .is_some_and(|it| it.kind() != FileKind::Directory)
        {
            overnamed.insert(facts.inode, finding);
        }
    }
    let mut stale = Vec::new();
    if !overnamed.is_empty() {
        each_inode(&state.image, |rows| {
            for entry in rows.named_entries() {
                let finding = entry.target.inode().and_then(|inode| overnamed.get(&inode));
                stale.extend(finding.map(|finding| BadEntry::new(finding, rows, entry, true)));
            }
        })?;
    }
    Ok(stale)
}

/// For the positions of some bad entries, the lost inode that each should name.
fn find_joins(
    mender: &Mender<'_>,
    bad: &[BadEntry<'_>],
) -> Result<HashMap<usize, (InodeNo, FileKind)>> {
    let mut lost = Vec::new();
    for &inode in lost::short_of_names(mender.state).keys() {
        lost.push((inode, mender.kind(inode)?));
    }
    // The type byte of a surplus name was written along with its wrong number, and says nothing.
    let may_name = |bad: &BadEntry<'_>, kind: FileKind| {
        bad.is_surplus || [EntryType::UNKNOWN, kind.into()].contains(&bad.entry.entry_type)
    };
    let evidence = BitmapEvidence::of(mender.state)?;
    let mut joins = HashMap::default();
    let kinds = lost.iter().map(|&(_, kind)| kind);
    for kind in kinds.unique_by(|&kind| EntryType::from(kind).0) {
        let fitting = bad.iter().enumerate().filter(|(_, it)| may_name(it, kind));
        let Some((position, bad)) = only(fitting) else {
            continue;
        };
        let Some(&(inode, _)) = only(lost.iter().filter(|&&(_, kind)| may_name(bad, kind))) else {
            continue;
        };
        let is_elsewhere =
            kind == FileKind::Directory && parent_of(&mender.rows(inode)?) != Some(bad.directory);
        if !is_elsewhere
            && evidence.used_inodes.contains(inode)
            && has_wrong_number(mender, &evidence, bad)?
            && bad.entry.target != inode.into()
            && !bad.finding.is::<EntryForbidden>()
        {
            joins.insert(position, (inode, kind));
        }
    }
    Ok(joins)
}

/// Whether nothing says that the entry is right, and that its file is what has been lost or deleted.
fn has_wrong_number(
    mender: &Mender<'_>,
    evidence: &BitmapEvidence,
    bad: &BadEntry<'_>,
) -> Result<bool> {
    let target = bad.entry.target.inode();
    let Some(target) = target.filter(|&inode| mender.exists(inode) && !bad.is_surplus) else {
        return Ok(true);
    };
    let was_deleted = mender.raw(target)?.i_dtime != 0;
    Ok(!was_deleted && evidence.free_inodes.contains(target))
}

pub(super) fn mend_dots_and_types(mender: &mut Mender<'_>) -> Result<()> {
    let is_wanted =
        |it: &Finding| is_any!(it, DotWrong | DotDotWrong | EntryTypeWrong | EntryTypeUnset);
    for (directory, findings) in mender.state.by_inode(is_wanted) {
        let rows = mender.rows(directory)?;
        let mut by_name: HashMap<&[u8], &Finding> = HashMap::default();
        // A wrong target comes last, and so wins over the wrong type that follows from it.
        for &finding in &findings {
            let wrong = finding.facts::<EntryTypeWrong>().map(|facts| &facts.name);
            let unset = finding.facts::<EntryTypeUnset>().map(|facts| &facts.name);
            let dot = if finding.is::<DotWrong>() { "." } else { ".." };
            let name = wrong.or(unset).map_or(dot.as_bytes(), |name| &name.0);
            by_name.insert(name, finding);
        }
        let mut changes = Vec::new();
        for entry in &rows.entries {
            if let Some(finding) = by_name.get(rows.bytes(entry.name)) {
                changes.extend(correct(mender, finding, entry)?);
            }
        }
        listing::retarget(mender, &rows, &changes)?;
    }
    Ok(())
}

fn correct(mender: &mut Mender<'_>, finding: &Finding, entry: &Dirent) -> Result<Option<Retarget>> {
    let dot = finding.facts().map(|it: &DotWrong| ("`.`", it.directory));
    let dotdot = finding.facts().map(|it: &DotDotWrong| ("`..`", it.parent));
    if let Some((name, inode)) = dot.or(dotdot) {
        mender.log(Step::restored(finding), name, entry.target, inode);
        let entry_type = mender.layout.entry_type(FileKind::Directory);
        return Ok(Some(Retarget::new(entry.offset, inode, entry_type)));
    }
    let Some(inode) = entry.target.inode().filter(|&inode| mender.exists(inode)) else {
        return Ok(None);
    };
    let (old, new) = (entry.entry_type, mender.entry_type(inode)?);
    mender.log(Step::recomputed(finding), "file_type", old.0, new.0);
    Ok(Some(Retarget::new(entry.offset, inode, new)))
}
