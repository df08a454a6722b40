//! A directory's hash tree, in memory.

use std::collections::BTreeMap;

use fsaudit_formats::LogicalBlock;
use fsaudit_formats::ext::dirent;
use fsaudit_formats::ext::htree::{
    self, KEY_SIZE, NODE_KEYS_AT, ROOT_KEYS_AT, RawCountLimit, RawKey, RawRootInfo,
};
use fsaudit_formats::layout::Layout;
use fsaudit_formats::raw::store;
use fsaudit_formats::rows::{Features, InodeRows};

use crate::error::Result;

const ROOT: LogicalBlock = LogicalBlock(0);

/// The lowest hash under a block, and that block.
type Key = (u32, LogicalBlock);

pub(super) struct Index {
    pub hash_version: u8,
    levels: u8,
    pub nodes: BTreeMap<LogicalBlock, Vec<Key>>,
}

pub(super) fn keys_at(node: LogicalBlock) -> usize {
    if node == ROOT {
        ROOT_KEYS_AT
    } else {
        NODE_KEYS_AT
    }
}

fn limit(layout: &Layout, node: LogicalBlock) -> usize {
    htree::key_limit(layout, node)
}

impl Index {
    pub fn new(hash_version: u8, only_leaf: LogicalBlock) -> Self {
        Self {
            hash_version,
            levels: 0,
            nodes: BTreeMap::from([(ROOT, vec![(0, only_leaf)])]),
        }
    }

    /// The tree of a directory that has passed the audit, if it has one.
    pub fn of(rows: &InodeRows) -> Option<Self> {
        let nodes = rows.htree_keys.chunk_by(|one, next| one.node == next.node);
        let nodes = nodes
            .map(|keys| {
                (
                    keys[0].node,
                    keys.iter().map(|key| (key.hash.0, key.child)).collect(),
                )
            })
            .collect();
        rows.htree.as_ref().map(|root| Self {
            hash_version: root.hash_version,
            levels: root.levels,
            nodes,
        })
    }

    /// The nodes and slots on the way to the last leaf whose key is at most `hash`.
    fn way_to(&self, hash: u32) -> (Vec<(LogicalBlock, usize)>, LogicalBlock) {
        (0..=self.levels).fold((Vec::new(), ROOT), |(mut way, node), _| {
            let slot = self.nodes[&node][1..].partition_point(|key| key.0 <= hash);
            way.push((node, slot));
            (way, self.nodes[&node][slot].1)
        })
    }

    pub fn leaf_for(&self, hash: u32) -> LogicalBlock {
        self.way_to(hash).1
    }

    /// Puts `key` right after that of the leaf for `hash`. `grow` gives a new block at the directory's end.
    pub fn insert_after(
        &mut self,
        hash: u32,
        mut key: Key,
        layout: &Layout,
        mut grow: impl FnMut() -> LogicalBlock,
    ) -> Result<()> {
        for (node, slot) in self.way_to(hash).0.into_iter().rev() {
            let keys = self.nodes.entry(node).or_default();
            keys.insert(slot + 1, key);
            if keys.len() <= limit(layout, node) {
                break;
            }
            let new = grow();
            let moved = if node == ROOT {
                std::mem::replace(keys, vec![(0, new)])
            } else {
                // Keys that arrive in order leave full nodes behind them.
                keys.split_off(if slot + 2 == keys.len() {
                    slot + 1
                } else {
                    keys.len() / 2
                })
            };
            key = (moved[0].0, new);
            self.nodes.insert(new, moved);
            self.levels += u8::from(node == ROOT);
        }
        if self.levels
            > if layout.has(Features::LARGE_DIR) {
                2
            } else {
                1
            }
        {
            refuse!(
                "the directory's hash tree is full; use larger blocks or large_dir, or spread the names over several"
            );
        }
        Ok(())
    }

    /// Writes a node into its block. The root's block must already have `.` and `..`.
    pub fn write(&self, node: LogicalBlock, layout: &Layout, block: &mut [u8]) {
        let (keys, at) = (&self.nodes[&node], keys_at(node));
        if node == ROOT {
            let info = RawRootInfo {
                reserved_zero: 0.into(),
                hash_version: self.hash_version,
                info_length: 8,
                indirect_levels: self.levels,
                unused_flags: 0,
            };
            store(&mut block[htree::INFO_AT..], &info);
        } else {
            dirent::write_unused(block);
        }
        block[at..].fill(0);
        for (bytes, &(hash, child)) in block[at..].chunks_mut(KEY_SIZE).zip(keys) {
            store(
                bytes,
                &RawKey {
                    hash: hash.into(),
                    block: (child.0 as u32).into(),
                },
            );
        }
        store(
            &mut block[at..],
            &RawCountLimit {
                limit: (limit(layout, node) as u16).into(),
                count: (keys.len() as u16).into(),
            },
        );
    }
}
