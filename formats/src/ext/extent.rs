//! Nodes of an extent tree: a header, then extents or index entries. Linux declares them in
//! `fs/ext4/ext4_extents.h`.

use fsaudit_base::convert::{Convert, high32, join64, low32};
use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, transmute};

use super::checksum::{BlockChecksum, CHECKSUM_SIZE, Seed};
use crate::BlockNo;
use crate::raw::{load, on_disk, store};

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

    /// The entries of `node`, which starts with this header, unless it is malformed.
    #[inline]
    pub fn entries<'a, T: FromBytes + Immutable>(&self, node: &'a [u8]) -> Option<&'a [T]> {
        let fits = self.eh_entries <= self.eh_max && self.eh_max <= room(node.len());
        if self.eh_magic != EXT4_EXT_MAGIC || !fits {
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

    /// Whether its blocks are allocated but read as zeros.
    #[inline]
    pub fn is_unwritten(&self) -> bool {
        self.ee_len.get() > EXT_INIT_MAX_LEN
    }

    /// The same blocks, marked as unwritten. There must be fewer than [`EXT_INIT_MAX_LEN`].
    pub fn unwritten(self) -> Self {
        Self {
            ee_len: (self.length() + EXT_INIT_MAX_LEN).into(),
            ..self
        }
    }

    /// How many blocks it has.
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

/// An extent or an index entry. Both start with their logical block.
type NodeEntry = [u8; ENTRY_SIZE];

/// Builds a tree over `extents` from its leaves up, and returns how many blocks it took. `place`
/// stores each node other than `root`, and says where.
pub fn write_tree<E>(
    root: &mut [u8],
    extents: &[RawExtent],
    block_size: usize,
    mut place: impl FnMut(Vec<u8>) -> Result<BlockNo, E>,
) -> Result<u64, E> {
    let mut entries: Vec<NodeEntry> = extents.iter().map(|&extent| transmute!(extent)).collect();
    let mut depth = 0;
    let mut tree_blocks = 0;
    while entries.len() > ROOT_CAPACITY.into() {
        let below = std::mem::take(&mut entries);
        for children in below.chunks(room(block_size).into()) {
            let mut node = vec![0; block_size];
            write_node(&mut node, children, depth);
            entries.push(transmute!(RawIndex::new(load(&children[0]), place(node)?)));
            tree_blocks += 1;
        }
        depth += 1;
    }
    write_node(root, &entries, depth);
    Ok(tree_blocks)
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
    use crate::raw::store;

    fn entries_under(header: RawHeader) -> Option<usize> {
        header.entries::<RawExtent>(&[0; 60]).map(<[_]>::len)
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
