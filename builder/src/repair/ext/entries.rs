//! Entries that name what they may not.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};
use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::{
    DirectoryCycle, DirectoryParents, DotDotWrong, DotWrong, EntryForbidden, EntryInvalid,
    EntryTypeUnset, EntryTypeWrong, EntryUnallocated, InodeNotOnFreelist, LinkCount,
};
use fsaudit_dumper::files::{Credibility, Metadata};
use fsaudit_formats::rows::{Dirent, EntryType, FileKind, InodeRows, each_inode};
use fsaudit_formats::{EntryTarget, Escaped, InodeNo};

use super::listing::{Retarget, parent_of};
use super::{Mender, listing, lost};
use crate::error::Result;
use crate::repair::flip::only;
use crate::repair::step::{Basis, Step};
use crate::repair::witness::BitmapEvidence;

/// An entry that cannot stay as it is.
struct BadEntry<'a> {
    finding: &'a Finding,
    directory: InodeNo,
    entry: Dirent,
    name: Vec<u8>,
    /// Whether its target is sound, and has another name.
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

    fn step(&self, basis: Basis, new: impl std::fmt::Display) -> Step {
        let field = format!(
            "the entry '{}' in directory {}",
            Escaped(&self.name),
            self.directory
        );
        Step::on(self.finding, basis).change(
            field,
            format_args!("inode {}", self.entry.target),
            new,
        )
    }
}

pub(super) fn mend_targets(mender: &mut Mender<'_>) -> Result<()> {
    let mut bad = with_bad_targets(mender)?;
    bad.extend(surplus_names(mender)?);
    bad.extend(stale_names(mender)?);
    let joins = find_joins(mender, &bad)?;

    let mut changes: BTreeMap<InodeNo, Vec<Retarget>> = BTreeMap::new();
    for (position, bad) in bad.iter().enumerate() {
        let (change, step) = match joins.get(&position) {
            Some(&(inode, kind)) => {
                let step = bad.step(Basis::Inferred, format_args!("inode {inode}"));
                let change = Retarget {
                    offset: bad.entry.offset,
                    inode,
                    entry_type: mender.layout.entry_type(kind),
                };
                (change, step.because("it is the only inode that lacks a name and fits, and this is the only such entry"))
            }
            None if bad.is_surplus => (
                Retarget::removal(&bad.entry),
                bad.step(Basis::Cut, "removed"),
            ),
            None => (
                Retarget::removal(&bad.entry),
                bad.step(Basis::Cut, "removed").losing("that name"),
            ),
        };
        changes.entry(bad.directory).or_default().push(change);
        mender.log(step);
    }
    for (directory, changes) in changes {
        listing::retarget(mender, &mender.rows(directory)?, &changes)?;
    }
    Ok(())
}

