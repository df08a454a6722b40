//! The shape of an extent tree, and the order of its extents.

use fsaudit_formats::ext::extent::{self, NodeDefect, ROOT_CAPACITY};
use fsaudit_formats::rows::{Extent, ExtentNode, FileKind, InodeRows, NodeId};
use fsaudit_formats::{Layout, LogicalBlock};

use super::subject::Subject;
use crate::Collector;
use crate::facts::{ExtentFault, ExtentInvalid, ExtentNodeWrong, NodeFault};

/// Some writers keep room for so many entries free at the end of a node, and e2fsck allows it.
const SPARE_ENTRIES: u16 = 2;

/// Says whether the whole tree could be followed.
#[inline]
pub(super) fn check(subject: Subject<'_>, found: &mut Collector) -> bool {
    let rows = subject.rows;
    let mut previous = None;
    for extent in &rows.extents {
        if let Some(fault) = extent_fault(subject, extent, previous) {
            found.add(ExtentInvalid {
                inode: rows.number,
                logical: extent.logical,
                block: extent.block,
                fault,
            });
        }
        previous = Some(extent);
    }
    if rows.extent_nodes.is_empty() {
        return true;
    }
    check_nodes(subject, found)
}

fn end_of(extent: &Extent) -> LogicalBlock {
    extent.logical + extent.count.into()
}

/// How far an extent's blocks on disk lie from their offsets in the file.
fn displacement(extent: &Extent) -> u64 {
    extent.block.0.wrapping_sub(extent.logical.0)
}

#[inline]
fn extent_fault(
    subject: Subject<'_>,
    extent: &Extent,
    previous: Option<&Extent>,
) -> Option<ExtentFault> {
    let within_cluster = u64::from(subject.layout().blocks_per_cluster) - 1;
    if extent.count == 0 {
        return Some(ExtentFault::Empty);
    }
    // Linux adds the length in 32 bits, so the very last offset is out of reach too.
    if end_of(extent).0 >= extent::LOGICAL_BLOCKS {
        return Some(ExtentFault::PastLastOffset);
    }
    if extent.unwritten && subject.inode.kind() == FileKind::Directory {
        return Some(ExtentFault::UnwrittenDirectory);
    }
    if displacement(extent) & within_cluster != 0 {
        return Some(ExtentFault::Unaligned);
    }

    let previous = previous?;
    let previous_end = end_of(previous);
    if extent.logical < previous_end {
        return Some(ExtentFault::Overlaps { previous_end });
    }
    let previous_last = previous_end.0.wrapping_sub(1);
    let shares_cluster = (previous_last | within_cluster) == (extent.logical.0 | within_cluster);
    let is_split = shares_cluster && displacement(previous) != displacement(extent);
    is_split.then_some(ExtentFault::SplitCluster)
}

#[inline(never)]
fn check_nodes(subject: Subject<'_>, found: &mut Collector) -> bool {
    let rows = subject.rows;
    let mut is_intact = true;
    for (position, node) in rows.extent_nodes.iter().enumerate() {
        // Why a node was not read is reported with its pointer.
        let malformed = match node.read {
            true => header_fault(subject.layout(), rows, node),
            false => None,
        };
        is_intact &= node.read && malformed.is_none();

        let next = rows.extent_nodes.get(position + 1);
        if let Some(fault) = malformed.or_else(|| key_fault(rows, node, next)) {
            found.add(ExtentNodeWrong {
                inode: rows.number,
                block: (node.node != NodeId::ROOT).then_some(node.block),
                fault,
            });
        }
    }
    is_intact
}

/// A node's defect in words. e2fsck also objects to a node that claims much less room than it has.
fn header_fault(layout: &Layout, rows: &InodeRows, node: &ExtentNode) -> Option<NodeFault> {
    let ExtentNode {
        magic,
        entries,
        capacity,
        depth,
        ..
    } = *node;
    let parent = extent::parent_of(rows, node);
    let room = parent.map_or(ROOT_CAPACITY, |_| extent::room(layout.block_len()));
    let parent_depth = parent.map_or(0, |parent| parent.depth);
    let defect = extent::defect_of(rows, node, layout.block_len());
    let wastes_room = capacity < room - SPARE_ENTRIES && defect != Some(NodeDefect::Magic);
    Some(
        match wastes_room.then_some(NodeDefect::Capacity).or(defect)? {
            NodeDefect::Magic => NodeFault::Magic { magic },
            NodeDefect::Capacity => NodeFault::Capacity { capacity, room },
            NodeDefect::Overfull => NodeFault::Overfull { entries, capacity },
            NodeDefect::Depth => NodeFault::Depth {
                depth,
                parent_depth,
            },
            NodeDefect::TooDeep => NodeFault::TooDeep { depth },
            NodeDefect::Empty => NodeFault::Empty,
        },
    )
}

/// A node must start where the index above it says. `next` follows it in a depth-first walk.
fn key_fault(rows: &InodeRows, node: &ExtentNode, next: Option<&ExtentNode>) -> Option<NodeFault> {
    if node.node == NodeId::ROOT {
        return None;
    }
    let first = match next {
        Some(child) if child.parent == node.node => child.key,
        _ => first_extent(rows, node.node)?.logical,
    };
    let key = node.key;
    (first != key).then_some(NodeFault::Key { first, key })
}

fn first_extent(rows: &InodeRows, leaf: NodeId) -> Option<&Extent> {
    let position = rows.extents.partition_point(|extent| extent.node < leaf);
    rows.extents
        .get(position)
        .filter(|extent| extent.node == leaf)
}
