//! A directory's hash tree: its shape, and that every name lies where a lookup would go.

use std::ops::Range;

use foldhash::HashMap;
use fsaudit_formats::LogicalBlock;
use fsaudit_formats::ext::hash::{DX_HASH_SIPHASH, NameHash};
use fsaudit_formats::ext::{dirent, htree};
use fsaudit_formats::rows::{Features, HtreeRoot, Inode, InodeFlags, InodeRows};

use super::Inspector;
use super::blocks::Held;
use crate::catalogue::directories::{HtreeInvalid, HtreeMisplaced};
use crate::context::Context;

/// The hashes that a block may hold. An odd end takes in the hash just below it, which the next block continues.
type Hashes = Range<u64>;

impl Inspector<'_> {
    pub(super) fn check_htree(&mut self, rows: &InodeRows, inode: &Inode, held: &Held) {
        let (directory, context) = (rows.number, self.context);
        let stores_hashes = inode
            .flags
            .contains(InodeFlags::ENCRYPT | InodeFlags::CASEFOLD);
        let mut walk = Walk {
            context,
            rows,
            blocks: held.end,
            reached: HashMap::default(),
        };
        let root = match walk.all(stores_hashes, held.first_hole.is_some()) {
            Ok(root) => root,
            Err(fault) => return self.found.add(HtreeInvalid { directory, fault }),
        };
        let name_hash = context.ext.and_then(|ext| {
            NameHash::new(root.hash_version, ext, inode.flagged(InodeFlags::CASEFOLD))
        });
        let leaf_of =
            |offset: u64| LogicalBlock(offset >> context.layout.block_size.trailing_zeros());
        for entries in rows
            .entries
            .chunk_by(|one, next| leaf_of(one.offset) == leaf_of(next.offset))
        {
            let leaf = leaf_of(entries[0].offset);
            let hashes = walk.reached.get(&leaf).cloned().unwrap_or_default();
            for entry in entries
                .iter()
                .filter(|entry| !dirent::is_dot(rows.bytes(entry.name)))
            {
                let name = rows.bytes(entry.name);
                let hash = name_hash.map_or(entry.hash.0 & !1, |hash| hash.of(name));
                if !hashes.contains(&hash.into()) {
                    self.found.add(HtreeMisplaced {
                        directory,
                        name: name.into(),
                        hash,
                        leaf,
                    });
                }
            }
        }
    }
}

struct Walk<'a> {
    context: &'a Context<'a>,
    rows: &'a InodeRows,
    blocks: u64,
    reached: HashMap<LogicalBlock, Hashes>,
}

impl<'a> Walk<'a> {
    fn all(&mut self, stores_hashes: bool, has_holes: bool) -> Result<&'a HtreeRoot, String> {
        let Some(root) = self
            .rows
            .htree
            .as_ref()
            .filter(|root| root.reserved.0 == 0 && root.info_length == 8)
        else {
            return Err("has no root in the first block, though the index flag is set".to_owned());
        };
        let most_levels = if self.context.has(Features::LARGE_DIR) {
            2
        } else {
            1
        };
        if root.levels > most_levels {
            return Err(format!(
                "has {} levels below its root, and the most is {most_levels}",
                root.levels
            ));
        } else if !(if stores_hashes {
            root.hash_version == DX_HASH_SIPHASH
        } else {
            root.hash_version <= 2
        }) {
            return Err(format!(
                "uses the hash {}, which this directory cannot have",
                root.hash_version
            ));
        } else if root.flags.0 & 1 != 0 {
            return Err(format!("has the unknown flags {}", root.flags));
        }
        self.node(LogicalBlock(0), root.levels, 0..1 << 32)?;
        match (1..self.blocks)
            .map(LogicalBlock)
            .take_while(|_| !has_holes)
            .find(|block| !self.reached.contains_key(block))
        {
            Some(block) => Err(format!("does not lead to the block at offset {block}")),
            None => Ok(root),
        }
    }

    fn is_node(&self, block: LogicalBlock) -> Option<usize> {
        self.rows
            .htree_nodes
            .binary_search_by_key(&block, |node| node.node)
            .ok()
    }

    fn node(
        &mut self,
        block: LogicalBlock,
        levels_below: u8,
        hashes: Hashes,
    ) -> Result<(), String> {
        let node = &self.rows.htree_nodes[self
            .is_node(block)
            .ok_or_else(|| format!("has no index node at offset {block}"))?];
        let limit = htree::key_limit(&self.context.layout, block);
        if usize::from(node.limit) != limit || !(1..=node.limit).contains(&node.count) {
            return Err(format!(
                "has {} of {} keys at offset {block}, where there is room for 1 to {limit}",
                node.count, node.limit
            ));
        }
        let all_keys = &self.rows.htree_keys;
        let keys = &all_keys[all_keys.partition_point(|key| key.node < block)
            ..all_keys.partition_point(|key| key.node <= block)];
        for (slot, key) in keys.iter().enumerate() {
            let start = if slot == 0 {
                hashes.start
            } else {
                u64::from(key.hash.0 & !1)
            };
            let (child, end) = (
                key.child,
                keys.get(slot + 1)
                    .map_or(hashes.end, |next| next.hash.0.into()),
            );
            if start > end || start < hashes.start {
                return Err(format!(
                    "has key {slot} of the node at offset {block} out of order"
                ));
            } else if !(1..self.blocks).contains(&child.0) {
                return Err(format!(
                    "leads to offset {child}, but the directory has {} blocks after its root",
                    self.blocks.saturating_sub(1)
                ));
            } else if self.reached.insert(child, start..end).is_some() {
                return Err(format!("leads to the block at offset {child} twice"));
            } else if levels_below > 0 {
                self.node(child, levels_below - 1, start..end)?;
            } else if self.is_node(child).is_some() {
                return Err(format!(
                    "has an index node at offset {child}, where entries belong"
                ));
            }
        }
        Ok(())
    }
}
