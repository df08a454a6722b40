//! Pointers and extents.

use std::cell::OnceCell;

use foldhash::HashMap;
use fsaudit_formats::ext::RawInode;
use fsaudit_formats::ext::extent::{EXT4_EXT_MAGIC, RawExtent, RawHeader};
use fsaudit_formats::minivsfs::RawInode as RawMini;
use fsaudit_formats::rows::{EXT4_N_BLOCKS, Extent, Level, NodeId, Storage};
use fsaudit_formats::{BlockNo, Convert, LogicalBlock, Pointer};

use super::inode::Site;
use crate::Finding;
use crate::facts::{
    BlockDuplicate, BlockInvalid, BlockReserved, ExtentFault, ExtentInvalid, ExtentNodeWrong,
    NodeFault, PointerGap, RootBlock,
};
use crate::field::{Field, WrongField};

const INDIRECT_BLOCK: Field = Field {
    structure: "indirect_block",
    name: "",
    at: 0,
    width: size_of::<u32>(),
};

/// The map of an inode. Its indexes are made when a finding first needs them.
pub(super) struct Map<'a> {
    site: &'a Site<'a>,
    /// By the level of the block that holds them, and their first logical block.
    indirects: OnceCell<Vec<(Level, LogicalBlock, Pointer)>>,
    /// By their first logical block.
    extents: OnceCell<Vec<&'a Extent>>,
    nodes: OnceCell<HashMap<NodeId, BlockNo>>,
}

impl<'a> Map<'a> {
    pub fn new(site: &'a Site<'a>) -> Self {
        Self {
            site,
            indirects: OnceCell::new(),
            extents: OnceCell::new(),
            nodes: OnceCell::new(),
        }
    }

    pub fn locate(&self, finding: &Finding) -> Option<WrongField> {
        if let Some(facts) = finding.facts::<BlockInvalid>() {
            self.pointer(facts.kind.0, facts.offset, facts.block)
        } else if let Some(facts) = finding.facts::<BlockReserved>() {
            self.pointer(facts.kind.0, facts.offset, facts.block.into())
        } else if let Some(facts) = finding.facts::<BlockDuplicate>() {
            self.pointer(facts.kind.0, facts.offset, facts.block.into())
        } else if let Some(facts) = finding.facts::<PointerGap>() {
            Some(self.in_inode(facts.slot))
        } else if let Some(facts) = finding.facts::<RootBlock>() {
            Some(self.in_inode(0).expecting(facts.block.0))
        } else if let Some(facts) = finding.facts::<ExtentNodeWrong>() {
            self.in_header(facts)
        } else {
            let facts = finding.facts::<ExtentInvalid>()?;
            let (extent, start) = self.extent_at(facts.logical)?;
            Some(match facts.fault {
                ExtentFault::Empty => field!(RawExtent, ee_len)
                    .within(start)
                    .holding(extent.count),
                _ => field!(RawExtent, ee_block)
                    .within(start)
                    .holding(extent.logical.0),
            })
        }
    }

    fn in_inode(&self, slot: usize) -> WrongField {
        let field = self
            .site
            .either(field!(RawInode, i_block[_]), field!(RawMini, direct[_]));
        let Pointer(value) = self.site.inode.pointers[slot];
        field
            .within(self.site.start)
            .element(slot.to_u64())
            .holding(value.cast_unsigned())
    }

    /// The pointer that leads to `target`, a block of that level.
    fn pointer(&self, level: Level, logical: LogicalBlock, target: Pointer) -> Option<WrongField> {
        if self.site.inode.storage == Storage::Extents {
            let (extent, start) = self.extent_at(logical).filter(|_| level == Level::Data)?;
            return Some(
                field!(RawExtent, ee_start_lo)
                    .within(start)
                    .holding(extent.block.0),
            );
        }
        let per_block = self.site.layout.pointers_per_block();
        let mut slots = (0..EXT4_N_BLOCKS).rev();
        let slot = slots.find(|&slot| Level::of_slot(slot, per_block).1 <= logical)?;
        let (level_of_slot, first) = Level::of_slot(slot, per_block);
        if level_of_slot == level {
            return Some(self.in_inode(slot));
        }
        let holder = self.holder_of(level, logical)?;
        let index = (logical.0 - first.0) / level.span(per_block) % per_block;
        let wrong = INDIRECT_BLOCK
            .within(self.site.layout.offset(holder))
            .element(index);
        Some(wrong.holding(target.0.cast_unsigned()))
    }

    fn holder_of(&self, level: Level, logical: LogicalBlock) -> Option<BlockNo> {
        let indirects = self.indirects.get_or_init(|| {
            let rows = self.site.rows.indirects.iter();
            let mut keys: Vec<_> = rows
                .map(|row| (row.level.below(), row.logical, row.holder))
                .collect();
            keys.sort_by_key(|&(level, logical, _)| (level, logical));
            keys
        });
        let after = indirects
            .partition_point(|&(its_level, first, _)| (its_level, first) <= (level, logical));
        let &(_, _, holder) = indirects[..after].last()?;
        holder.block()
    }

    /// The last extent that starts at or before `logical`, and the byte at which it is stored.
    fn extent_at(&self, logical: LogicalBlock) -> Option<(&'a Extent, u64)> {
        let rows = self.site.rows;
        let extents = self.extents.get_or_init(|| {
            let mut extents: Vec<_> = rows.extents.iter().collect();
            extents.sort_by_key(|extent| extent.logical);
            extents
        });
        let extent =
            *extents[..extents.partition_point(|extent| extent.logical <= logical)].last()?;
        let nodes = self.nodes.get_or_init(|| {
            rows.extent_nodes
                .iter()
                .map(|row| (row.node, row.block))
                .collect()
        });
        let block = nodes
            .get(&extent.node)
            .filter(|_| extent.node != NodeId::ROOT);
        let within = size_of::<RawHeader>() + usize::from(extent.slot) * size_of::<RawExtent>();
        Some((
            extent,
            self.node_start(block.copied())
                .saturating_add(within.to_u64()),
        ))
    }

    /// Without a block, it is the root.
    fn node_start(&self, block: Option<BlockNo>) -> u64 {
        match block {
            Some(block) => self.site.layout.offset(block),
            None => field!(RawInode, i_block[_]).within(self.site.start).offset,
        }
    }

    fn in_header(&self, facts: &ExtentNodeWrong) -> Option<WrongField> {
        let start = self.node_start(facts.block);
        let entries = field!(RawHeader, eh_entries).within(start);
        let depth = field!(RawHeader, eh_depth).within(start);
        Some(match facts.fault {
            NodeFault::Magic { magic } => field!(RawHeader, eh_magic)
                .within(start)
                .holding(magic.0)
                .expecting(EXT4_EXT_MAGIC),
            NodeFault::Capacity { capacity, room } => field!(RawHeader, eh_max)
                .within(start)
                .holding(capacity)
                .expecting(room),
            NodeFault::Overfull { entries: count, .. } => entries.holding(count),
            NodeFault::Empty => entries.holding(0u16),
            NodeFault::Depth {
                depth: found,
                parent_depth,
            } => depth
                .holding(found)
                .expecting(parent_depth.saturating_sub(1)),
            NodeFault::TooDeep { depth: found } => depth.holding(found),
            NodeFault::Key { .. } => return None,
        })
    }
}
