//! Compares which names share an inode.

use foldhash::HashMap;

use super::Field;
use super::fields::Unlike;
use super::pairs::PairPath;
use crate::stream::LinkId;

/// A path that both sides have, whose file has further names on at least one of them.
pub(super) struct Linked {
    pub path: PairPath,
    pub links: [Option<LinkId>; 2],
}

/// Only names that both sides have count, so a missing one is not reported again here.
pub(super) fn differences(all: &[Linked]) -> Vec<(PairPath, Unlike)> {
    let mut names: [HashMap<LinkId, Vec<&PairPath>>; 2] = Default::default();
    let mut common: HashMap<[Option<LinkId>; 2], usize> = HashMap::default();
    for Linked { path, links } in all {
        *common.entry(*links).or_default() += 1;
        for (names, link) in names.iter_mut().zip(links) {
            if let Some(link) = link {
                names.entry(*link).or_default().push(path);
            }
        }
    }
    let mut found = Vec::new();
    for Linked { path, links } in all {
        let alone = [path];
        let groups = [0, 1].map(|side| links[side].map_or(&alone[..], |link| &names[side][&link]));
        let in_both = if links.contains(&None) {
            1
        } else {
            common[links]
        };
        if groups.iter().any(|group| group.len() != in_both) {
            let sides = groups.map(|group| other_names(path, group));
            found.push((path.clone(), Unlike::new(Field::Links, sides)));
        }
    }
    found
}

fn other_names(own: &PairPath, all: &[&PairPath]) -> String {
    let Some(first) = all.iter().find(|path| path.number != own.number) else {
        return "no other name".to_owned();
    };
    match all.len() - 2 {
        0 => format!("the other name {first}"),
        more => format!("the other name {first} and {more} more"),
    }
}
