//! A directory's hash tree: its shape, and that every name lies where a lookup would go.

use std::ops::Range;

use foldhash::HashMap;
use fsaudit_formats::LogicalBlock;
use fsaudit_formats::ext::hash::{CONTINUED, DX_HASH_SIPHASH, DX_HASH_TEA, LANES, NameHash};
use fsaudit_formats::ext::{dirent, htree};
use fsaudit_formats::rows::{Dirent, Hex, HtreeKey, HtreeNode, HtreeRoot, InodeFlags, InodeRows};

use super::blocks::MapTotals;
use super::subject::Subject;
use crate::Collector;
use crate::facts::{HtreeFault, HtreeInvalid, HtreeMisplaced};

/// The hashes that a block may hold. An odd end takes in the hash just below it, which the next
/// block continues.
type Hashes = Range<u64>;

const ALL_HASHES: Hashes = 0..1 << u32::BITS;

pub(super) fn check(subject: Subject<'_>, totals: &MapTotals, found: &mut Collector) {
    let mut walk = Walk {
        subject,
        totals,
        reached: HashMap::default(),
    };
    match walk.whole_tree() {
        Ok(root) => walk.check_names(root, found),
        Err(fault) => {
            let directory = subject.number();
            found.add(HtreeInvalid { directory, fault });
        }
    }
}

fn usable_root(subject: Subject<'_>) -> Result<&HtreeRoot, HtreeFault> {
    let root = subject.rows.htree.as_ref().ok_or(HtreeFault::NoRoot)?;
    if root.reserved != Hex(0) || root.info_length != htree::INFO_LENGTH {
        return Err(HtreeFault::NoRoot);
    }

    let levels = root.levels;
    let limit = htree::level_limit(subject.layout());
    if levels > limit {
        return Err(HtreeFault::TooDeep { levels, limit });
    }

    // Only a directory that is both encrypted and folded uses SipHash, and it uses no other.
    let version = root.hash_version;
    let keyed = InodeFlags::ENCRYPT | InodeFlags::CASEFOLD;
    let is_allowed = match subject.inode.flags.contains(keyed) {
        true => version == DX_HASH_SIPHASH,
        false => version <= DX_HASH_TEA,
    };
    if !is_allowed {
        return Err(HtreeFault::HashVersion { version });
    }

    if root.flags.0 & htree::INCOMPATIBLE_FLAG != 0 {
        return Err(HtreeFault::UnknownFlags { flags: root.flags });
    }
    Ok(root)
}

struct Walk<'a> {
    subject: Subject<'a>,
    totals: &'a MapTotals,
    /// The blocks that keys have led to.
    reached: HashMap<LogicalBlock, Hashes>,
}

impl<'a> Walk<'a> {
    /// Follows every key, and stops at the first fault.
    fn whole_tree(&mut self) -> Result<&'a HtreeRoot, HtreeFault> {
        let root = usable_root(self.subject)?;
        self.descend(htree::ROOT, root.levels, ALL_HASHES)?;

        // With holes, not every offset has a block to lead to.
        if self.totals.first_hole.is_none() {
            let mut blocks = (1..self.totals.end).map(LogicalBlock);
            if let Some(leaf) = blocks.find(|block| !self.reached.contains_key(block)) {
                return Err(HtreeFault::Unreached { leaf });
            }
        }
        Ok(root)
    }

    fn node_at(&self, block: LogicalBlock) -> Option<&'a HtreeNode> {
        let nodes = &self.subject.rows.htree_nodes;
        let position = nodes.binary_search_by_key(&block, |node| node.node);
        nodes.get(position.ok()?)
    }

    fn keys_of(&self, node: LogicalBlock) -> Result<&'a [HtreeKey], HtreeFault> {
        let &HtreeNode { limit, count, .. } =
            self.node_at(node).ok_or(HtreeFault::NoNode { node })?;
        let room = htree::key_limit(self.subject.layout(), node);
        if usize::from(limit) != room || !(1..=limit).contains(&count) {
            return Err(HtreeFault::KeyCount {
                node,
                count,
                limit,
                room,
            });
        }

        let keys = &self.subject.rows.htree_keys;
        let start = keys.partition_point(|key| key.node < node);
        let end = keys.partition_point(|key| key.node <= node);
        Ok(&keys[start..end])
    }

    fn descend(
        &mut self,
        node: LogicalBlock,
        levels_below: u8,
        hashes: Hashes,
    ) -> Result<(), HtreeFault> {
        let keys = self.keys_of(node)?;
        for (slot, key) in keys.iter().enumerate() {
            // The first key has no hash of its own: the count and limit take its place.
            let start = match slot {
                0 => hashes.start,
                _ => u64::from(key.hash.0 & !CONTINUED),
            };
            let end = keys
                .get(slot + 1)
                .map_or(hashes.end, |next| next.hash.0.into());
            if start > end || start < hashes.start {
                return Err(HtreeFault::KeyOrder { node, slot });
            }

            let child = key.child;
            self.reach(child, start..end)?;
            if levels_below > 0 {
                self.descend(child, levels_below - 1, start..end)?;
            } else if self.node_at(child).is_some_and(|node| node.count > 0) {
                // A leaf that has been emptied can look like a node without keys.
                return Err(HtreeFault::NodeForLeaf { child });
            }
        }
        Ok(())
    }

    fn reach(&mut self, child: LogicalBlock, hashes: Hashes) -> Result<(), HtreeFault> {
        if !(1..self.totals.end).contains(&child.0) {
            let blocks = self.totals.end.saturating_sub(1);
            return Err(HtreeFault::ChildOutside { child, blocks });
        }
        match self.reached.insert(child, hashes) {
            Some(_) => Err(HtreeFault::ChildTwice { child }),
            None => Ok(()),
        }
    }

    fn check_names(&self, root: &HtreeRoot, found: &mut Collector) {
        let Subject {
            context,
            rows,
            inode,
        } = self.subject;
        let is_folded = inode.flagged(InodeFlags::CASEFOLD);
        let name_hash = context
            .ext
            .and_then(|ext| NameHash::new(root.hash_version, ext, is_folded));
        let block_bits = context.layout.block_size.ilog2();
        let leaf_of = |entry: &Dirent| LogicalBlock(entry.offset >> block_bits);

        for entries in rows
            .entries
            .chunk_by(|one, next| leaf_of(one) == leaf_of(next))
        {
            let leaf = leaf_of(&entries[0]);
            let hashes = self.reached.get(&leaf).cloned().unwrap_or_default();
            let hashed = |some| std::iter::zip(some, hashes_of(rows, some, name_hash));
            for (entry, hash) in entries.chunks(LANES).flat_map(hashed) {
                let name = rows.bytes(entry.name);
                if !hashes.contains(&hash.into()) && !dirent::is_dot(name) {
                    found.add(HtreeMisplaced {
                        directory: rows.number,
                        name: name.into(),
                        hash: Hex(hash),
                        leaf,
                    });
                }
            }
        }
    }
}

/// The hashes of up to [`LANES`] entries.
fn hashes_of(rows: &InodeRows, entries: &[Dirent], name_hash: Option<NameHash>) -> [u32; LANES] {
    let lanes: [_; LANES] = std::array::from_fn(|lane| entries.get(lane));
    match name_hash {
        Some(hash) => {
            hash.of_each(lanes.map(|entry| entry.map_or(&[][..], |it| rows.bytes(it.name))))
        }
        // SipHash needs the key, so each entry stores its hash.
        None => lanes.map(|entry| entry.map_or(0, |it| it.hash.0 & !CONTINUED)),
    }
}
