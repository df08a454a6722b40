//! Adds an entry to a directory that exists.

use fsaudit_base::convert::Convert;
use fsaudit_formats::ext::dirent::{self, RawDirent};
use fsaudit_formats::ext::hash::NameHash;
use fsaudit_formats::ext::inode::RawInode;
use fsaudit_formats::raw::update;
use fsaudit_formats::rows::{EntryType, Features, FileKind, InodeFlags, InodeRows, NodeId};
use fsaudit_formats::{DataRuns, InodeNo, LogicalBlock, Run};

use super::directory::{UNCOUNTED_LINKS, sort_by_hash};
use super::draft::{DirectoryDraft, Entry, PreviousLeaf, count_fitting, place_of};
use super::editor::Editor;
use super::htree::Htree;
use crate::edit::Place;
use crate::error::{Result, Uneditable};

impl Editor {
    pub(super) fn require_editable(&self, directory: &InodeRows) -> Result<RawInode> {
        let inode = directory.number;
        let raw = self.disk.inode(inode)?;
        if raw.flags().contains(InodeFlags::ENCRYPT) {
            return Err(Uneditable::InodeFeature {
                inode,
                feature: Features::ENCRYPT,
            }
            .into());
        }
        Ok(raw)
    }

    /// Adds an entry in the first gap that may take it, or else grows the directory.
    pub fn link(&mut self, place: &Place<'_>, inode: InodeNo, kind: FileKind) -> Result<()> {
        let directory = &place.directory;
        let entry = self.entry(place.name, inode, kind)?;
        let mut raw = self.require_editable(directory)?;
        if raw.flags().contains(InodeFlags::INLINE_DATA) {
            self.unfold(directory, &mut raw, entry)?;
        } else {
            self.add_to_blocks(directory, &mut raw, entry)?;
        }
        if kind == FileKind::Directory && raw.i_links_count != UNCOUNTED_LINKS {
            let links = u64::from(raw.i_links_count.get()) + 1;
            raw.i_links_count = self.directory_links(&raw, links)?.into();
        }
        self.mark_modified(&mut raw);
        Ok(self.disk.update_inode(directory.number, |old| *old = raw)?)
    }

    fn add_to_blocks(
        &mut self,
        directory: &InodeRows,
        raw: &mut RawInode,
        entry: Entry<'_>,
    ) -> Result<()> {
        let mut runs = DataRuns::of(directory, self.layout());
        let old_length = runs.end().0;
        let mut draft = DirectoryDraft {
            length: old_length,
            ..DirectoryDraft::default()
        };
        if let Some(htree) = Htree::of(directory)
            && let Some(hash) = self.name_hash(htree.hash_version, raw)
        {
            self.add_indexed(&mut draft, &runs, htree, &hash, entry)?;
        } else {
            self.add_linear(&mut draft, &runs, entry)?;
        }
        self.grow(
            directory,
            raw,
            Run::between(old_length, draft.length),
            &mut runs,
        )?;
        self.write_draft(directory.number, raw, draft, &runs)
    }

    fn add_linear(
        &self,
        draft: &mut DirectoryDraft,
        runs: &DataRuns,
        entry: Entry<'_>,
    ) -> Result<()> {
        for (logical, place) in runs.blocks() {
            let block = self.disk.plan.read(place)?;
            if let Some(changed) = self.with_entry(&block, entry) {
                draft.changed.insert(logical, changed);
                return Ok(());
            }
        }
        draft.append(self.pack(&[entry], self.room()));
        Ok(())
    }

    fn add_indexed(
        &self,
        draft: &mut DirectoryDraft,
        runs: &DataRuns,
        mut htree: Htree,
        hash: &NameHash,
        entry: Entry<'_>,
    ) -> Result<()> {
        let reached_by = hash.of(entry.name);
        let leaf = htree.leaf_for(reached_by);
        let block = self.disk.plan.read(place_of(runs, leaf)?)?;
        if let Some(changed) = self.with_entry(&block, entry) {
            draft.changed.insert(leaf, changed);
            return Ok(());
        }

        let mut entries = entries_in(&block);
        entries.push(entry);
        sort_by_hash(&mut entries, hash);
        let total: usize = entries.iter().map(Entry::size).sum();
        // If only scattered gaps were in the way, packing the leaf again is enough. Otherwise its
        // upper half moves to a new one.
        let kept_bytes = if total <= self.room() {
            total
        } else {
            total / 2
        };
        let (lower, upper) = entries.split_at(count_fitting(&entries, kept_bytes));
        draft.changed.insert(leaf, self.pack(lower, self.room()));
        if !upper.is_empty() {
            let highest_hash = lower[lower.len() - 1].hash;
            let previous = PreviousLeaf {
                reached_by,
                highest_hash,
            };
            self.append_leaf(draft, &mut htree, upper, Some(previous))?;
            draft.htree = Some(htree);
        }
        Ok(())
    }

    /// `block` with `entry` in the first slack or unused record that is large enough.
    fn with_entry(&self, block: &[u8], entry: Entry<'_>) -> Option<Vec<u8>> {
        let mut records = dirent::records(&block[..self.room()], block.len()).flatten();
        let record = records.find(|record| record.bytes.len() - record.used() >= entry.size())?;
        let mut changed = block.to_vec();
        let bytes = &mut changed[record.offset..][..record.bytes.len()];
        update(bytes, |raw: &mut RawDirent| raw.set_length(record.used()));
        dirent::write(
            &mut bytes[record.used()..],
            entry.inode,
            entry.name,
            entry.entry_type,
        );
        Some(changed)
    }

    /// Allocates and maps the blocks by which a directory has grown.
    fn grow(
        &mut self,
        directory: &InodeRows,
        raw: &mut RawInode,
        added: Run<LogicalBlock>,
        runs: &mut DataRuns,
    ) -> Result<()> {
        let mut change = added.len().to_i64();
        if !raw.flags().contains(InodeFlags::EXTENTS) {
            for logical in added.iter() {
                let branch = self.make_branch(raw, logical)?;
                let block = self.blocks.take_one()?;
                self.set_pointer(raw, branch.pointer, block)?;
                runs.push(logical, Run::one(block));
                change += branch.new_blocks.to_i64();
            }
        } else if !added.is_empty() {
            self.allocate(added, runs)?;
            // The tree is built afresh.
            for node in directory
                .extent_nodes
                .iter()
                .filter(|node| node.node != NodeId::ROOT)
            {
                self.release(Run::one(node.block));
                change -= 1;
            }
            change += self.write_extents(directory.number, raw, runs)?.to_i64();
        }
        self.add_sectors(raw, change)
    }
}

fn entries_in(block: &[u8]) -> Vec<Entry<'_>> {
    let records = dirent::records(block, block.len()).flatten();
    let in_use = records.filter(|record| record.raw.inode != 0);
    let entries = in_use.map(|record| Entry {
        name: record.name(),
        inode: InodeNo(record.raw.inode.get()),
        entry_type: EntryType(record.raw.file_type),
        hash: 0,
    });
    entries.collect()
}
