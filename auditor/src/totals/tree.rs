//! The directories as a graph, which must be a tree that hangs from the root.

use fsaudit_formats::rows::FileKind;
use fsaudit_formats::{EntryTarget, InodeNo};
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
        self.homes[self.homes.binary_search_by_key(&directory, |(directory, _)| *directory).ok()?].1
    }

    pub fn is_reachable(&self, directory: InodeNo) -> bool {
        directory == self.root || self.home(directory).is_some()
    }
}

/// An edge leads from a directory to each that it lists under an ordinary name.
type Graph = DiGraph<InodeNo, ()>;

pub(super) fn check(context: &Context<'_>, survey: &Survey, found: &mut Collector) -> Tree {
    let graph = build(survey);
    let node = |directory: InodeNo| survey.directories.binary_search(&directory).ok().map(NodeIndex::new);
    let tree = span(&graph, context.root, node(context.root));
    let parents = |node: NodeIndex| {
        let mut parents: Vec<_> =
            graph.neighbors_directed(node, Incoming).map(|parent| graph[parent]).collect();
        parents.sort_unstable();
        parents
    };

    let root = survey.traits(context.root).filter(|root| root.links > 0);
    if root.is_none_or(|root| root.kind != FileKind::Directory)
        && !context.unread_inodes.contains(context.root)
    {
        found.add(RootMissing {
            inode: context.root,
            state: root.map_or("not in use", |root| root.kind.noun()),
        });
    }
    let mut is_tree = true;
    for node in graph.node_indices() {
        let (inode, count) = (graph[node], graph.neighbors_directed(node, Incoming).count());
        let allowed = usize::from(inode != context.root);
        let is_named = || {
            survey
                .traits(inode)
                .is_some_and(|traits| traits.kind == FileKind::Directory && traits.role == Role::Named)
        };
        if count > allowed {
            found.add(DirectoryParents { inode, count, parents: list(&parents(node)) });
        } else if count < allowed && is_named() && context.unread_inodes.is_empty() {
            found.add(DirectoryUnreachable { inode });
        }
        is_tree &= count == allowed && (allowed == 0 || tree.homes[node.index()].1.is_some());
    }
    for dots in survey.parents.chunk_by(|one, next| one.0 == next.0) {
        let directory = dots[0].0;
        let parents = if directory == context.root {
            vec![directory]
        } else {
            node(directory).map(parents).unwrap_or_default()
        };
        let is_parent =
            |target: EntryTarget| target.inode().is_some_and(|inode| parents.binary_search(&inode).is_ok());
        for (&(_, target), &parent) in
            dots.iter().filter(|(_, target)| !is_parent(*target)).zip(parents.first().into_iter().cycle())
        {
            found.add(DotDotWrong { directory, target, parent });
        }
    }
    if !is_tree {
        report_cycles(&graph, found);
    }
    tree
}

fn build(survey: &Survey) -> Graph {
    let directories = &survey.directories;
    let mut edges = Vec::with_capacity(directories.len());
    for of_one in survey.links.chunk_by(|one, next| one.directory == next.directory) {
        let parent = directories.partition_point(|&directory| directory < of_one[0].directory);
        for links in of_one.iter().filter(|links| !links.is_dot) {
            let first = directories.partition_point(|&directory| directory < links.first);
            let children =
                directories[first..].iter().take_while(|&&directory| links.targets().contains(directory));
            edges.extend((first..).zip(children).map(|(child, _)| (parent, child)));
        }
    }
    // The threads' links arrive in no fixed order.
    edges.sort();
    let mut graph = Graph::with_capacity(directories.len(), edges.len());
    for &directory in directories {
        graph.add_node(directory);
    }
    graph.extend_with_edges(
        edges.into_iter().map(|(parent, child)| (NodeIndex::new(parent), NodeIndex::new(child))),
    );
    graph
}

fn span(graph: &Graph, root: InodeNo, start: Option<NodeIndex>) -> Tree {
    let mut homes: Vec<_> = graph.node_weights().map(|&directory| (directory, None)).collect();
    let mut queue = std::collections::VecDeque::from_iter(start);
    while let Some(parent) = queue.pop_front() {
        for child in graph.neighbors(parent).filter(|&child| graph[child] != root) {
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
    let mut cycles: Vec<Vec<_>> =
        components.map(|nodes| nodes.iter().map(|&node| graph[node]).collect()).collect();
    cycles.iter_mut().for_each(|members| members.sort_unstable());
    cycles.sort_unstable();
    for members in cycles {
        found.add(DirectoryCycle { inode: members[0], members: list(&members) });
    }
}

fn list(inodes: &[InodeNo]) -> String {
    const SHOWN: usize = 8;
    let shown = inodes.iter().take(SHOWN).map(InodeNo::to_string).collect::<Vec<_>>().join(", ");
    if inodes.len() > SHOWN { format!("{shown} and {} more", inodes.len() - SHOWN) } else { shown }
}
