//! Packs entries into a directory's blocks, and writes them with their index.

use std::collections::BTreeMap;

use fsaudit_formats::ext::dirent::{self, TAIL_SIZE, record_size};
use fsaudit_formats::ext::inode::RawInode;
use fsaudit_formats::rows::Features;
use fsaudit_formats::{BlockNo, DataRuns, InodeNo, LogicalBlock};

use super::Editor;
use super::directory::Entry;
use super::index::{Index, keys_at};
use crate::error::Result;

/// A directory's changed and new blocks, before they have checksums and places.
#[derive(Default)]
pub(super) struct Draft {
    pub changed: BTreeMap<LogicalBlock, Vec<u8>>,
    pub length: u64,
    pub index: Option<Index>,
}

impl Draft {
    pub fn append(&mut self, block: Vec<u8>) -> LogicalBlock {
        self.changed.insert(LogicalBlock(self.length), block);
        self.length += 1;
        LogicalBlock(self.length - 1)
    }
}

/// Where a block of a directory is. With `large_dir`, a directory with holes passes the audit.
pub(super) fn place_of(runs: &DataRuns, logical: LogicalBlock) -> Result<BlockNo> {
    match runs.block(logical) {
        Some(block) => Ok(block),
        None => {
            refuse!("the directory has a hole at offset {logical}; rebuild it with `e2fsck -D`")
        }
    }
}

/// Splits `items` into the longest stretches whose sizes fit `room`.
pub(super) fn fill<T>(
    mut items: &[T],
    room: usize,
    size: impl Fn(&T) -> usize,
) -> impl Iterator<Item = &[T]> {
    std::iter::from_fn(move || {
        let used = items.iter().scan(0, |used, item| {
            *used += size(item);
            Some(*used)
        });
        let count = used.take_while(|&used| used <= room).count();
        items.split_off(..count).filter(|taken| !taken.is_empty())
    })
}

impl Editor {
    /// How much of a block is for entries.
    pub(super) fn room(&self) -> usize {
        self.layout().block_size as usize
            - if self.layout().has(Features::METADATA_CSUM) {
                TAIL_SIZE
            } else {
                0
            }
    }

    /// A block in which the last of `entries` reaches to `end`.
    pub(super) fn pack<'a>(
        &self,
        entries: impl ExactSizeIterator<Item = Entry<'a>>,
        end: usize,
    ) -> Vec<u8> {
        let mut block = vec![0; self.layout().block_size as usize];
        dirent::write_unused(&mut block[..end]);
        let (count, mut start) = (entries.len(), 0);
        for (position, entry) in entries.enumerate() {
            let next = if position + 1 == count {
                end
            } else {
                start + record_size(entry.name.len())
            };
            dirent::write(
                &mut block[start..next],
                entry.inode,
                entry.name,
                entry.entry_type,
            );
            start = next;
        }
        block
    }

    /// Appends a leaf. `after` has a hash that leads to the leaf before it, and that leaf's highest hash.
    pub(super) fn append_leaf(
        &self,
        draft: &mut Draft,
        index: &mut Index,
        leaf: &[(u32, Entry<'_>)],
        after: Option<(u32, u32)>,
    ) -> Result<()> {
        let block = draft.append(self.pack(leaf.iter().map(|(_, entry)| *entry), self.room()));
        let Some((way, highest)) = after else {
            return Ok(());
        };
        let key = (leaf[0].0 | u32::from(leaf[0].0 == highest), block);
        index.insert_after(way, key, self.layout(), || {
            draft.append(vec![0; self.layout().block_size as usize])
        })
    }

    pub(super) fn write_draft(
        &mut self,
        number: InodeNo,
        raw: &mut RawInode,
        draft: Draft,
        runs: &DataRuns,
    ) -> Result<()> {
        let (layout, seed) = (self.layout().clone(), self.disk.seed(number, raw));
        raw.set_size(draft.length * layout.block_bytes());
        for (logical, block) in draft.changed {
            self.disk.plan.put(place_of(runs, logical)?, block);
            if !draft
                .index
                .as_ref()
                .is_some_and(|index| index.nodes.contains_key(&logical))
            {
                self.disk
                    .update_directory_block(seed, place_of(runs, logical)?, None, |_| {})?;
            }
        }
        for (index, &node) in draft
            .index
            .iter()
            .flat_map(|index| index.nodes.keys().map(move |node| (index, node)))
        {
            self.disk.update_directory_block(
                seed,
                place_of(runs, node)?,
                Some(keys_at(node)),
                |block| index.write(node, &layout, block),
            )?;
        }
        Ok(())
    }
}
