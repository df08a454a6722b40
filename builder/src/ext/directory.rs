//! Makes directories.

use fsaudit_formats::ext::dirent::{EXT4_NAME_LEN, record_size};
use fsaudit_formats::ext::hash::NameHash;
use fsaudit_formats::ext::inode::{EXT4_LINK_MAX, RawInode};
use fsaudit_formats::name::Escaped;
use fsaudit_formats::rows::{EntryType, Features, FileKind, InodeFlags};
use fsaudit_formats::{DataRuns, InodeNo, LogicalBlock, Run};

use super::Editor;
use super::draft::{Draft, fill};
use super::index::Index;
use crate::error::Result;

#[derive(Clone, Copy)]
pub(super) struct Entry<'a> {
    pub name: &'a [u8],
    pub inode: InodeNo,
    pub entry_type: EntryType,
}

impl Editor {
    pub(super) fn entry<'a>(
        &self,
        name: &'a [u8],
        inode: InodeNo,
        kind: FileKind,
    ) -> Result<Entry<'a>> {
        if name.len() > EXT4_NAME_LEN || name.contains(&0) {
            refuse!(
                "the name '{}' is too long or holds a zero byte; the most is {EXT4_NAME_LEN} bytes, so choose another",
                Escaped(name)
            );
        }
        Ok(Entry {
            name,
            inode,
            entry_type: self.layout().entry_type(kind),
        })
    }

    pub(super) fn name_hash(&self, version: u8, raw: &RawInode) -> Option<NameHash> {
        NameHash::new(
            version,
            &self.ext,
            raw.flags().contains(InodeFlags::CASEFOLD),
        )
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
        let is_large = entries
            .iter()
            .map(|entry| record_size(entry.name.len()))
            .sum::<usize>()
            > room;
        match self
            .name_hash(self.ext.default_hash, raw)
            .filter(|_| is_large && self.layout().has(Features::DIR_INDEX))
        {
            Some(hash) => {
                draft.append(self.pack(
                    entries[..2].iter().copied(),
                    self.layout().block_size as usize,
                ));
                let mut hashed: Vec<_> = entries[2..]
                    .iter()
                    .map(|&entry| (hash.of(entry.name), entry))
                    .collect();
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
        let mut runs = DataRuns::default();
        self.allocate(Run::between(0, draft.length), &mut runs)?;
        self.map(number, raw, &runs)?;
        self.write_draft(number, raw, draft, &runs)
    }

    /// The link count of a directory that has so many links in fact.
    pub(super) fn directory_links(&self, raw: &RawInode, links: u64) -> Result<u16> {
        if links > EXT4_LINK_MAX.into()
            && !(self.layout().has(Features::DIR_NLINK) && raw.flags().contains(InodeFlags::INDEX))
        {
            refuse!(
                "a directory would have more than {EXT4_LINK_MAX} links, which needs dir_nlink and dir_index; use ext4"
            );
        }
        Ok(if links > EXT4_LINK_MAX.into() {
            1
        } else {
            links as u16
        })
    }
}
