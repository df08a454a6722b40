//! Makes directories, and adds entries to them.

use std::collections::BTreeMap;

use fsaudit_dumper::data_runs;
use fsaudit_formats::ext::dirent::{self, NAME_LIMIT, RawDirent, TAIL_SIZE, record_size};
use fsaudit_formats::ext::hash::NameHash;
use fsaudit_formats::ext::inode::{LINK_LIMIT, RawInode};
use fsaudit_formats::ext::update;
use fsaudit_formats::name::Escaped;
use fsaudit_formats::rows::{EntryType, Features, FileKind, InodeFlags, InodeRows, NodeId};
use fsaudit_formats::{BlockNo, InodeNo, LogicalBlock, Run};

use super::Editor;
use super::index::{Index, keys_at};
use super::mapping::Runs;
use crate::error::Result;

#[derive(Clone, Copy)]
pub(super) struct Entry<'a> {
    pub name: &'a [u8],
    pub inode: InodeNo,
    pub entry_type: EntryType,
}

/// A directory's changed and new blocks, before they have checksums and places.
#[derive(Default)]
struct Draft {
    changed: BTreeMap<LogicalBlock, Vec<u8>>,
    length: u64,
    index: Option<Index>,
}

impl Draft {
    fn append(&mut self, block: Vec<u8>) -> LogicalBlock {
        self.changed.insert(LogicalBlock(self.length), block);
        self.length += 1;
        LogicalBlock(self.length - 1)
    }
}

pub(crate) fn place_of(runs: &Runs, logical: LogicalBlock) -> BlockNo {
    let (start, blocks) = runs[runs.partition_point(|(start, _)| *start <= logical) - 1];
    blocks.first() + (logical.0 - start.0)
}

