//! The shape of an extent tree, and the order of its extents.

use fsaudit_formats::LogicalBlock;
use fsaudit_formats::ext::extent::{self, DEPTH_LIMIT, EXT4_EXT_MAGIC, ROOT_CAPACITY};
use fsaudit_formats::rows::{Extent, ExtentNode, FileKind, Inode, InodeRows, NodeId};

use super::Inspector;
use crate::catalogue::files::{ExtentInvalid, ExtentNodeWrong};

impl Inspector<'_> {
    /// Says whether the whole tree could be followed.
    #[inline]
    pub(super) fn check_extents(&mut self, rows: &InodeRows, inode: &Inode) -> bool {
        let mut previous = None;
        for extent in &rows.extents {
            if let Some(fault) = self.extent_fault(inode, extent, previous) {
                self.found.add(ExtentInvalid {
                    inode: rows.number,
                    logical: extent.logical,
                    block: extent.block,
                    fault,
                });
            }
            previous = Some(extent);
        }
        rows.extent_nodes.is_empty() || self.check_nodes(rows)
    }

    #[inline]
    fn extent_fault(
        &self,
        inode: &Inode,
        extent: &Extent,
        previous: Option<&Extent>,
    ) -> Option<String> {
        let end = |extent: &Extent| extent.logical + extent.count.into();
        let mask = u64::from(self.context.layout.blocks_per_cluster) - 1;
        let shift = |extent: &Extent| extent.block.0.wrapping_sub(extent.logical.0);
        Some(match previous {
            _ if extent.count == 0 => "is empty".to_owned(),
            _ if end(extent).0 > 1 << 32 => {
                "runs past the last offset that a file can have".to_owned()
            }
            _ if extent.unwritten && inode.kind() == FileKind::Directory => {
                "is unwritten, in a directory".to_owned()
            }
            _ if shift(extent) & mask != 0 => "is not aligned in its cluster".to_owned(),
            Some(previous) if extent.logical < end(previous) => {
                format!(
                    "starts before offset {}, where the one before it ends",
                    end(previous)
                )
            }
            Some(previous)
                if end(previous).0.wrapping_sub(1) | mask == extent.logical.0 | mask
                    && shift(previous) != shift(extent) =>
            {
                "shares a cluster with the one before it in the file, but not on disk".to_owned()
            }
            _ => return None,
        })
    }

    #[inline(never)]
    fn check_nodes(&mut self, rows: &InodeRows) -> bool {
        let nodes = &rows.extent_nodes;
        let mut is_intact = true;
        for (position, node) in nodes.iter().enumerate() {
            let is_root = node.node == NodeId(0);
            let parent = nodes
                .binary_search_by_key(&node.parent, |node| node.node)
                .ok()
                .filter(|_| !is_root)
                .map(|at| &nodes[at]);
            let malformed = self.header_fault(node, parent).filter(|_| node.read);
            is_intact &= node.read && malformed.is_none();
            let misfiled = || {
                let first = first_offset(rows, node, nodes.get(position + 1))
                    .filter(|&first| !is_root && first != node.key)?;
                Some(format!(
                    "starts at offset {first}, but the index above it says {}",
                    node.key
                ))
            };
            if let Some(fault) = malformed.or_else(misfiled) {
                let name = if is_root {
                    "the root".to_owned()
                } else {
                    format!("block {}", node.block)
                };
                self.found.add(ExtentNodeWrong {
                    inode: rows.number,
                    node: name,
                    fault,
                    block: (!is_root).then_some(node.block),
                });
            }
        }
        is_intact
    }

    fn header_fault(&self, node: &ExtentNode, parent: Option<&ExtentNode>) -> Option<String> {
        let ExtentNode {
            magic,
            entries,
            capacity,
            depth,
            ..
        } = *node;
        let room = parent.map_or(ROOT_CAPACITY, |_| {
            extent::room(self.context.layout.block_size as usize)
        });
        Some(match parent {
            _ if magic.0 != EXT4_EXT_MAGIC.into() => {
                format!("has the magic number {magic}, not {EXT4_EXT_MAGIC:#x}")
            }
            // Some writers keep a little room at the end.
            _ if !(room - 2..=room).contains(&capacity) => {
                format!("claims room for {capacity} entries, but has room for {room}")
            }
            _ if entries > capacity => format!("has {entries} entries, but room for {capacity}"),
            Some(parent) if parent.depth.checked_sub(1) != Some(depth) => {
                format!(
                    "has the depth {depth}, under a node of depth {}",
                    parent.depth
                )
            }
            _ if depth > DEPTH_LIMIT => {
                format!("has the depth {depth}, and the most is {DEPTH_LIMIT}")
            }
            _ if entries == 0 && (depth > 0 || parent.is_some()) => "has no entries".to_owned(),
            _ => return None,
        })
    }
}

/// The offset of a node's first entry. `next` follows it in a depth-first walk.
fn first_offset(
    rows: &InodeRows,
    node: &ExtentNode,
    next: Option<&ExtentNode>,
) -> Option<LogicalBlock> {
    let extent = rows.extents.get(
        rows.extents
            .partition_point(|extent| extent.node < node.node),
    );
    let child = next
        .filter(|next| next.parent == node.node)
        .map(|child| child.key);
    child.or(extent
        .filter(|extent| extent.node == node.node)
        .map(|extent| extent.logical))
}
