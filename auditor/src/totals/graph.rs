//! The directories as a graph, which must be a tree that hangs from the root.

use fsaudit_formats::rows::FileKind;
use fsaudit_formats::{InodeNo, Run};
use petgraph::Direction::Incoming;
use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::{Bfs, Walker};

use crate::facts::{
    DirectoryCycle, DirectoryParents, DirectoryUnreachable, DotDotWrong, RootMissing,
};
use crate::survey::{DotDot, InodeRole};
use crate::{Collector, Context, Survey};

/// An edge leads from a directory to each that it lists under an ordinary name. The nodes are in
/// the order of [`Survey::directories`].
type Graph = DiGraph<InodeNo, ()>;

/// How each directory is reached from the root.
pub(crate) struct Reachability {
    root: InodeNo,
    /// In the order of the graph's nodes, which is ascending.
    ways: Vec<Way>,
}

struct Way {
    directory: InodeNo,
    /// The step before the directory on a shortest path from the root.
    parent: Option<InodeNo>,
}

impl Reachability {
    fn new(graph: &Graph, root: InodeNo, start: Option<NodeIndex>) -> Self {
        let unreached = |&directory: &InodeNo| Way {
            directory,
            parent: None,
        };
        let mut ways: Vec<_> = graph.node_weights().map(unreached).collect();
        if let Some(start) = start {
            // Nearer directories come first, so the first to list one is on a shortest path.
            for node in Bfs::new(graph, start).iter(graph) {
                for child in graph.neighbors(node).filter(|&child| child != start) {
                    ways[child.index()].parent.get_or_insert(graph[node]);
                }
            }
        }
        Self { root, ways }
    }

    pub fn parent(&self, directory: InodeNo) -> Option<InodeNo> {
        let position = self
            .ways
            .binary_search_by_key(&directory, |way| way.directory);
        self.ways[position.ok()?].parent
    }

    pub fn reaches(&self, directory: InodeNo) -> bool {
        directory == self.root || self.parent(directory).is_some()
    }
}

pub(super) fn check(context: &Context<'_>, survey: &Survey, found: &mut Collector) -> Reachability {
    let graph = build(survey);
    let reachability = Reachability::new(&graph, context.root, node_of(survey, context.root));
    check_root(context, survey, found);
    check_parents(context, survey, &graph, found);
    check_dotdots(context, survey, &graph, found);

    // If every edge is on a shortest path from the root, none is left to close a cycle.
    let reached = reachability.ways.iter().filter(|way| way.parent.is_some());
    if reached.count() != graph.edge_count() {
        report_cycles(&graph, found);
    }
    reachability
}

fn node_of(survey: &Survey, directory: InodeNo) -> Option<NodeIndex> {
    let position = survey.directories_within(Run::one(directory)).next()?;
    Some(NodeIndex::new(position))
}

fn build(survey: &Survey) -> Graph {
    let mut edges = Vec::with_capacity(survey.directories.len());
    for entries in survey.entries.iter().filter(|entries| !entries.is_dot) {
        for child in survey.directories_within(entries.targets()) {
            let parent = node_of(survey, entries.directory);
            edges.extend(parent.map(|parent| (parent, NodeIndex::new(child))));
        }
    }
    // Entries that name the same inode come in no fixed order.
    edges.sort();

    let mut graph = Graph::with_capacity(survey.directories.len(), edges.len());
    for &directory in &survey.directories {
        graph.add_node(directory);
    }
    graph.extend_with_edges(edges);
    graph
}

/// The inodes of `nodes`, in ascending order.
fn inodes_of(graph: &Graph, nodes: impl IntoIterator<Item = NodeIndex>) -> Vec<InodeNo> {
    let mut inodes: Vec<_> = nodes.into_iter().map(|node| graph[node]).collect();
    inodes.sort_unstable();
    inodes
}

/// The directories that list this one, in ascending order.
fn parents_of(graph: &Graph, node: NodeIndex) -> Vec<InodeNo> {
    inodes_of(graph, graph.neighbors_directed(node, Incoming))
}

fn check_root(context: &Context<'_>, survey: &Survey, found: &mut Collector) {
    let inode = context.root;
    let in_use = survey.summary(inode).filter(|root| root.links > 0);
    let kind = in_use.map(|root| root.kind);
    if kind != Some(FileKind::Directory) && !context.unread_inodes.contains(inode) {
        found.add(RootMissing { inode, kind });
    }
}

fn check_parents(context: &Context<'_>, survey: &Survey, graph: &Graph, found: &mut Collector) {
    let needs_name = |inode| {
        let summary = survey.summary(inode);
        summary.is_some_and(|it| it.kind == FileKind::Directory && it.role == InodeRole::Named)
    };
    for node in graph.node_indices() {
        let inode = graph[node];
        let names = graph.neighbors_directed(node, Incoming).count();
        let expected = if inode == context.root { 0 } else { 1 };
        if names > expected {
            let parents = parents_of(graph, node);
            found.add(DirectoryParents { inode, parents });
        } else if names < expected && needs_name(inode) && context.knows_all_inodes() {
            found.add(DirectoryUnreachable { inode });
        }
    }
}

fn check_dotdots(context: &Context<'_>, survey: &Survey, graph: &Graph, found: &mut Collector) {
    for dotdots in survey
        .dotdots
        .chunk_by(|one, next| one.directory == next.directory)
    {
        let directory = dotdots[0].directory;
        let parents = match node_of(survey, directory) {
            _ if directory == context.root => vec![directory],
            Some(node) => parents_of(graph, node),
            None => Vec::new(),
        };
        // A directory that nothing lists has no right value.
        let Some(&parent) = parents.first() else {
            continue;
        };

        let is_parent = |inode| parents.binary_search(&inode).is_ok();
        for &DotDot { target, .. } in dotdots {
            if !target.inode().is_some_and(is_parent) {
                found.add(DotDotWrong {
                    directory,
                    target,
                    parent,
                });
            }
        }
    }
}

fn report_cycles(graph: &Graph, found: &mut Collector) {
    let is_cycle =
        |nodes: &Vec<NodeIndex>| nodes.len() > 1 || graph.contains_edge(nodes[0], nodes[0]);
    let mut cycles: Vec<_> = kosaraju_scc(graph)
        .into_iter()
        .filter(is_cycle)
        .map(|nodes| inodes_of(graph, nodes))
        .collect();
    cycles.sort_unstable();
    for members in cycles {
        let inode = members[0];
        found.add(DirectoryCycle { inode, members });
    }
}
