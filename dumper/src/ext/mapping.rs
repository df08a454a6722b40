//! Walks block maps and extent trees.

use foldhash::HashSet;
use fsaudit_formats::ext::extent::{self, RawExtent, RawHeader, RawIndex};
use fsaudit_formats::ext::inode::RawInode;
use fsaudit_formats::raw::{load, words};
use fsaudit_formats::rows::{Extent, ExtentNode, Hex, Indirect, Level, NodeId, Part, ReadError};
use fsaudit_formats::{BlockNo, LogicalBlock, Pointer};

use super::gather::Gatherer;

/// On ext2s a block is followed once per path, so a few blocks can stand for billions of rows.
const SHARED_ROW_LIMIT: usize = 1 << 22;

impl Gatherer<'_> {
    pub fn walk_block_map(&mut self, raw: &RawInode) -> Result<(), ReadError> {
        let mut seen = HashSet::default();
        (12..15).try_for_each(|slot| {
            let (level, logical) = Level::of_slot(slot, self.disk.layout.pointers_per_block());
            self.walk_indirect(
                BlockNo(raw.i_block[slot].get().into()),
                level,
                logical,
                &mut seen,
            )
        })
    }

    fn walk_indirect(
        &mut self,
        block: BlockNo,
        level: Level,
        start: LogicalBlock,
        seen: &mut HashSet<BlockNo>,
    ) -> Result<(), ReadError> {
        if block.0 == 0 || !seen.insert(block) {
            return Ok(());
        }
        let Some(bytes) = self.follow(Part::MapBlock, block)? else {
            return Ok(());
        };
        let holder = Pointer::from(block);
        let span = level.below().span(self.disk.layout.pointers_per_block());
        for (slot, target) in (0..).zip(words(&bytes)).filter(|(_, target)| *target != 0) {
            let (logical, pointer) = (start + slot * span, Pointer(target.into()));
            match self.rows.indirects.last_mut() {
                Some(last)
                    if (last.level, level, last.holder)
                        == (Level::Single, Level::Single, holder)
                        && (
                            last.logical + last.count(),
                            last.target.0 + last.count() as i64,
                        ) == (logical, pointer.0) =>
                {
                    last.following += 1;
                }
                _ => self.rows.indirects.push(Indirect {
                    level,
                    logical,
                    holder,
                    target: pointer,
                    following: 0,
                }),
            }
            if level != Level::Single {
                self.walk_indirect(BlockNo(target.into()), level.below(), logical, seen)?;
            }
        }
        if self.disk.is_ext2s {
            seen.remove(&block);
            if self.rows.indirects.len() > SHARED_ROW_LIMIT {
                let inode = self.rows.number;
                return Err(ReadError::Unsupported(format!(
                    "inode {inode} has more runs of blocks than the limit of {SHARED_ROW_LIMIT}; clear that inode with debugfs, or make the image again"
                )));
            }
        }
        Ok(())
    }

    pub fn walk_extents(&mut self, root: &[u8]) -> Result<(), ReadError> {
        if self.add_lone_leaf(root) {
            Ok(())
        } else {
            self.walk_node(ExtentNode::default(), root, None, &mut HashSet::default())
        }
    }

    /// Adds the extents of a tree that is nothing but a well-formed root, and says whether it is.
    #[inline]
    fn add_lone_leaf(&mut self, root: &[u8]) -> bool {
        let header: RawHeader = load(root);
        let extents = header
            .entries(root)
            .filter(|_| header.eh_depth == 0 && header.eh_max == extent::ROOT_CAPACITY);
        extents
            .map(|extents| self.add_extents(NodeId(0), extents))
            .is_some()
    }

    #[inline]
    fn add_extents(&mut self, node: NodeId, extents: &[RawExtent]) {
        for (slot, raw) in extents.iter().enumerate() {
            let (count, unwritten) = (raw.length(), raw.is_unwritten());
            let logical = LogicalBlock(raw.ee_block.get().into());
            self.rows.extents.push(Extent {
                logical,
                block: raw.start(),
                count,
                unwritten,
                node,
                slot: slot as u16,
            });
        }
    }

    /// `row` says how the node was reached. A node at another depth than `expected` is not entered.
    fn walk_node(
        &mut self,
        row: ExtentNode,
        node: &[u8],
        expected: Option<u16>,
        seen: &mut HashSet<BlockNo>,
    ) -> Result<(), ReadError> {
        let header: RawHeader = load(node);
        let (id, depth) = (row.node, header.eh_depth.get());
        let magic = Hex(header.eh_magic.get().into());
        let entries = header.eh_entries.get();
        let capacity = header.eh_max.get();
        self.rows.extent_nodes.push(ExtentNode {
            read: true,
            magic,
            entries,
            capacity,
            depth,
            ..row
        });
        if expected.is_some_and(|expected| depth != expected) || depth > extent::DEPTH_LIMIT {
            return Ok(());
        }
        if depth == 0 {
            self.add_extents(id, header.entries(node).unwrap_or_default());
            return Ok(());
        }
        for index in header.entries::<RawIndex>(node).unwrap_or_default() {
            let (block, key) = (index.child(), LogicalBlock(index.ei_block.get().into()));
            let child = ExtentNode {
                node: NodeId(self.rows.extent_nodes.len() as u32),
                parent: id,
                key,
                block,
                ..ExtentNode::default()
            };
            let Some(bytes) = (if seen.insert(block) {
                self.follow(Part::MapBlock, block)?
            } else {
                None
            }) else {
                self.rows.extent_nodes.push(child);
                continue;
            };
            let is_node = load::<RawHeader>(&bytes).eh_magic == extent::EXT4_EXT_MAGIC;
            if let Some(sum) = self
                .seed
                .filter(|_| is_node)
                .and_then(|seed| extent::checksum(seed, &bytes))
            {
                self.verify(Part::MapBlock, block.0, &bytes, sum);
            }
            self.walk_node(child, &bytes, Some(depth - 1), seen)?;
        }
        Ok(())
    }
}
