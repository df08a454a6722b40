//! A directory's hash tree, in memory.

use std::collections::BTreeMap;

use crate::change::{ChangeError, Result};
use crate::ext::htree::{KEY_SIZE, ROOT, RawCountLimit, RawKey, RawRootInfo};
use crate::ext::{dirent, htree};
use crate::rows::InodeRows;
use crate::{Convert, Layout, LogicalBlock, store};

#[derive(Clone, Copy)]
pub(super) struct Key {
    /// The lowest under `child`.
    pub hash: u32,
    pub child: LogicalBlock,
}

pub(super) struct Htree {
    pub hash_version: u8,
    levels: u8,
    pub nodes: BTreeMap<LogicalBlock, Vec<Key>>,
}

/// One step on the way to a leaf, like Linux's `dx_frame`.
struct Frame {
    node: LogicalBlock,
    slot: usize,
}

impl Htree {
    pub fn new(hash_version: u8, only_leaf: LogicalBlock) -> Self {
        let keys = vec![Key {
            hash: 0,
            child: only_leaf,
        }];
        Self {
            hash_version,
            levels: 0,
            nodes: BTreeMap::from([(ROOT, keys)]),
        }
    }

    /// The tree of a directory that has passed the audit, if it has one.
    pub fn of(rows: &InodeRows) -> Option<Self> {
        let root = rows.htree.as_ref()?;
        let mut nodes: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for row in &rows.htree_keys {
            nodes.entry(row.node).or_default().push(Key {
                hash: row.hash.0,
                child: row.child,
            });
        }
        Some(Self {
            hash_version: root.hash_version,
            levels: root.levels,
            nodes,
        })
    }

    /// The way to the last leaf whose key is at most `hash`, and that leaf.
    fn probe(&self, hash: u32) -> (Vec<Frame>, LogicalBlock) {
        let mut frames = Vec::new();
        let mut node = ROOT;
        for _ in 0..=self.levels {
            let keys = &self.nodes[&node];
            // The first key has no hash: it takes all below the second.
            let slot = keys[1..].partition_point(|key| key.hash <= hash);
            frames.push(Frame { node, slot });
            node = keys[slot].child;
        }
        (frames, node)
    }

    pub fn leaf_for(&self, hash: u32) -> LogicalBlock {
        self.probe(hash).1
    }

    /// Puts `key` right after that of the leaf for `hash`. `grow` gives a new block at the
    /// directory's end.
    pub fn insert_after(
        &mut self,
        hash: u32,
        mut key: Key,
        layout: &Layout,
        mut grow: impl FnMut() -> LogicalBlock,
    ) -> Result<()> {
        let (frames, _) = self.probe(hash);
        for Frame { node, slot } in frames.into_iter().rev() {
            let keys = self.nodes.entry(node).or_default();
            let inserted_at = slot + 1;
            keys.insert(inserted_at, key);
            if keys.len() <= htree::key_limit(layout, node) {
                break;
            }
            let child = grow();
            let moved = if node == ROOT {
                self.levels += 1;
                std::mem::replace(keys, vec![Key { hash: 0, child }])
            } else if inserted_at == keys.len() - 1 {
                // Keys that arrive in order leave full nodes behind them.
                keys.split_off(inserted_at)
            } else {
                keys.split_off(keys.len() / 2)
            };
            key = Key {
                hash: moved[0].hash,
                child,
            };
            self.nodes.insert(child, moved);
        }
        if self.levels > htree::level_limit(layout) {
            return Err(ChangeError::HtreeFull);
        }
        Ok(())
    }

    /// Writes a node into its block. The root's block must already have `.` and `..`.
    pub fn write(&self, node: LogicalBlock, layout: &Layout, block: &mut [u8]) {
        if node == ROOT {
            let info = RawRootInfo {
                reserved_zero: 0.into(),
                hash_version: self.hash_version,
                info_length: htree::INFO_LENGTH,
                indirect_levels: self.levels,
                unused_flags: 0,
            };
            store(&mut block[htree::INFO_AT..], &info);
        } else {
            dirent::write_unused(block);
        }
        let keys = &self.nodes[&node];
        let area = &mut block[htree::keys_at(node)..];
        area.fill(0);
        for (bytes, key) in area.chunks_mut(KEY_SIZE).zip(keys) {
            let (hash, block) = (key.hash.into(), key.child.0.to_u32().into());
            store(bytes, &RawKey { hash, block });
        }
        // The limit and the count take the place of the first key's hash.
        let limit = htree::key_limit(layout, node).to_u16().into();
        let count = keys.len().to_u16().into();
        store(area, &RawCountLimit { limit, count });
    }
}
