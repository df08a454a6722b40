//! Reads a directory's entries and its hash tree.

use fsaudit_formats::ext::dirent::{self, HEADER_SIZE, Record};
use fsaudit_formats::ext::htree::{self, RawCountLimit, RawKey, RawRootInfo};
use fsaudit_formats::raw::load;
use fsaudit_formats::rows::{
    Dirent, EntryType, Features, FileKind, Hex, HtreeKey, HtreeNode, HtreeRoot, Inode, InodeFlags,
    Part, ReadError, Unreadable,
};
use fsaudit_formats::{DataRuns, EntryTarget, LogicalBlock};
use zerocopy::little_endian::U32;

use super::gather::Gatherer;

const BYTES_PER_READ: u64 = 128 << 10;
/// After so many bad blocks, a directory is plainly mapped onto something else.
const GIVE_UP_AFTER: usize = 256;

impl Gatherer<'_> {
    #[inline(never)]
    pub fn read_directory(&mut self, flags: InodeFlags) -> Result<(), ReadError> {
        let mut buffer = std::mem::take(self.buffer);
        let result = self.read_directory_blocks(flags, &mut buffer);
        *self.buffer = buffer;
        self.rows.sort();
        result
    }

    fn read_directory_blocks(
        &mut self,
        flags: InodeFlags,
        buffer: &mut Vec<u8>,
    ) -> Result<(), ReadError> {
        let (disk, size) = (self.disk, self.disk.layout.block_bytes());
        let mut room = disk.present_blocks;
        for (start, blocks) in DataRuns::of(self.rows, &disk.layout).runs() {
            for done in (0..blocks.len()).step_by((BYTES_PER_READ / size) as usize) {
                let (logical, wanted) = (
                    start + done,
                    (blocks.len() - done).min(BYTES_PER_READ / size),
                );
                if self.rows.unreadable.len() >= GIVE_UP_AFTER || room < wanted {
                    self.cannot_read(
                        logical.0 * size,
                        "too much before it is malformed, so the rest is not read",
                    );
                    return Ok(());
                }
                room -= wanted;
                self.charge(wanted * size)?;
                if !self.rows.entries.is_empty() {
                    disk.device
                        .may_hold(size_of_val(&self.rows.entries[..]) as u64)?;
                }
                let bytes = disk.read(blocks.first() + done, wanted, buffer)?;
                for (logical, block) in (logical.0..).zip(bytes.chunks(size as usize)) {
                    self.read_block(LogicalBlock(logical), block, flags);
                }
                if (bytes.len() as u64) < wanted * size {
                    self.cannot_read(
                        logical.0 * size + bytes.len() as u64,
                        Unreadable::PAST_THE_END,
                    );
                    break;
                }
            }
        }
        Ok(())
    }

    fn cannot_read(&mut self, offset: u64, cause: impl ToString) {
        self.rows
            .unreadable
            .push(Unreadable::new(Part::Directory, offset, cause));
    }

    fn read_block(&mut self, logical: LogicalBlock, block: &[u8], flags: InodeFlags) {
        let start = logical.0 * block.len() as u64;
        let is_indexed =
            flags.contains(InodeFlags::INDEX) && self.disk.layout.has(Features::DIR_INDEX);
        let keys_at = match is_indexed {
            true if logical.0 == 0 => self.read_index_root(block),
            true if htree::is_node(&self.disk.layout, logical, block) => Some(htree::NODE_KEYS_AT),
            _ => None,
        };
        if let Some(keys_at) = keys_at {
            self.read_index_node(logical, block, keys_at);
        }
        let tail = self
            .seed
            .filter(|_| keys_at.is_none())
            .map(|seed| dirent::checksum(seed, block));
        let area = if let Some(Some(_)) = tail {
            &block[..block.len() - dirent::TAIL_SIZE]
        } else {
            block
        };
        let is_well_formed = self.read_records(area, start, flags);
        match tail {
            Some(Some(sum)) => self.verify(Part::Directory, start, block, sum),
            Some(None) if is_well_formed => {
                self.rows.unreadable.push(Unreadable::new(
                    Part::DirectoryTail,
                    start,
                    "the block has no such record",
                ));
            }
            _ => {}
        }
    }

    /// Says where the keys start, if the header can be believed.
    fn read_index_root(&mut self, block: &[u8]) -> Option<usize> {
        let info: RawRootInfo = load(&block[htree::INFO_AT..]);
        self.rows.htree = Some(HtreeRoot {
            reserved: Hex(info.reserved_zero.get()),
            hash_version: info.hash_version,
            info_length: info.info_length,
            levels: info.indirect_levels,
            flags: Hex(info.unused_flags.into()),
        });
        (info.reserved_zero == 0 && usize::from(info.info_length) == size_of::<RawRootInfo>())
            .then_some(htree::ROOT_KEYS_AT)
    }

    fn read_index_node(&mut self, node: LogicalBlock, block: &[u8], keys_at: usize) {
        let stated: RawCountLimit = load(&block[keys_at..]);
        self.rows.htree_nodes.push(HtreeNode {
            node,
            limit: stated.limit.get(),
            count: stated.count.get(),
        });
        let keys = block[keys_at..]
            .chunks_exact(htree::KEY_SIZE)
            .map(load::<RawKey>);
        for (slot, key) in (0..stated.count.min(stated.limit).get()).zip(keys) {
            let hash = if slot == 0 { 0 } else { key.hash.get() };
            let child = key.block.get() & htree::BLOCK_MASK;
            self.rows.htree_keys.push(HtreeKey {
                node,
                slot,
                hash: Hex(hash),
                child: LogicalBlock(child.into()),
            });
        }
        if let Some(sum) = self
            .seed
            .and_then(|seed| htree::checksum(seed, block, keys_at))
        {
            self.verify(Part::Htree, node.0 * block.len() as u64, block, sum);
        }
    }

    /// Says whether all records were well formed.
    fn read_records(&mut self, area: &[u8], start: u64, flags: InodeFlags) -> bool {
        let stores_hashes = flags.contains(InodeFlags::ENCRYPT | InodeFlags::CASEFOLD);
        for record in dirent::records(area, self.disk.block_size()) {
            match record {
                Ok(record) if record.raw.inode == 0 => {}
                Ok(record) => self.add_entry(&record, start, stores_hashes),
                Err(dirent::Malformed { offset, fault }) => {
                    self.cannot_read(start + offset as u64, fault);
                    return false;
                }
            }
        }
        true
    }

    #[inline]
    fn add_entry(&mut self, record: &Record<'_>, start: u64, stores_hashes: bool) {
        let name = record.name();
        let is_dot = dirent::is_dot(name);
        let entry = Dirent {
            offset: start + record.offset as u64,
            target: EntryTarget(record.raw.inode.get().into()),
            record_length: record.bytes.len() as u32,
            name_length: name.len() as u16,
            name: self.rows.keep(name),
            entry_type: EntryType(record.raw.file_type),
            unterminated: is_dot && record.bytes[HEADER_SIZE + name.len()] != 0,
            hash: Hex(if stores_hashes && !is_dot {
                load::<U32>(&record.bytes[record.used()..]).get()
            } else {
                0
            }),
        };
        self.rows.entries.push(entry);
    }

    /// The content starts with the parent's number, and its two parts have separate chains of records.
    pub fn read_inline_directory(&mut self, content: &[u8], flags: InodeFlags) {
        let entry_type = self.disk.layout.entry_type(FileKind::Directory);
        let parent = EntryTarget(load::<U32>(content).get().into());
        for (offset, name, target) in [(0, &b"."[..], self.rows.number.into()), (12, b"..", parent)]
        {
            let (name_length, name) = (name.len() as u16, self.rows.keep(name));
            self.rows.entries.push(Dirent {
                offset,
                target,
                record_length: 12,
                name_length,
                name,
                entry_type,
                ..Dirent::default()
            });
        }
        let (words, attribute) = content[4..].split_at(Inode::POINTER_BYTES as usize - 4);
        self.read_records(words, 24, flags);
        self.read_records(attribute, 24 + words.len() as u64, flags);
    }
}
