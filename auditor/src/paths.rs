//! Gives findings their paths, reading only the directories on the way to them. A wrong counter of
//! ext2s gets the path of a file that holds its block.

use std::collections::BTreeMap;

use foldhash::HashMap;
use fsaudit_formats::{BlockNo, Escaped, InodeNo, ReadError, Run, RunSet, UpwardPath};

use crate::claims::{each_claim, xattr_claim};
use crate::facts::RefcountWrong;
use crate::finding::Text;
use crate::totals::Reachability;
use crate::{Context, Finding, Survey};

/// A longer path loses its start, so that deep nesting cannot multiply the size of a report.
const PATH_BYTES: usize = 1024;

/// Once the paths of an audit have so many bytes, later findings get none.
const ALL_PATHS_BYTES: usize = 24 << 20;

/// For each inode, the directory that its path leads through.
type Parents = HashMap<InodeNo, InodeNo>;

/// For each inode, its name in the directory that its path leads through.
type EntryNames = HashMap<InodeNo, Text>;

pub(crate) fn attach(
    context: &Context<'_>,
    survey: &Survey,
    reachability: &Reachability,
    findings: &mut [Finding],
) -> Result<(), ReadError> {
    let wanted: RunSet<_> = findings.iter().filter_map(subject).map(Run::one).collect();
    if wanted.is_empty() {
        return Ok(());
    }
    let parents = find_parents(survey, reachability, &wanted);
    let names = read_names(context, survey, &parents)?;
    let mut bytes = 0;
    for finding in findings {
        finding.path = path(finding, context.root, &parents, &names);
        bytes += finding.path.as_ref().map_or(0, String::len);
        if bytes > ALL_PATHS_BYTES {
            break;
        }
    }
    Ok(())
}

/// The inode whose path a finding shows.
fn subject(finding: &Finding) -> Option<InodeNo> {
    finding.directory.or(finding.inode)
}

/// The parent of each of `wanted` that the root leads to, and of each directory above it.
fn find_parents(survey: &Survey, reachability: &Reachability, wanted: &RunSet<InodeNo>) -> Parents {
    let mut parents = Parents::default();
    for entries in &survey.entries {
        let is_relevant = !entries.is_dot && wanted.overlaps(entries.targets());
        if !is_relevant || !reachability.reaches(entries.directory) {
            continue;
        }
        for inode in wanted.within(entries.targets()).flat_map(Run::iter) {
            let chosen = parents.entry(inode).or_insert(entries.directory);
            // Of a file's several directories the lowest is taken, whichever thread saw it first.
            let lowest = entries.directory.min(*chosen);
            *chosen = reachability.parent(inode).unwrap_or(lowest);
        }
    }

    let nearest: Vec<_> = parents.values().copied().collect();
    for mut directory in nearest {
        while let Some(parent) = reachability.parent(directory) {
            let was_known = parents.insert(directory, parent).is_some();
            if was_known {
                break;
            }
            directory = parent;
        }
    }
    parents
}

fn read_names(
    context: &Context<'_>,
    survey: &Survey,
    parents: &Parents,
) -> Result<EntryNames, ReadError> {
    let directories = parents.values().copied().map(Run::one).collect();
    let of_threads = survey.revisit(context, &directories, |names: &mut EntryNames, rows| {
        for entry in rows.named_entries() {
            if let Some(target) = entry.target.inode()
                && parents.get(&target) == Some(&rows.number)
            {
                let name = rows.bytes(entry.name);
                names.entry(target).or_insert_with(|| name.into());
            }
        }
    })?;
    Ok(of_threads.into_iter().flatten().collect())
}

fn path(finding: &Finding, root: InodeNo, parents: &Parents, names: &EntryNames) -> Option<String> {
    let mut path = UpwardPath::within(PATH_BYTES);
    if let (Some(entry), Some(_)) = (&finding.name, finding.directory) {
        path.prepend(&entry.0);
    }
    let mut inode = subject(finding)?;
    while inode != root && path.has_room() {
        path.prepend(&names.get(&inode)?.0);
        inode = *parents.get(&inode)?;
    }
    let top = if inode == root { "" } else { "..." };
    Some(Escaped(&path.under(top.as_bytes())).to_string())
}

/// For each block, the lowest inode that holds it.
type Holders = BTreeMap<BlockNo, InodeNo>;

pub(crate) fn attach_holders(
    context: &Context<'_>,
    survey: &Survey,
    findings: &mut [Finding],
) -> Result<(), ReadError> {
    let block_of = |finding: &Finding| Some(finding.facts::<RefcountWrong>()?.block);
    let wanted: RunSet<_> = findings.iter().filter_map(block_of).map(Run::one).collect();
    if wanted.is_empty() {
        return Ok(());
    }
    let inodes = context.layout.all_inodes().into();
    let of_threads = survey.revisit(context, &inodes, |holders: &mut Holders, rows| {
        let mut note = |blocks| {
            for block in wanted.within(blocks).flat_map(Run::iter) {
                holders.entry(block).or_insert(rows.number);
            }
        };
        each_claim(&context.layout, rows, |_, blocks| note(blocks));
        xattr_claim(&context.layout, rows)
            .into_iter()
            .for_each(note);
    })?;
    for finding in findings {
        if let Some(block) = block_of(finding) {
            let holders = of_threads.iter().filter_map(|holders| holders.get(&block));
            finding.inode = holders.min().copied();
        }
    }
    Ok(())
}
