//! Walks an extent tree.

use foldhash::HashSet;
use fsaudit_formats::ext::extent::{
    self, EXT4_EXT_MAGIC, ROOT_CAPACITY, RawExtent, RawHeader, RawIndex,
};
use fsaudit_formats::rows::{Extent, ExtentNode, Hex, InodeRows, NodeId, Part};
use fsaudit_formats::{BlockNo, Convert, LogicalBlock, load};

use super::reader::InodeReader;
use crate::Result;

#[inline]
pub(super) fn read(reader: &mut InodeReader<'_>, root: &[u8]) -> Result<()> {
    let header: RawHeader = load(root);
    match header.entries(root, None) {
        // A tree that is nothing but a well-formed root has no row for that.
        Some(extents) if header.eh_depth == 0 && header.eh_max == ROOT_CAPACITY => {
            add_extents(reader.rows, NodeId::ROOT, extents);
            Ok(())
        }
        _ => {
            let mut seen = HashSet::default();
            walk(reader, ExtentNode::default(), root, None, &mut seen)
        }
    }
}

#[inline]
fn add_extents(rows: &mut InodeRows, node: NodeId, extents: &[RawExtent]) {
    for (slot, raw) in extents.iter().enumerate() {
        rows.extents.push(Extent {
            logical: LogicalBlock(raw.ee_block.get().into()),
            block: raw.start(),
            count: raw.length(),
            unwritten: raw.is_unwritten(),
            node,
            slot: slot.to_u16(),
        });
    }
}

/// `row` says how the node was reached. A node with a defect is not entered.
fn walk(
    reader: &mut InodeReader<'_>,
    row: ExtentNode,
    node: &[u8],
    parent_depth: Option<u16>,
    seen: &mut HashSet<BlockNo>,
) -> Result<()> {
    let header: RawHeader = load(node);
    let depth = header.eh_depth.get();
    reader.rows.extent_nodes.push(ExtentNode {
        read: true,
        magic: Hex(header.eh_magic.get().into()),
        entries: header.eh_entries.get(),
        capacity: header.eh_max.get(),
        depth,
        ..row
    });
    if depth == 0 {
        let extents = header.entries(node, parent_depth);
        add_extents(reader.rows, row.node, extents.unwrap_or_default());
        return Ok(());
    }
    let indexes = header.entries::<RawIndex>(node, parent_depth);
    for index in indexes.unwrap_or_default() {
        let child = ExtentNode {
            node: NodeId(reader.rows.extent_nodes.len().to_u32()),
            parent: row.node,
            key: LogicalBlock(index.ei_block.get().into()),
            block: index.child(),
            ..ExtentNode::default()
        };
        match read_node(reader, child.block, seen)? {
            Some(bytes) => walk(reader, child, &bytes, Some(depth), seen)?,
            None => reader.rows.extent_nodes.push(child),
        }
    }
    Ok(())
}

/// Reads and verifies a node, unless it cannot be read or has been before.
fn read_node(
    reader: &mut InodeReader<'_>,
    block: BlockNo,
    seen: &mut HashSet<BlockNo>,
) -> Result<Option<Vec<u8>>> {
    if !seen.insert(block) {
        return Ok(None);
    }
    let Some(bytes) = reader.follow(Part::MapBlock, block)? else {
        return Ok(None);
    };
    if let Some(seed) = reader.seed()
        && load::<RawHeader>(&bytes).eh_magic == EXT4_EXT_MAGIC
        && let Some(checksum) = extent::checksum(seed, &bytes)
    {
        reader.verify(Part::MapBlock, block.0, &bytes, checksum);
    }
    Ok(Some(bytes))
}