/// Splits `items` into the longest stretches whose sizes fit `room`.
fn fill<T>(mut items: &[T], room: usize, size: impl Fn(&T) -> usize) -> impl Iterator<Item = &[T]> {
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
    pub(super) fn entry<'a>(&self, name: &'a [u8], inode: InodeNo, kind: FileKind) -> Result<Entry<'a>> {
        if name.len() > NAME_LIMIT || name.contains(&0) {
            refuse!(
                "the name '{}' is too long or holds a zero byte; the most is {NAME_LIMIT} bytes, so choose another",
                Escaped(name)
            );
        }
        Ok(Entry {
            name,
            inode,
            entry_type: if self.layout().has(Features::FILETYPE) { kind.into() } else { EntryType::UNKNOWN },
        })
    }

    /// How much of a block is for entries.
    pub(super) fn room(&self) -> usize {
        self.layout().block_size as usize
            - if self.layout().has(Features::METADATA_CSUM) { TAIL_SIZE } else { 0 }
    }

    /// A block in which the last of `entries` reaches to `end`.
    fn pack<'a>(&self, entries: impl ExactSizeIterator<Item = Entry<'a>>, end: usize) -> Vec<u8> {
        let mut block = vec![0; self.layout().block_size as usize];
        dirent::write_unused(&mut block[..end]);
        let (count, mut start) = (entries.len(), 0);
        for (position, entry) in entries.enumerate() {
            let next = if position + 1 == count { end } else { start + record_size(entry.name.len()) };
            dirent::write(&mut block[start..next], entry.inode, entry.name, entry.entry_type);
            start = next;
        }
        block
    }

    fn name_hash(&self, version: u8, raw: &RawInode) -> Option<NameHash> {
        NameHash::new(version, &self.ext, raw.flags().contains(InodeFlags::CASEFOLD))
    }

    /// Gives a new directory its blocks. `entries` start with `.` and `..`.
    pub(super) fn fill_directory(
        &mut self,
        number: InodeNo,
        raw: &mut RawInode,
        entries: &[Entry<'_>],
        fewest_blocks: u64,
    ) -> Result<()> {
        let (mut draft, room) = (Draft::default(), self.room());
        let is_large = entries.iter().map(|entry| record_size(entry.name.len())).sum::<usize>() > room;
        match self
            .name_hash(self.ext.default_hash, raw)
            .filter(|_| is_large && self.layout().has(Features::DIR_INDEX))
        {
            Some(hash) => {
                draft.append(self.pack(entries[..2].iter().copied(), self.layout().block_size as usize));
                let mut hashed: Vec<_> =
                    entries[2..].iter().map(|&entry| (hash.of(entry.name), entry)).collect();
                hashed.sort_by_key(|(hash, _)| *hash);
                let mut index = Index::new(self.ext.default_hash, LogicalBlock(1));
                let mut previous = None;
                for leaf in fill(&hashed, room, |(_, entry)| record_size(entry.name.len())) {
                    self.append_leaf(
                        &mut draft,
                        &mut index,
                        leaf,
                        previous.map(|previous| (u32::MAX, previous)),
                    )?;
                    previous = leaf.last().map(|(hash, _)| *hash);
                }
                raw.set_flag(InodeFlags::INDEX, true);
                draft.index = Some(index);
            }
            None => {
                for entries in fill(entries, room, |entry| record_size(entry.name.len())) {
                    draft.append(self.pack(entries.iter().copied(), room));
                }
                while draft.length < fewest_blocks {
                    draft.append(self.pack(std::iter::empty(), room));
                }
            }
        }
        let mut runs = Runs::new();
        self.allocate(Run::between(0, draft.length), &mut runs)?;
        self.map(number, raw, &runs)?;
        self.write_draft(number, raw, draft, &runs)
    }

    /// Appends a leaf. `after` has a hash that leads to the leaf before it, and that leaf's highest hash.
    fn append_leaf(
        &self,
        draft: &mut Draft,
        index: &mut Index,
        leaf: &[(u32, Entry<'_>)],
        after: Option<(u32, u32)>,
    ) -> Result<()> {
        let block = draft.append(self.pack(leaf.iter().map(|(_, entry)| *entry), self.room()));
        let Some((way, highest)) = after else { return Ok(()) };
        let key = (leaf[0].0 | u32::from(leaf[0].0 == highest), block);
        index.insert_after(way, key, self.layout(), || {
            draft.append(vec![0; self.layout().block_size as usize])
        })
    }

    fn write_draft(&mut self, number: InodeNo, raw: &mut RawInode, draft: Draft, runs: &Runs) -> Result<()> {
        let (layout, seed) = (self.layout().clone(), self.disk.seed(number, raw));
        raw.set_size(draft.length * layout.block_bytes());
        for (logical, block) in draft.changed {
            self.disk.plan.put(place_of(runs, logical), block);
            if !draft.index.as_ref().is_some_and(|index| index.nodes.contains_key(&logical)) {
                self.disk.update_directory_block(seed, place_of(runs, logical), None, |_| {})?;
            }
        }
        for (index, &node) in
            draft.index.iter().flat_map(|index| index.nodes.keys().map(move |node| (index, node)))
        {
            self.disk.update_directory_block(seed, place_of(runs, node), Some(keys_at(node)), |block| {
                index.write(node, &layout, block)
            })?;
        }
        Ok(())
    }

    pub(super) fn require_editable(&self, directory: &InodeRows) -> Result<RawInode> {
        let raw = self.disk.inode(directory.number)?;
        for (flag, feature) in
            [(InodeFlags::ENCRYPT, Features::ENCRYPT), (InodeFlags::INLINE_DATA, Features::INLINE_DATA)]
        {
            if raw.flags().contains(flag) {
                refuse!(
                    "directory {} uses {feature}, which the editor cannot keep right; mount the image to change it",
                    directory.number
                );
            }
        }
        Ok(raw)
    }

    /// The link count of a directory that has so many links in fact.
    pub(super) fn directory_links(&self, raw: &RawInode, links: u64) -> Result<u16> {
        if links > LINK_LIMIT.into()
            && !(self.layout().has(Features::DIR_NLINK) && raw.flags().contains(InodeFlags::INDEX))
        {
            refuse!(
                "a directory would have more than {LINK_LIMIT} links, which needs dir_nlink and dir_index; use ext4"
            );
        }
        Ok(if links > LINK_LIMIT.into() { 1 } else { links as u16 })
    }

    /// Adds an entry in the first gap that may take it, or else grows the directory.
    pub fn link(&mut self, directory: &InodeRows, name: &[u8], inode: InodeNo, kind: FileKind) -> Result<()> {
        let (number, entry, mut raw) =
            (directory.number, self.entry(name, inode, kind)?, self.require_editable(directory)?);
        let mut runs = data_runs(directory, self.layout());
        let length = runs.last().map_or(0, |(start, blocks)| start.0 + blocks.len());
        let mut draft = Draft { length, ..Draft::default() };
        let hashed =
            Index::of(directory).and_then(|index| Some((self.name_hash(index.hash_version, &raw)?, index)));
        let candidates: Vec<_> = match &hashed {
            Some((hash, index)) => vec![index.leaf_for(hash.of(name))],
            None => runs.iter().flat_map(|(start, blocks)| Run::new(*start, blocks.len()).iter()).collect(),
        };
        for &logical in &candidates {
            let mut block = self.disk.plan.read(place_of(&runs, logical))?;
            if self.fit(&mut block, entry) {
                draft.changed.insert(logical, block);
                break;
            }
        }
        match hashed {
            _ if !draft.changed.is_empty() => {}
            Some((hash, index)) => {
                self.split(&mut draft, index, hash, place_of(&runs, candidates[0]), entry)?
            }
            None => drop(draft.append(self.pack([entry].into_iter(), self.room()))),
        }
        self.grow(directory, &mut raw, Run::between(length, draft.length), &mut runs)?;
        self.write_draft(number, &mut raw, draft, &runs)?;
        if kind == FileKind::Directory && raw.i_links_count != 1 {
            raw.i_links_count = self.directory_links(&raw, u64::from(raw.i_links_count.get()) + 1)?.into();
        }
        self.touch(&mut raw, true);
        Ok(self.disk.update_inode(number, |old| *old = raw)?)
    }

    /// Puts `entry` in the first slack or unused record that is large enough.
    fn fit(&self, block: &mut [u8], entry: Entry<'_>) -> bool {
        let mut records = dirent::records(&block[..self.room()], block.len()).flatten();
        let gap = records.find(|record| record.bytes.len() - record.used() >= record_size(entry.name.len()));
        let Some((start, used, length)) =
            gap.map(|record| (record.offset, record.used(), record.bytes.len()))
        else {
            return false;
        };
        drop(records);
        update(&mut block[start..], |raw: &mut RawDirent| raw.set_length(used));
        dirent::write(&mut block[start + used..start + length], entry.inode, entry.name, entry.entry_type);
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
        let records = dirent::records(&block, block.len()).flatten().filter(|record| record.raw.inode != 0);
        let old = records.map(|record| Entry {
            name: record.name(),
            inode: InodeNo(record.raw.inode.get()),
            entry_type: EntryType(record.raw.file_type),
        });
        let mut hashed: Vec<_> = old.chain([entry]).map(|entry| (hash.of(entry.name), entry)).collect();
        hashed.sort_by_key(|(hash, _)| *hash);
        let size = |(_, entry): &(u32, Entry<'_>)| record_size(entry.name.len());
        let total: usize = hashed.iter().map(size).sum();
        // If only scattered gaps were in the way, packing the leaf again is enough.
        let kept = fill(&hashed, if total <= self.room() { total } else { total / 2 }, size)
            .next()
            .map_or(0, <[_]>::len);
        let (lower, upper) = hashed.split_at(kept);
        draft
            .changed
            .insert(index.leaf_for(way), self.pack(lower.iter().map(|(_, entry)| *entry), self.room()));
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
        runs: &mut Runs,
    ) -> Result<()> {
        let mut added = logical.len() as i64;
        if !raw.flags().contains(InodeFlags::EXTENTS) {
            for logical in logical.iter() {
                let (block, made) = self.set_pointer(raw, logical, |editor| editor.blocks.take_one())?;
                runs.push((logical, Run::one(block)));
                added += made as i64;
            }
        } else if !logical.is_empty() {
            self.allocate(logical, runs)?;
            for node in directory.extent_nodes.iter().filter(|node| node.node != NodeId(0)) {
                self.release(Run::one(node.block));
                added -= 1;
            }
            added += self.write_extents(directory.number, raw, runs)? as i64;
        }
        self.charge(raw, added)
    }
}
