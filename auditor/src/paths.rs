//! Gives findings their paths, reading only the directories on the way to them.

use foldhash::HashMap;
use fsaudit_formats::ext::dirent::is_dot;
use fsaudit_formats::name::Escaped;
use fsaudit_formats::rows::ReadError;
use fsaudit_formats::{InodeNo, Run, RunSet};

use crate::Finding;
use crate::context::Context;
use crate::finding::Text;
use crate::survey::Survey;
use crate::totals::Tree;

/// A longer path loses its start, so that deep nesting cannot multiply the size of a report.
const PATH_BYTES: usize = 1024;

fn subject(finding: &Finding) -> Option<InodeNo> {
    finding.directory.or(finding.inode)
}

pub(crate) fn attach(
    context: &Context<'_>,
    survey: &Survey,
    tree: &Tree,
    findings: &mut [Finding],
) -> Result<(), ReadError> {
    let wanted: RunSet<_> = findings.iter().filter_map(subject).map(Run::one).collect();
    if wanted.is_empty() {
        return Ok(());
    }
    let homes = find_homes(survey, tree, &wanted);
    let directories = homes
        .values()
        .map(|&directory| Run::one(directory))
        .collect();
    let names = survey.revisit(
        context,
        &directories,
        |names: &mut HashMap<InodeNo, Text>, rows| {
            for entry in rows
                .entries
                .iter()
                .filter(|entry| !is_dot(rows.bytes(entry.name)))
            {
                if let Some(target) = entry
                    .target
                    .inode()
                    .filter(|target| homes.get(target) == Some(&rows.number))
                {
                    names
                        .entry(target)
                        .or_insert_with(|| rows.bytes(entry.name).into());
                }
            }
        },
    )?;
    let names: HashMap<_, _> = names.into_iter().flatten().collect();

    let path = |finding: &Finding| {
        let (mut inode, mut length) = (subject(finding)?, 0);
        let mut parts: Vec<&[u8]> = finding
            .name
            .iter()
            .filter(|_| finding.directory.is_some())
            .map(|name| &*name.0)
            .collect();
        while inode != context.root && length < PATH_BYTES {
            let name = &names.get(&inode)?.0;
            parts.push(name);
            (inode, length) = (*homes.get(&inode)?, length + name.len() + 1);
        }
        parts.reverse();
        Some(format!(
            "{}/{}",
            if inode == context.root { "" } else { "..." },
            Escaped(&parts.join(&b'/'))
        ))
    };
    findings
        .iter_mut()
        .for_each(|finding| finding.path = path(finding));
    Ok(())
}

/// For each of `wanted` that the root leads to, and each directory above it, the directory that lists it.
fn find_homes(survey: &Survey, tree: &Tree, wanted: &RunSet<InodeNo>) -> HashMap<InodeNo, InodeNo> {
    let mut homes = HashMap::default();
    for links in survey
        .links
        .iter()
        .filter(|links| !links.is_dot && wanted.overlaps(links.targets()))
    {
        if tree.is_reachable(links.directory) {
            for inode in wanted.within(links.targets()).flat_map(Run::iter) {
                let home = homes.entry(inode).or_insert(links.directory);
                *home = tree.home(inode).unwrap_or(links.directory.min(*home));
            }
        }
    }
    for mut directory in homes.values().copied().collect::<Vec<_>>() {
        while let Some(home) = tree
            .home(directory)
            .filter(|&home| homes.insert(directory, home).is_none())
        {
            directory = home;
        }
    }
    homes
}
