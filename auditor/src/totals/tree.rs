//! The directories as a graph, which must be a tree that hangs from the root.

use std::collections::VecDeque;

use fsaudit_formats::rows::FileKind;
use fsaudit_formats::{InodeNo, Run};
use petgraph::Direction::Incoming;
use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};

use crate::catalogue::classic::DotDotWrong;
use crate::catalogue::directories::{DirectoryCycle, DirectoryParents, DirectoryUnreachable};
use crate::catalogue::files::RootMissing;
use crate::collector::Collector;
use crate::context::Context;
use crate::survey::{Role, Survey};

/// How each directory is reached from the root.
pub(crate) struct Tree {
    root: InodeNo,
    /// Each directory in ascending order, with the one that leads to it on a shortest way.
    homes: Vec<(InodeNo, Option<InodeNo>)>,
}

impl Tree {
    pub fn home(&self, directory: InodeNo) -> Option<InodeNo> {
        self.homes[self
            .homes
            .binary_search_by_key(&directory, |(directory, _)| *directory)
            .ok()?]
        .1
    }

    pub fn is_reachable(&self, directory: InodeNo) -> bool {
        directory == self.root || self.home(directory).is_some()
    }
}

/// An edge leads from a directory to each that it lists under an ordinary name.
type Graph = DiGraph<InodeNo, ()>;

pub(super) fn check(context: &Context<'_>, survey: &Survey, found: &mut Collector) -> Tree {
    let graph = build(survey);
    let tree = span(&graph, context.root, node_of(survey, context.root));
    let root = survey.traits(context.root).filter(|root| root.links > 0);
    if root.is_none_or(|root| root.kind != FileKind::Directory)
        && !context.unread_inodes.contains(context.root)
    {
        found.add(RootMissing {
            inode: context.root,
            state: root.map_or("not in use", |root| root.kind.noun()),
        });
    }
    check_parents(context, survey, &graph, found);
    check_dotdots(context, survey, &graph, found);
    // If every edge is on a shortest way from the root, none is left to close a cycle.
    let reached = tree.homes.iter().filter(|(_, home)| home.is_some()).count();
    if reached != graph.edge_count() {
        report_cycles(&graph, found);
    }
    tree
}

fn node_of(survey: &Survey, directory: InodeNo) -> Option<NodeIndex> {
    survey
        .directories_within(Run::one(directory))
        .next()
        .map(NodeIndex::new)
}

/// The directories that list this one, in ascending order.
fn parents(graph: &Graph, node: NodeIndex) -> Vec<InodeNo> {
    let mut parents: Vec<_> = graph
        .neighbors_directed(node, Incoming)
        .map(|parent| graph[parent])
        .collect();
    parents.sort_unstable();
    parents
}

fn check_parents(context: &Context<'_>, survey: &Survey, graph: &Graph, found: &mut Collector) {
    let needs_name = |inode| {
        survey
            .traits(inode)
            .is_some_and(|traits| traits.kind == FileKind::Directory && traits.role == Role::Named)
    };
    for node in graph.node_indices() {
        let (inode, count) = (
            graph[node],
            graph.neighbors_directed(node, Incoming).count(),
        );
        let allowed = usize::from(inode != context.root);
        if count > allowed {
            found.add(DirectoryParents {
                inode,
                count,
                parents: list(&parents(graph, node)),
            });
        } else if count < allowed && needs_name(inode) && context.unread_inodes.is_empty() {
            found.add(DirectoryUnreachable { inode });
        }
    }
}

fn check_dotdots(context: &Context<'_>, survey: &Survey, graph: &Graph, found: &mut Collector) {
    for dots in survey.parents.chunk_by(|one, next| one.0 == next.0) {
        let directory = dots[0].0;
        let parents = match node_of(survey, directory) {
            _ if directory == context.root => vec![directory],
            Some(node) => parents(graph, node),
            None => Vec::new(),
        };
        let Some(&parent) = parents.first() else {
            continue;
        };
        for &(_, target) in dots {
            if target
                .inode()
                .is_none_or(|inode| parents.binary_search(&inode).is_err())
            {
                found.add(DotDotWrong {
                    directory,
                    target,
                    parent,
                });
            }
        }
    }
}

fn build(survey: &Survey) -> Graph {
    let mut edges = Vec::with_capacity(survey.directories.len());
    for of_one in survey
        .links
        .chunk_by(|one, next| one.directory == next.directory)
    {
        let Some(parent) = node_of(survey, of_one[0].directory) else {
            continue;
        };
        for links in of_one.iter().filter(|links| !links.is_dot) {
            edges.extend(
                survey
                    .directories_within(links.targets())
                    .map(|child| (parent, NodeIndex::new(child))),
            );
        }
    }
    // The threads' links arrive in no fixed order.
    edges.sort();
    let mut graph = Graph::with_capacity(survey.directories.len(), edges.len());
    for &directory in &survey.directories {
        graph.add_node(directory);
    }
    graph.extend_with_edges(edges);
    graph
}

fn span(graph: &Graph, root: InodeNo, start: Option<NodeIndex>) -> Tree {
    let mut homes: Vec<_> = graph
        .node_weights()
        .map(|&directory| (directory, None))
        .collect();
    let mut queue = VecDeque::from_iter(start);
    while let Some(parent) = queue.pop_front() {
        for child in graph
            .neighbors(parent)
            .filter(|&child| graph[child] != root)
        {
            if homes[child.index()].1.is_none() {
                homes[child.index()].1 = Some(graph[parent]);
                queue.push_back(child);
            }
        }
    }
    Tree { root, homes }
}

fn report_cycles(graph: &Graph, found: &mut Collector) {
    let components = kosaraju_scc(graph)
        .into_iter()
        .filter(|nodes| nodes.len() > 1 || graph.contains_edge(nodes[0], nodes[0]));
    let mut cycles: Vec<Vec<_>> = components
        .map(|nodes| nodes.iter().map(|&node| graph[node]).collect())
        .collect();
    cycles
        .iter_mut()
        .for_each(|members| members.sort_unstable());
    cycles.sort_unstable();
    for members in cycles {
        found.add(DirectoryCycle {
            inode: members[0],
            members: list(&members),
        });
    }
}

fn list(inodes: &[InodeNo]) -> String {
    const SHOWN: usize = 8;
    let shown = inodes
        .iter()
        .take(SHOWN)
        .map(InodeNo::to_string)
        .collect::<Vec<_>>()
        .join(", ");
    if inodes.len() > SHOWN {
        format!("{shown} and {} more", inodes.len() - SHOWN)
    } else {
        shown
    }
}
