//! All the rows of one inode.

use std::cmp::Reverse;

use super::{
    Checksum, Deleted, Dirent, EaInode, Extent, ExtentNode, FileKind, HtreeKey, HtreeNode,
    HtreeRoot, Indirect, Inode, Level, Mapped, MiniInode, Name, NodeId, Storage, Symlink,
    Translator, Unreadable, Volume, Xattr, XattrBlock,
};
use crate::{BlockNo, Convert, InodeNo, RunSet, SECTOR_SIZE};

/// All the rows of one inode, each list in the order of [`InodeRows::sort`].
/// The fields are described by their row types.
#[derive(Clone, Debug, Default)]
#[allow(missing_docs)]
pub struct InodeRows {
    pub number: InodeNo,
    /// Absent for a free inode, or when a classic dump has other rows for an inode that it does not list.
    pub inode: Option<Inode>,
    pub deleted: Option<Deleted>,
    pub mini: Option<MiniInode>,
    pub symlink: Option<Symlink>,
    pub translator: Option<Translator>,
    pub ea_inode: Option<EaInode>,
    pub xattr_block: Option<XattrBlock>,
    pub htree: Option<HtreeRoot>,
    pub indirects: Vec<Indirect>,
    pub extent_nodes: Vec<ExtentNode>,
    pub extents: Vec<Extent>,
    pub entries: Vec<Dirent>,
    pub htree_nodes: Vec<HtreeNode>,
    pub htree_keys: Vec<HtreeKey>,
    pub xattrs: Vec<Xattr>,
    pub checksums: Vec<Checksum>,
    pub unreadable: Vec<Unreadable>,
    pub(crate) store: Vec<u8>,
}

impl InodeRows {
    /// Empties every list, keeping its memory, to gather the rows of inode `number`.
    #[inline]
    pub fn reset(&mut self, number: InodeNo) {
        self.number = number;
        self.inode = None;
        self.deleted = None;
        self.symlink = None;
        self.translator = None;
        self.ea_inode = None;
        self.xattr_block = None;
        self.htree = None;
        self.mini = None;
        self.indirects.clear();
        self.extent_nodes.clear();
        self.extents.clear();
        self.entries.clear();
        self.htree_nodes.clear();
        self.htree_keys.clear();
        self.xattrs.clear();
        self.checksums.clear();
        self.unreadable.clear();
        self.store.clear();
    }

    /// Keeps a copy of `bytes` for a row to refer to.
    #[inline]
    pub fn keep(&mut self, bytes: &[u8]) -> Name {
        Name::keep(&mut self.store, bytes)
    }

    /// The bytes that one of these rows refers to.
    #[inline]
    pub fn bytes(&self, name: Name) -> &[u8] {
        name.bytes(&self.store)
    }

    /// All the bytes that these rows refer to, for a quick look at all names at once.
    #[inline]
    pub fn all_bytes(&self) -> &[u8] {
        &self.store
    }

    /// Puts trees in depth-first order, and everything else in the order of its position.
    #[inline]
    pub fn sort(&mut self) {
        #[inline]
        fn by<R, K: Ord>(rows: &mut [R], key: impl Fn(&R) -> K) {
            if !rows.is_sorted_by_key(&key) {
                rows.sort_by_key(key);
            }
        }
        by(&mut self.indirects, |row| (row.logical, Reverse(row.level)));
        by(&mut self.extent_nodes, |row| row.node);
        by(&mut self.extents, |row| (row.node, row.slot));
        by(&mut self.entries, |row| row.offset);
        by(&mut self.htree_nodes, |row| row.node);
        by(&mut self.htree_keys, |row| (row.node, row.slot));
        by(&mut self.xattrs, |row| (row.place, row.offset));
    }

    /// Visits every block that the inode maps, an indirect block before those that it points to.
    /// The attribute block is not among them.
    #[inline]
    pub fn each_mapped(&self, block_size: u32, mut visit: impl FnMut(Mapped)) {
        let target_of = |row: &Indirect| {
            Mapped::written(row.level.below(), row.logical, row.target, row.count())
        };
        let mut indirects = self.indirects.iter().peekable();
        if let Some(inode) = &self.inode
            && inode.storage == Storage::Blocks
        {
            let pointers_per_block = u64::from(block_size) / size_of::<u32>().to_u64();
            for (slot, &pointer) in inode.pointers.iter().enumerate() {
                if pointer.is_hole() {
                    continue;
                }
                let (level, logical) = Level::of_slot(slot, pointers_per_block);
                // All that lies under the previous pointer comes before this one.
                while let Some(row) = indirects.next_if(|row| row.logical < logical) {
                    visit(target_of(row));
                }
                visit(Mapped::written(level, logical, pointer, 1));
            }
        }
        for row in indirects {
            visit(target_of(row));
        }
        for node in self
            .extent_nodes
            .iter()
            .filter(|row| row.node != NodeId::ROOT)
        {
            visit(Mapped::written(
                Level::Single,
                node.key,
                node.block.into(),
                1,
            ));
        }
        for extent in &self.extents {
            visit(Mapped {
                level: Level::Data,
                logical: extent.logical,
                first: extent.block.into(),
                count: extent.count.into(),
                unwritten: extent.unwritten,
            });
        }
    }

    /// The blocks of its data and its map.
    pub fn held_blocks(&self, block_size: u32) -> RunSet<BlockNo> {
        let mut runs = Vec::new();
        self.each_mapped(block_size, |mapped| runs.extend(mapped.blocks()));
        RunSet::from_vec(runs)
    }

    /// How many bytes of `volume` it takes, as `du` counts them.
    pub fn allocated_bytes(&self, volume: &Volume) -> u64 {
        match (&self.inode, &volume.superblock) {
            // MiniVSFS records no count.
            (_, Some(row)) if volume.mini.is_some() => {
                self.held_blocks(row.block_size).count() * u64::from(row.block_size)
            }
            (Some(inode), _) => inode.sectors.saturating_mul(SECTOR_SIZE),
            _ => 0,
        }
    }

    /// Roughly how much memory the rows take that can be many.
    pub fn footprint(&self) -> u64 {
        let map = size_of_val(&self.indirects[..])
            + size_of_val(&self.extents[..])
            + size_of_val(&self.extent_nodes[..]);
        let names =
            size_of_val(&self.entries[..]) + size_of_val(&self.htree_keys[..]) + self.store.len();
        (map + names + size_of_val(&self.checksums[..])).to_u64()
    }

    /// What the inode is, if it has a row.
    #[inline]
    pub fn kind(&self) -> Option<FileKind> {
        self.inode.as_ref().map(Inode::kind)
    }

    /// The entries other than `.` and `..`.
    #[inline]
    pub fn named_entries(&self) -> impl Iterator<Item = &Dirent> {
        self.entries
            .iter()
            .filter(|entry| !matches!(self.bytes(entry.name), b"." | b".."))
    }
}
