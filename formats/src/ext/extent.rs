//! Nodes of an extent tree: a header, then extents or index entries. Linux declares them in
//! `fs/ext4/ext4_extents.h`.

use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, transmute};

use super::{BlockChecksum, CHECKSUM_SIZE, Seed};
use crate::rows::{ExtentNode, Inode, InodeRows, NodeId};
use crate::{BlockNo, Convert, high32, join64, load, low32, on_disk, store};

pub const EXT4_EXT_MAGIC: u16 = 0xf30a;
/// The most blocks in a written extent. A greater length marks an unwritten one.
pub const EXT_INIT_MAX_LEN: u16 = 32768;
/// The size of the header and of every entry.
pub const ENTRY_SIZE: usize = 12;
/// How many entries fit in an inode.
pub const ROOT_CAPACITY: u16 = 4;
/// `__ext4_ext_check` refuses deeper trees.
pub const DEPTH_LIMIT: u16 = 32;
/// How many logical blocks the 32 bits of `ee_block` can number.
pub const LOGICAL_BLOCKS: u64 = 1 << 32;

on_disk! {
    pub struct RawHeader[12] {
        eh_magic: U16,
        eh_entries: U16,
        eh_max: U16,
        eh_depth: U16,
        eh_generation: U32,
    }

    pub struct RawIndex[12] {
        ei_block: U32,
        ei_leaf_lo: U32,
        ei_leaf_hi: U16,
        ei_unused: U16,
    }

    pub struct RawExtent[12] {
        ee_block: U32,
        ee_len: U16,
        ee_start_hi: U16,
        ee_start_lo: U32,
    }
}

/// How many entries fit in a node of `bytes`.
#[inline]
pub fn room(bytes: usize) -> u16 {
    (bytes / ENTRY_SIZE - 1).to_u16()
}

/// Why the entries of a node are not followed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NodeDefect {
    Magic,
    /// The node claims more room than it has.
    Capacity,
    /// The node has more entries than it claims room for.
    Overfull,
    /// The node is not one level below its parent.
    Depth,
    TooDeep,
    Empty,
}

/// The row of the node above `node`, unless that is the root.
pub fn parent_of<'a>(rows: &'a InodeRows, node: &ExtentNode) -> Option<&'a ExtentNode> {
    let nodes = &rows.extent_nodes;
    let position = nodes.binary_search_by_key(&node.parent, |node| node.node);
    nodes
        .get(position.ok()?)
        .filter(|_| node.node != NodeId::ROOT)
}

/// The defect of a node that was read, by its row.
pub fn defect_of(rows: &InodeRows, node: &ExtentNode, block_size: usize) -> Option<NodeDefect> {
    let header = RawHeader {
        eh_magic: u16::try_from(node.magic.0).unwrap_or_default().into(),
        ..RawHeader::new(node.entries.into(), node.capacity, node.depth)
    };
    match parent_of(rows, node) {
        Some(parent) => header.defect(block_size, Some(parent.depth)),
        None => header.defect(Inode::POINTER_BYTES.to_usize(), None),
    }
}

impl RawHeader {
    #[inline]
    pub fn new(entries: usize, capacity: u16, depth: u16) -> Self {
        Self {
            eh_magic: EXT4_EXT_MAGIC.into(),
            eh_entries: entries.to_u16().into(),
            eh_max: capacity.into(),
            eh_depth: depth.into(),
            eh_generation: U32::ZERO,
        }
    }

    /// What Linux's `__ext4_ext_check` objects to in a node of `bytes`. The root has no parent.
    #[inline]
    pub fn defect(&self, bytes: usize, parent_depth: Option<u16>) -> Option<NodeDefect> {
        let depth = self.eh_depth.get();
        if self.eh_magic != EXT4_EXT_MAGIC {
            Some(NodeDefect::Magic)
        } else if self.eh_max > room(bytes) {
            Some(NodeDefect::Capacity)
        } else if self.eh_entries > self.eh_max {
            Some(NodeDefect::Overfull)
        } else if parent_depth.is_some_and(|parent| parent.checked_sub(1) != Some(depth)) {
            Some(NodeDefect::Depth)
        } else if depth > DEPTH_LIMIT {
            Some(NodeDefect::TooDeep)
        } else {
            // Only the root of a file without blocks may be empty.
            let may_be_empty = parent_depth.is_none() && depth == 0;
            (self.eh_entries == 0 && !may_be_empty).then_some(NodeDefect::Empty)
        }
    }

    /// The entries of `node`, which starts with this header, unless it has a defect.
    #[inline]
    pub fn entries<'a, T: FromBytes + Immutable>(
        &self,
        node: &'a [u8],
        parent_depth: Option<u16>,
    ) -> Option<&'a [T]> {
        if self.defect(node.len(), parent_depth).is_some() {
            return None;
        }
        let count = self.eh_entries.get().into();
        let (entries, _) = <[T]>::ref_from_prefix_with_elems(&node[ENTRY_SIZE..], count).ok()?;
        Some(entries)
    }
}

impl RawIndex {
    pub fn new(key: U32, child: BlockNo) -> Self {
        Self {
            ei_block: key,
            ei_leaf_lo: low32(child.0).into(),
            ei_leaf_hi: high32(child.0).to_u16().into(),
            ei_unused: U16::ZERO,
        }
    }

    pub fn child(&self) -> BlockNo {
        BlockNo(join64(self.ei_leaf_lo, self.ei_leaf_hi))
    }
}

impl RawExtent {
    pub fn new(logical: u32, start: BlockNo, length: u16) -> Self {
        Self {
            ee_block: logical.into(),
            ee_len: length.into(),
            ee_start_hi: high32(start.0).to_u16().into(),
            ee_start_lo: low32(start.0).into(),
        }
    }

