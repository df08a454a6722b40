//! Packs entries into a directory's blocks, and writes them with their hash tree.

use std::collections::BTreeMap;

use fsaudit_formats::ext::dirent::{self, TAIL_SIZE, record_size};
use fsaudit_formats::ext::hash::CONTINUED;
use fsaudit_formats::ext::htree::keys_at;
use fsaudit_formats::ext::inode::RawInode;
use fsaudit_formats::rows::{EntryType, Features};
use fsaudit_formats::{BlockNo, DataRuns, InodeNo, LogicalBlock};

use super::editor::Editor;
use super::htree::{Htree, Key};
use crate::error::{Result, Uneditable};

#[derive(Clone, Copy)]
pub(crate) struct Entry<'a> {
    pub name: &'a [u8],
    pub inode: InodeNo,
    pub entry_type: EntryType,
    /// That of the name, in a directory with a hash tree.
    pub hash: u32,
}

impl Entry<'_> {
    pub fn size(&self) -> usize {
        record_size(self.name.len())
    }
}

/// A directory's changed and new blocks, before they have checksums and places.
#[derive(Default)]
pub(crate) struct DirectoryDraft {
    pub changed: BTreeMap<LogicalBlock, Vec<u8>>,
    pub length: u64,
    /// Only if it has changed.
    pub htree: Option<Htree>,
}

impl DirectoryDraft {
    pub fn append(&mut self, block: Vec<u8>) -> LogicalBlock {
        let logical = LogicalBlock(self.length);
        self.changed.insert(logical, block);
        self.length += 1;
        logical
    }
}

/// The leaf that a new one comes after.
pub(super) struct PreviousLeaf {
    /// Any hash that leads to it.
    pub reached_by: u32,
    pub highest_hash: u32,
}

/// Where a block of a directory is. With `large_dir`, a directory with holes passes the audit.
pub(super) fn place_of(runs: &DataRuns, logical: LogicalBlock) -> Result<BlockNo> {
    Ok(runs
        .block(logical)
        .ok_or(Uneditable::DirectoryHole(logical))?)
}

/// How many of `entries`, from the first on, fit `room`.
pub(crate) fn count_fitting(entries: &[Entry<'_>], room: usize) -> usize {
    let mut used = 0;
    for (count, entry) in entries.iter().enumerate() {
        used += entry.size();
        if used > room {
            return count;
        }
    }
    entries.len()
}

impl Editor {
    /// How much of a block is for entries.
    pub(crate) fn room(&self) -> usize {
        let tail = if self.layout().has(Features::METADATA_CSUM) {
            TAIL_SIZE
        } else {
            0
        };
        self.layout().block_len() - tail
    }

    /// A block in which the last of `entries` reaches to `end`.
    pub(super) fn pack(&self, entries: &[Entry<'_>], end: usize) -> Vec<u8> {
        let mut block = vec![0; self.layout().block_len()];
        dirent::write_unused(&mut block[..end]);
        let mut start = 0;
        for (position, entry) in entries.iter().enumerate() {
            let is_last = position + 1 == entries.len();
            let next = if is_last { end } else { start + entry.size() };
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

    /// Appends a leaf, whose entries are in the order of their hashes.
    pub(super) fn append_leaf(
        &self,
        draft: &mut DirectoryDraft,
        htree: &mut Htree,
        leaf: &[Entry<'_>],
        previous: Option<PreviousLeaf>,
    ) -> Result<()> {
        let child = draft.append(self.pack(leaf, self.room()));
        let Some(previous) = previous else {
            return Ok(());
        };
        let mut hash = leaf[0].hash;
        if hash == previous.highest_hash {
            hash |= CONTINUED;
        }
        let grow = || draft.append(vec![0; self.layout().block_len()]);
        htree.insert_after(
            previous.reached_by,
            Key { hash, child },
            self.layout(),
            grow,
        )
    }

    pub(crate) fn write_draft(
        &mut self,
        number: InodeNo,
        raw: &mut RawInode,
        draft: DirectoryDraft,
        runs: &DataRuns,
    ) -> Result<()> {
        let layout = self.layout().clone();
        let seed = self.disk.seed(number, raw);
        raw.set_size(layout.bytes_in(draft.length));
        for (logical, block) in draft.changed {
            let place = place_of(runs, logical)?;
            self.disk.plan.put(place, block);
            let is_node = draft
                .htree
                .as_ref()
                .is_some_and(|htree| htree.nodes.contains_key(&logical));
            if !is_node {
                // This only sets the checksum.
                self.disk
                    .update_directory_block(seed, place, None, |_| {})?;
            }
        }
        let Some(htree) = draft.htree else {
            return Ok(());
        };
        for &node in htree.nodes.keys() {
            let place = place_of(runs, node)?;
            let write = |block: &mut [u8]| htree.write(node, &layout, block);
            self.disk
                .update_directory_block(seed, place, Some(keys_at(node)), write)?;
        }
        Ok(())
    }
}
