//! Pointers and extents.

use std::cell::OnceCell;

use foldhash::HashMap;
use fsaudit_formats::ext::RawInode;
use fsaudit_formats::ext::extent::{EXT4_EXT_MAGIC, RawExtent, RawHeader};
use fsaudit_formats::minivsfs::RawInode as RawMini;
use fsaudit_formats::rows::{EXT4_N_BLOCKS, Extent, Level, NodeId, Storage};
use fsaudit_formats::{BlockNo, Convert, LogicalBlock, Pointer};

use super::inode::InodeSite;
use crate::Finding;
use crate::facts::{
    BlockDuplicate, BlockInvalid, BlockReserved, ExtentFault, ExtentInvalid, ExtentNodeWrong,
    NodeFault, PointerGap, RootBlock,
};
use crate::field::{Field, WrongField};

const INDIRECT_BLOCK: Field = Field::of_array("indirect_block", size_of::<u32>());

/// The map of an inode. Its indexes are made when a finding first needs them.
pub(super) struct MapLocator<'a> {
    site: &'a InodeSite<'a>,
    /// By the level of the block that holds them, and their first logical block.
    indirects: OnceCell<Vec<(Level, LogicalBlock, Pointer)>>,
    /// By their first logical block.
    extents: OnceCell<Vec<&'a Extent>>,
    nodes: OnceCell<HashMap<NodeId, BlockNo>>,
}

impl<'a> MapLocator<'a> {
    pub fn new(site: &'a InodeSite<'a>) -> Self {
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
            Some(in_header(facts.fault)?.within(self.node_start(facts.block)))
        } else {
            let facts = finding.facts::<ExtentInvalid>()?;
            let (extent, start) = self.extent_at(facts.logical)?;
            let field = match facts.fault {
                ExtentFault::Empty => field!(RawExtent, ee_len).holding(extent.count),
                _ => field!(RawExtent, ee_block).holding(extent.logical.0),
            };
            Some(field.within(start))
        }
    }

    fn in_inode(&self, slot: usize) -> WrongField {
        let site = self.site;
        let pointers = site.either(field!(RawInode, i_block[_]), field!(RawMini, direct[_]));
        let wrong = pointers.within(site.start).element(slot.to_u64());
        wrong.holding(site.inode.pointers[slot].0.cast_unsigned())
    }

    /// The pointer that leads to `target`, a block of that level.
    fn pointer(&self, level: Level, logical: LogicalBlock, target: Pointer) -> Option<WrongField> {
        if self.site.inode.storage == Storage::Extents {
            let (extent, start) = self.extent_at(logical).filter(|_| level == Level::Data)?;
            let wrong = field!(RawExtent, ee_start_lo).within(start);
            return Some(wrong.holding(extent.block.0));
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
        let pointers = WrongField::of(&INDIRECT_BLOCK).within(self.site.layout.offset(holder));
        Some(pointers.element(index).holding(target.0.cast_unsigned()))
    }

    fn holder_of(&self, level: Level, logical: LogicalBlock) -> Option<BlockNo> {
        let indirects = self.indirects.get_or_init(|| {
            let rows = self.site.rows.indirects.iter();
            let mut keys = Vec::from_iter(rows.map(|it| (it.level.below(), it.logical, it.holder)));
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
        let started = extents.partition_point(|extent| extent.logical <= logical);
        let extent = *extents[..started].last()?;
        let nodes = rows.extent_nodes.iter().map(|row| (row.node, row.block));
        let nodes = self.nodes.get_or_init(|| nodes.collect());
        let block = nodes.get(&extent.node).copied();
        let start = self.node_start(block.filter(|_| extent.node != NodeId::ROOT));
        let within = size_of::<RawHeader>() + usize::from(extent.slot) * size_of::<RawExtent>();
        Some((extent, start.saturating_add(within.to_u64())))
    }

    /// The byte at which a node of the extent tree starts. The node without a block is the root.
    fn node_start(&self, block: Option<BlockNo>) -> u64 {
        match block {
            Some(block) => self.site.layout.offset(block),
            None => field!(RawInode, i_block[_]).within(self.site.start).offset,
        }
    }
}

/// The field's offset counts from the start of the node.
fn in_header(fault: NodeFault) -> Option<WrongField> {
    Some(match fault {
        NodeFault::Magic { magic } => field!(RawHeader, eh_magic).mismatch(magic.0, EXT4_EXT_MAGIC),
        NodeFault::Capacity { capacity, room } => {
            field!(RawHeader, eh_max).mismatch(capacity, room)
        }
        NodeFault::Overfull { entries, .. } => field!(RawHeader, eh_entries).holding(entries),
        NodeFault::Empty => field!(RawHeader, eh_entries).holding(0u16),
        NodeFault::Depth {
            depth,
            parent_depth,
        } => field!(RawHeader, eh_depth).mismatch(depth, parent_depth.saturating_sub(1)),
        NodeFault::TooDeep { depth } => field!(RawHeader, eh_depth).holding(depth),
        NodeFault::Key { .. } => return None,
    })
}