    #[inline]
    pub fn start(&self) -> BlockNo {
        BlockNo(join64(self.ee_start_lo, self.ee_start_hi))
    }

    /// Whether the extent's blocks are allocated but read as zeros.
    #[inline]
    pub fn is_unwritten(&self) -> bool {
        self.ee_len.get() > EXT_INIT_MAX_LEN
    }

    /// The extent's blocks, marked as unwritten. There must be fewer than [`EXT_INIT_MAX_LEN`].
    pub fn unwritten(self) -> Self {
        Self {
            ee_len: (self.length() + EXT_INIT_MAX_LEN).into(),
            ..self
        }
    }

    /// How many blocks the extent has.
    #[inline]
    pub fn length(&self) -> u16 {
        let mark = if self.is_unwritten() {
            EXT_INIT_MAX_LEN
        } else {
            0
        };
        self.ee_len.get() - mark
    }
}

/// The checksum in `struct ext4_extent_tail`, after the last entry that a block claims room for.
pub fn checksum(seed: Seed, block: &[u8]) -> Option<BlockChecksum> {
    let header: RawHeader = load(block);
    let offset = (1 + usize::from(header.eh_max.get())) * ENTRY_SIZE;
    let fits = offset + CHECKSUM_SIZE <= block.len();
    fits.then(|| BlockChecksum {
        offset,
        computed: seed.of(&block[..offset]),
    })
}

/// How many blocks [`write_tree`] takes for so many extents.
pub fn tree_blocks(extents: usize, block_size: usize) -> u64 {
    let above = |&entries: &usize| {
        (entries > ROOT_CAPACITY.into()).then(|| entries.div_ceil(room(block_size).into()))
    };
    (std::iter::successors(above(&extents), above).sum::<usize>()).to_u64()
}

/// An extent or an index entry. Both start with their logical block.
type NodeEntry = [u8; ENTRY_SIZE];

/// Builds a tree over `extents` from its leaves up. `place`
/// stores each node other than `root`, and says where.
pub fn write_tree<E>(
    root: &mut [u8],
    extents: &[RawExtent],
    block_size: usize,
    mut place: impl FnMut(Vec<u8>) -> Result<BlockNo, E>,
) -> Result<(), E> {
    let mut entries: Vec<NodeEntry> = extents.iter().map(|&extent| transmute!(extent)).collect();
    let mut depth = 0;
    while entries.len() > ROOT_CAPACITY.into() {
        let below = std::mem::take(&mut entries);
        for children in below.chunks(room(block_size).into()) {
            let mut node = vec![0; block_size];
            write_node(&mut node, children, depth);
            entries.push(transmute!(RawIndex::new(load(&children[0]), place(node)?)));
        }
        depth += 1;
    }
    write_node(root, &entries, depth);
    Ok(())
}

fn write_node(node: &mut [u8], entries: &[NodeEntry], depth: u16) {
    let header = RawHeader::new(entries.len(), room(node.len()), depth);
    node.fill(0);
    store(node, &header);
    store(&mut node[size_of::<RawHeader>()..], entries);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store;

    fn entries_under(header: RawHeader) -> Option<usize> {
        header.entries::<RawExtent>(&[0; 60], None).map(<[_]>::len)
    }

    #[test]
    fn a_well_formed_root_gives_its_entries() {
        assert_eq!(entries_under(RawHeader::new(3, 4, 0)), Some(3));
    }

    #[test]
    fn a_node_without_the_magic_number_has_no_entries() {
        let header = RawHeader {
            eh_magic: 0xdead.into(),
            ..RawHeader::new(3, 4, 0)
        };
        assert_eq!(entries_under(header), None);
    }

    #[test]
    fn a_node_cannot_use_more_entries_than_it_claims_room_for() {
        assert_eq!(entries_under(RawHeader::new(3, 2, 0)), None);
    }

    #[test]
    fn a_node_cannot_claim_more_room_than_it_has() {
        assert_eq!(entries_under(RawHeader::new(3, 5, 0)), None);
    }

    #[test]
    fn a_node_lies_one_level_below_its_parent_and_only_a_leaf_root_is_empty() {
        let defect = |entries, depth, parent| RawHeader::new(entries, 4, depth).defect(60, parent);
        assert_eq!(defect(1, 1, Some(2)), None);
        assert_eq!(defect(1, 2, Some(2)), Some(NodeDefect::Depth));
        assert_eq!(defect(1, DEPTH_LIMIT + 1, None), Some(NodeDefect::TooDeep));
        assert_eq!(defect(0, 0, None), None);
        assert_eq!(defect(0, 1, None), Some(NodeDefect::Empty));
        assert_eq!(defect(0, 0, Some(1)), Some(NodeDefect::Empty));
    }

    #[test]
    fn a_checksum_that_would_lie_past_the_block_is_not_read() {
        let mut block = [0; 1024];
        store(&mut block, &RawHeader::new(1, 85, 0));
        assert!(checksum(Seed(0), &block).is_none());
    }

    #[test]
    fn the_longest_written_extent_is_not_taken_for_an_unwritten_one() {
        let longest = RawExtent::new(0, BlockNo(9), EXT_INIT_MAX_LEN);
        assert_eq!((longest.length(), longest.is_unwritten()), (32768, false));
        let unwritten = RawExtent::new(0, BlockNo(9), EXT_INIT_MAX_LEN + 1);
        assert_eq!((unwritten.length(), unwritten.is_unwritten()), (1, true));
    }
}
