//! Adds files to the root of MiniVSFS, and removes them.

use std::io;

use fsaudit_formats::minivsfs::{
    BLOCK_BYTES, BLOCK_SIZE, DIRECT_BLOCKS, ENTRY_BYTES, ROOT, RawEntry, RawInode,
};
use fsaudit_formats::rows::{EntryType, FileKind};
use fsaudit_formats::{BlockNo, Convert, InodeNo, Run, Unit, bitmap, load, minivsfs, store};
use fsaudit_tree::{Body, Node};
use zerocopy::FromZeros;

use super::editor::MiniEditor;
use crate::error::{Error, Result, Shortage, Unstorable};

/// A zero byte must follow in the field of 58.
pub const NAME_LIMIT: usize = 57;

fn first_clear(bits: &[u8], count: u64) -> Option<u64> {
    let bit = bitmap::find(bits, 0..count, false);
    (bit < count).then_some(bit)
}

fn blocks_of(raw: &RawInode) -> impl Iterator<Item = BlockNo> + '_ {
    let pointers = raw.direct.iter().filter(|pointer| **pointer != 0);
    pointers.map(|pointer| BlockNo(pointer.get().into()))
}

impl MiniEditor {
    pub fn add(&mut self, name: &[u8], node: &Node) -> Result<InodeNo> {
        self.add_file(name, node)
            .map_err(|error| error.about_file(name))
    }

    fn add_file(&mut self, name: &[u8], node: &Node) -> Result<InodeNo> {
        let Body::File(data) = node.body() else {
            return Err(Unstorable::MiniVsfsKind.into());
        };
        if name.len() > NAME_LIMIT {
            return Err(Unstorable::MiniVsfsName {
                length: name.len(),
                limit: NAME_LIMIT,
            }
            .into());
        }
        let limit = DIRECT_BLOCKS.to_u64() * BLOCK_BYTES;
        if data.size() > limit {
            return Err(Unstorable::MiniVsfsSize {
                size: data.size(),
                limit,
            }
            .into());
        }
        let mut fields = RawInode {
            mode: minivsfs::FILE_MODE.into(),
            links: 1.into(),
            size_bytes: data.size().into(),
            proj_id: self.inode(ROOT)?.proj_id,
            ..RawInode::new_zeroed()
        };
        for (pointer, from) in fields
            .direct
            .iter_mut()
            .zip((0..data.size()).step_by(BLOCK_SIZE))
        {
            let block = self.allocate_block()?;
            self.plan.data.fill(Run::one(block), data, from);
            pointer.set(block.0.to_u32());
        }
        let inode = self.create(fields)?;
        self.link(name, inode, FileKind::File)?;
        Ok(inode)
    }

    /// Removes the entry at `offset`.
    pub fn remove(&mut self, offset: u64, inode: InodeNo) -> Result<()> {
        self.update_entry(offset, |raw| raw.inode_no.set(0))?;
        self.update_root()?;
        let raw = self.inode(inode)?;
        if raw.links > 1 {
            self.update_inode(inode, |raw| raw.links -= 1)?;
            return Ok(());
        }
        for block in blocks_of(&raw) {
            self.mark_block(block, false)?;
            self.plan.overlay.forget(Run::one(block));
            self.plan.data.forget(Run::one(block));
        }
        self.slot(inode)?.fill(0);
        self.mark_inode(inode, false)?;
        self.freed = self.freed.union(&blocks_of(&raw).map(Run::one).collect());
        Ok(())
    }

    fn allocate_block(&mut self) -> Result<BlockNo> {
        let count = self.superblock.data_region_blocks.get();
        let bit = first_clear(self.data_bitmap()?, count)
            .ok_or(Error::NoSpace(Shortage::Blocks, None))?;
        let block = BlockNo(self.superblock.data_region_start.get() + bit);
        self.mark_block(block, true)?;
        Ok(block)
    }

    pub(super) fn create(&mut self, fields: RawInode) -> Result<InodeNo> {
        let count = self.superblock.inode_count.get();
        let bit = first_clear(self.inode_bitmap()?, count)
            .ok_or(Error::NoSpace(Shortage::Inodes, None))?;
        let inode = InodeNo::at(bit + 1);
        self.mark_inode(inode, true)?;
        let now = self.now.into();
        let stamped = RawInode {
            atime: now,
            mtime: now,
            ctime: now,
            ..fields
        };
        self.update_inode(inode, |raw| *raw = stamped)?;
        Ok(inode)
    }

    pub(super) fn link(&mut self, name: &[u8], inode: InodeNo, kind: FileKind) -> Result<()> {
        let used = self.occupancy()?;
        let index = match used.iter().position(|&is_used| !is_used) {
            Some(free) => free,
            None => {
                self.grow_root()?;
                used.len()
            }
        };
        self.update_entry(index.to_u64() * ENTRY_BYTES, |raw| {
            *raw = RawEntry::new_zeroed();
            raw.inode_no.set(inode.0);
            raw.entry_type = EntryType::from(kind).0;
            store(&mut raw.name, name);
        })?;
        Ok(self.update_root()?)
    }

    fn grow_root(&mut self) -> Result<()> {
        let slot = blocks_of(&self.inode(ROOT)?).count();
        if slot == DIRECT_BLOCKS {
            return Err(Error::NoSpace(Shortage::RootEntries, None));
        }
        let block = self.allocate_block()?;
        self.plan.overlay.put(block, vec![0; BLOCK_SIZE]);
        Ok(self.update_inode(ROOT, |root| root.direct[slot].set(block.0.to_u32()))?)
    }

    /// Whether each record of the root is in use.
    fn occupancy(&mut self) -> io::Result<Vec<bool>> {
        let bytes = blocks_of(&self.inode(ROOT)?).count().to_u64() * BLOCK_BYTES;
        let mut used = Vec::new();
        for offset in (0..bytes).step_by(size_of::<RawEntry>()) {
            let entry: RawEntry = load(self.record(offset)?);
            used.push(entry.inode_no != 0);
        }
        Ok(used)
    }

    fn update_root(&mut self) -> io::Result<()> {
        let used = self.occupancy()?;
        // Every entry, even `.` and `..`, is a link of the root.
        let links = used.iter().filter(|&&is_used| is_used).count();
        let records = used
            .iter()
            .rposition(|&is_used| is_used)
            .map_or(0, |last| last + 1);
        let now = self.now;
        self.update_inode(ROOT, |root| {
            root.links.set(links.to_u16());
            root.size_bytes.set(records.to_u64() * ENTRY_BYTES);
            root.mtime.set(now);
            root.ctime.set(now);
        })
    }
}