fn with_bad_targets<'a>(mender: &Mender<'a>) -> Result<Vec<BadEntry<'a>>> {
    let target_of = |finding: &'a Finding| -> Option<(&'a [u8], EntryTarget)> {
        let invalid = finding
            .facts::<EntryInvalid>()
            .map(|facts| (&facts.name, facts.inode));
        let free = finding
            .facts::<EntryUnallocated>()
            .map(|facts| (&facts.name, facts.inode.into()));
        let forbidden = finding
            .facts::<EntryForbidden>()
            .map(|facts| (&facts.name, facts.inode.into()));
        invalid
            .or(free)
            .or(forbidden)
            .map(|(name, target)| (&name.0[..], target))
    };
    let is_wanted = |finding: &Finding| {
        finding.is::<EntryInvalid>()
            || finding.is::<EntryUnallocated>()
            || finding.is::<EntryForbidden>()
    };
    let mut bad = Vec::new();
    for (directory, findings) in mender.state.by_inode(is_wanted) {
        let by_entry: HashMap<_, _> = findings
            .into_iter()
            .filter_map(|finding| {
                target_of(finding).map(|(name, target)| ((name, target.0), finding))
            })
            .collect();
        let rows = mender.rows(directory)?;
        for entry in rows.named_entries() {
            bad.extend(
                by_entry
                    .get(&(rows.bytes(entry.name), entry.target.0))
                    .map(|finding| BadEntry::new(finding, &rows, entry, false)),
            );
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
        let mut others = facts
            .parents
            .iter()
            .copied()
            .filter(|&parent| parent != facts.inode);
        let stated = parent_of(&mender.rows(facts.inode)?)
            .filter(|&stated| others.clone().any(|parent| parent == stated));
        let kept = stated
            .or(others.next())
            .filter(|_| facts.inode != mender.state.image.root());
        for &parent in &facts.parents {
            by_parent
                .entry(parent)
                .or_default()
                .insert(facts.inode, (finding, Some(parent) == kept));
        }
    }
    for (finding, facts) in mender.state.each::<DirectoryCycle>() {
        if !facts
            .members
            .iter()
            .any(|member| with_several.contains(member))
        {
            for &member in &facts.members {
                by_parent
                    .entry(member)
                    .or_default()
                    .insert(facts.inode, (finding, false));
            }
        }
    }
    let mut surplus = Vec::new();
    for (parent, mut doubted) in by_parent {
        let rows = mender.rows(parent)?;
        for entry in rows.named_entries() {
            if let Some((finding, stays)) = entry
                .target
                .inode()
                .and_then(|inode| doubted.get_mut(&inode))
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
        let is_proven = |file: Metadata| {
            file.kind() != FileKind::Directory && file.credibility() == Credibility::Sound
        };
        if facts.counted > facts.recorded.into() && state.file(facts.inode)?.is_some_and(is_proven)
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
        lost.push((inode, mender.raw(inode)?.mode().kind()));
    }
    // The type byte of a surplus name was written along with its wrong number, and says nothing.
    let may_name = |bad: &BadEntry<'_>, kind: FileKind| {
        bad.is_surplus || [EntryType::UNKNOWN, kind.into()].contains(&bad.entry.entry_type)
    };
    let kinds: HashSet<_> = lost
        .iter()
        .map(|&(_, kind)| EntryType::from(kind).0)
        .collect();
    let witness = BitmapEvidence::of(mender.state)?;
    let mut joins = HashMap::default();
    for kind in kinds
        .into_iter()
        .map(|byte| super::modes::kind_of(EntryType(byte)))
    {
        let Some(position) =
            only((0..bad.len()).filter(|&position| may_name(&bad[position], kind)))
        else {
            continue;
        };
        let Some(&(inode, _)) = only(
            lost.iter()
                .filter(|&&(_, kind)| may_name(&bad[position], kind)),
        ) else {
            continue;
        };
        let is_elsewhere = kind == FileKind::Directory
            && parent_of(&mender.rows(inode)?) != Some(bad[position].directory);
        if !is_elsewhere
            && witness.used_inodes.contains(inode)
            && has_wrong_number(mender, &witness, &bad[position])?
            && bad[position].entry.target != inode.into()
            && !bad[position].finding.is::<EntryForbidden>()
        {
            joins.insert(position, (inode, kind));
        }
    }
    Ok(joins)
}

/// Whether nothing says that the entry is right, and that its file is what has been lost or deleted.
fn has_wrong_number(
    mender: &Mender<'_>,
    witness: &BitmapEvidence,
    bad: &BadEntry<'_>,
) -> Result<bool> {
    let target = bad.entry.target.inode();
    let Some(target) = target.filter(|&inode| mender.exists(inode) && !bad.is_surplus) else {
        return Ok(true);
    };
    let was_deleted = mender.raw(target)?.i_dtime != 0;
    Ok(!was_deleted && witness.free_inodes.contains(target))
}

pub(super) fn mend_dots_and_types(mender: &mut Mender<'_>) -> Result<()> {
    let is_wanted = |finding: &Finding| {
        finding.is::<DotWrong>()
            || finding.is::<DotDotWrong>()
            || finding.is::<EntryTypeWrong>()
            || finding.is::<EntryTypeUnset>()
    };
    for (directory, findings) in mender.state.by_inode(is_wanted) {
        let rows = mender.rows(directory)?;
        let mut by_name: HashMap<&[u8], &Finding> = HashMap::default();
        // A wrong target comes last, and so wins over the wrong type that follows from it.
        for &finding in &findings {
            let of_type = finding
                .facts::<EntryTypeWrong>()
                .map(|facts| &facts.name)
                .or(finding.facts::<EntryTypeUnset>().map(|facts| &facts.name));
            let dot: &[u8] = if finding.is::<DotWrong>() {
                b"."
            } else {
                b".."
            };
            by_name.insert(of_type.map_or(dot, |name| &name.0), finding);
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
    let dot = finding
        .facts::<DotWrong>()
        .map(|facts| ("`.`", facts.directory));
    let dotdot = finding
        .facts::<DotDotWrong>()
        .map(|facts| ("`..`", facts.parent));
    let offset = entry.offset;
    if let Some((name, inode)) = dot.or(dotdot) {
        mender.log(Step::on(finding, Basis::Restored).change(name, entry.target, inode));
        return Ok(Some(Retarget {
            offset,
            inode,
            entry_type: mender.layout.entry_type(FileKind::Directory),
        }));
    }
    let Some(inode) = entry.target.inode().filter(|&inode| mender.exists(inode)) else {
        return Ok(None);
    };
    let entry_type = mender.layout.entry_type(mender.raw(inode)?.mode().kind());
    mender.log(Step::on(finding, Basis::Recomputed).change(
        "file_type",
        entry.entry_type.0,
        entry_type.0,
    ));
    Ok(Some(Retarget {
        offset,
        inode,
        entry_type,
    }))
}
