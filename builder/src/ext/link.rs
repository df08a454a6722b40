//! Adds an entry to a directory that exists.

use fsaudit_formats::ext::dirent::{self, RawDirent, record_size};
use fsaudit_formats::ext::hash::NameHash;
use fsaudit_formats::ext::inode::RawInode;
use fsaudit_formats::raw::update;
use fsaudit_formats::rows::{EntryType, Features, FileKind, InodeFlags, InodeRows, NodeId};
use fsaudit_formats::{BlockNo, DataRuns, InodeNo, LogicalBlock, Run};

use super::Editor;
use super::directory::Entry;
use super::draft::{Draft, fill, place_of};
use super::index::Index;
use crate::error::Result;

impl Editor {
    pub(super) fn require_editable(&self, directory: &InodeRows) -> Result<RawInode> {
        let raw = self.disk.inode(directory.number)?;
        for (flag, feature) in [
            (InodeFlags::ENCRYPT, Features::ENCRYPT),
            (InodeFlags::INLINE_DATA, Features::INLINE_DATA),
        ] {
            if raw.flags().contains(flag) {
                refuse!(
                    "directory {} uses {feature}, which the editor cannot keep right; mount the image to change it",
                    directory.number
                );
            }
        }
        Ok(raw)
    }

    /// Adds an entry in the first gap that may take it, or else grows the directory.
    pub fn link(
        &mut self,
        directory: &InodeRows,
        name: &[u8],
        inode: InodeNo,
        kind: FileKind,
    ) -> Result<()> {
        let number = directory.number;
        let entry = self.entry(name, inode, kind)?;
        let mut raw = self.require_editable(directory)?;
        let mut runs = DataRuns::of(directory, self.layout());
        let length = runs.end().0;
        let mut draft = Draft {
            length,
            ..Draft::default()
        };
        let hashed = Index::of(directory)
            .and_then(|index| Some((self.name_hash(index.hash_version, &raw)?, index)));
        let candidates: Vec<_> = match &hashed {
            Some((hash, index)) => vec![index.leaf_for(hash.of(name))],
            None => runs.blocks().map(|(logical, _)| logical).collect(),
        };
        for &logical in &candidates {
            let mut block = self.disk.plan.read(place_of(&runs, logical)?)?;
            if self.fit(&mut block, entry) {
                draft.changed.insert(logical, block);
                break;
            }
        }
        match hashed {
            _ if !draft.changed.is_empty() => {}
            Some((hash, index)) => self.split(
                &mut draft,
                index,
                hash,
                place_of(&runs, candidates[0])?,
                entry,
            )?,
            None => drop(draft.append(self.pack([entry].into_iter(), self.room()))),
        }
        self.grow(
            directory,
            &mut raw,
            Run::between(length, draft.length),
            &mut runs,
        )?;
        self.write_draft(number, &mut raw, draft, &runs)?;
        if kind == FileKind::Directory && raw.i_links_count != 1 {
            raw.i_links_count = self
                .directory_links(&raw, u64::from(raw.i_links_count.get()) + 1)?
                .into();
        }
        self.touch(&mut raw, true);
        Ok(self.disk.update_inode(number, |old| *old = raw)?)
    }

    /// Puts `entry` in the first slack or unused record that is large enough.
    fn fit(&self, block: &mut [u8], entry: Entry<'_>) -> bool {
        let mut records = dirent::records(&block[..self.room()], block.len()).flatten();
        let gap = records
            .find(|record| record.bytes.len() - record.used() >= record_size(entry.name.len()));
        let Some((start, used, length)) =
            gap.map(|record| (record.offset, record.used(), record.bytes.len()))
        else {
            return false;
        };
        drop(records);
        update(&mut block[start..], |raw: &mut RawDirent| {
            raw.set_length(used)
        });
        dirent::write(
            &mut block[start + used..start + length],
            entry.inode,
            entry.name,
            entry.entry_type,
        );
        true
    }

    /// Moves the upper half of a full leaf to a new one.
    fn split(
        &self,
        draft: &mut Draft,
        mut index: Index,
        hash: NameHash,
        place: BlockNo,
        entry: Entry<'_>,
    ) -> Result<()> {
        let (block, way) = (self.disk.plan.read(place)?, hash.of(entry.name));
        let records = dirent::records(&block, block.len())
            .flatten()
            .filter(|record| record.raw.inode != 0);
        let old = records.map(|record| Entry {
            name: record.name(),
            inode: InodeNo(record.raw.inode.get()),
            entry_type: EntryType(record.raw.file_type),
        });
        let mut hashed: Vec<_> = old
            .chain([entry])
            .map(|entry| (hash.of(entry.name), entry))
            .collect();
        hashed.sort_by_key(|(hash, _)| *hash);
        let size = |(_, entry): &(u32, Entry<'_>)| record_size(entry.name.len());
        let total: usize = hashed.iter().map(size).sum();
        // If only scattered gaps were in the way, packing the leaf again is enough.
        let kept = fill(
            &hashed,
            if total <= self.room() {
                total
            } else {
                total / 2
            },
            size,
        )
        .next()
        .map_or(0, <[_]>::len);
        let (lower, upper) = hashed.split_at(kept);
        draft.changed.insert(
            index.leaf_for(way),
            self.pack(lower.iter().map(|(_, entry)| *entry), self.room()),
        );
        if !upper.is_empty() {
            self.append_leaf(draft, &mut index, upper, Some((way, lower[kept - 1].0)))?;
            draft.index = Some(index);
        }
        Ok(())
    }

    fn grow(
        &mut self,
        directory: &InodeRows,
        raw: &mut RawInode,
        logical: Run<LogicalBlock>,
        runs: &mut DataRuns,
    ) -> Result<()> {
        let mut added = logical.len() as i64;
        if !raw.flags().contains(InodeFlags::EXTENTS) {
            for logical in logical.iter() {
                let (block, made) =
                    self.set_pointer(raw, logical, |editor| editor.blocks.take_one())?;
                runs.push(logical, Run::one(block));
                added += made as i64;
            }
        } else if !logical.is_empty() {
            self.allocate(logical, runs)?;
            for node in directory
                .extent_nodes
                .iter()
                .filter(|node| node.node != NodeId(0))
            {
                self.release(Run::one(node.block));
                added -= 1;
            }
            added += self.write_extents(directory.number, raw, runs)? as i64;
        }
        self.charge(raw, added)
    }
}
