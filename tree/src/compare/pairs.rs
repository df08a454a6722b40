//! Walks two trees side by side.

use foldhash::HashMap;
use fsaudit_base::path::UpwardPath;
use fsaudit_formats::ext::refmap;
use fsaudit_formats::name::Escaped;
use fsaudit_formats::rows::FileKind;

use super::difference::{ABSENT, Field};
use super::fields::{Unlike, describe};
use crate::tree::Medium;
use crate::{Children, NodeId, Tree};

/// A longer path loses its start, so that deep nesting cannot multiply the size of a report.
const PATH_BYTES: usize = 4096;

/// A path's place in a depth-first walk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct PairNo(usize);

/// One path, and what each side has there.
struct Pair<'a> {
    parent: Option<PairNo>,
    name: &'a [u8],
    nodes: [Option<NodeId>; 2],
}

pub(super) struct Pairing<'a> {
    pub trees: [&'a Tree; 2],
    pairs: Vec<Pair<'a>>,
}

/// Each name that either directory has, in descending order, with what each has there.
fn from_the_last(sides: [&Children; 2]) -> impl Iterator<Item = (&[u8], [Option<NodeId>; 2])> {
    let mut sides = sides.map(|children| children.iter().rev().peekable());
    std::iter::from_fn(move || {
        let [left, right] = sides
            .each_mut()
            .map(|side| side.peek().map(|&(name, _)| name));
        let last = left.max(right)?;
        let taken = sides
            .each_mut()
            .map(|side| side.next_if(|&(name, _)| name == last));
        Some((&last[..], taken.map(|entry| entry.map(|(_, &node)| node))))
    })
}

impl<'a> Pairing<'a> {
    pub fn new(left: &'a Tree, right: &'a Tree) -> Self {
        let mut pairing = Self {
            trees: [left, right],
            pairs: Vec::new(),
        };
        let mut pending = vec![Pair {
            parent: None,
            name: b"",
            nodes: [Some(Tree::ROOT); 2],
        }];
        while let Some(pair) = pending.pop() {
            let number = PairNo(pairing.pairs.len());
            if let [Some(one), Some(other)] = pair.nodes
                && let (Some(one), Some(other)) = (left[one].children(), right[other].children())
            {
                for (name, nodes) in from_the_last([one, other]) {
                    if pair.parent.is_some() || !pairing.never_counts(name, nodes) {
                        pending.push(Pair {
                            parent: Some(number),
                            name,
                            nodes,
                        });
                    }
                }
            }
            pairing.pairs.push(pair);
        }
        pairing
    }

    /// Whether an entry of the root serves only its file system.
    fn never_counts(&self, name: &[u8], nodes: [Option<NodeId>; 2]) -> bool {
        let is_empty = |(tree, node): (&Tree, Option<NodeId>)| {
            node.is_none_or(|node| {
                tree[node].body_doubt.is_none()
                    && tree[node].children().is_some_and(Children::is_empty)
            })
        };
        // Beside an image with counters, a file of that name is what they have replaced.
        let is_counters = |(tree, node): (&Tree, Option<NodeId>)| {
            node.is_none_or(|node| tree[node].mode.kind() == FileKind::File)
        };
        let has_counters = self.trees.iter().any(|tree| tree.medium == Medium::Ext2s);
        let sides = || self.trees.into_iter().zip(nodes);
        (name == refmap::FILE_NAME && has_counters && sides().all(is_counters))
            || (name == b"lost+found" && sides().all(is_empty))
    }

    fn numbered(&self) -> impl Iterator<Item = (PairNo, &Pair<'a>)> {
        self.pairs
            .iter()
            .enumerate()
            .map(|(position, pair)| (PairNo(position), pair))
    }

    pub fn in_both(&self) -> impl Iterator<Item = (PairNo, [NodeId; 2])> {
        self.numbered()
            .filter_map(|(number, pair)| Some((number, [pair.nodes[0]?, pair.nodes[1]?])))
    }

    pub fn path(&self, mut number: PairNo) -> String {
        let mut path = UpwardPath::within(PATH_BYTES);
        while let Some(parent) = self.pairs[number.0].parent.filter(|_| path.has_room()) {
            path.prepend(self.pairs[number.0].name);
            number = parent;
        }
        let top = if number == PairNo(0) { "" } else { "..." };
        Escaped(&path.under(top.as_bytes())).to_string()
    }

    pub fn presence_differences(&self) -> impl Iterator<Item = (PairNo, Unlike)> {
        let one_sided = self
            .numbered()
            .filter(|(_, pair)| pair.nodes.contains(&None));
        one_sided.map(|(number, pair)| {
            let side = |side: usize| {
                pair.nodes[side].map_or(ABSENT.to_owned(), |node| describe(&self.trees[side][node]))
            };
            (
                number,
                Unlike {
                    field: Field::Presence,
                    sides: [side(0), side(1)],
                },
            )
        })
    }

    /// Only names that both sides have count, so a missing one is not reported again here.
    pub fn link_differences(&self) -> Vec<(PairNo, Unlike)> {
        let linked = self.trees.map(Tree::count_names);
        let has_other_names =
            |[one, other]: [NodeId; 2]| linked[0][one.0] > 1 || linked[1][other.0] > 1;
        let candidates: Vec<_> = self
            .in_both()
            .filter(|&(_, nodes)| has_other_names(nodes))
            .collect();
        let mut names: [HashMap<NodeId, Vec<PairNo>>; 2] = Default::default();
        let mut common: HashMap<[NodeId; 2], usize> = HashMap::default();
        for &(number, nodes) in &candidates {
            *common.entry(nodes).or_default() += 1;
            for (names, node) in names.iter_mut().zip(nodes) {
                names.entry(node).or_default().push(number);
            }
        }
        let mut found = Vec::new();
        for (number, nodes) in candidates {
            let groups = [&names[0][&nodes[0]], &names[1][&nodes[1]]];
            if groups.iter().any(|group| group.len() != common[&nodes]) {
                let sides = groups.map(|group| self.other_names(number, group));
                found.push((
                    number,
                    Unlike {
                        field: Field::Links,
                        sides,
                    },
                ));
            }
        }
        found
    }

    fn other_names(&self, own: PairNo, all: &[PairNo]) -> String {
        let Some(&first) = all.iter().find(|&&number| number != own) else {
            return "no other name".to_owned();
        };
        match all.len() - 2 {
            0 => format!("the other name {}", self.path(first)),
            more => format!("the other name {} and {more} more", self.path(first)),
        }
    }
}
