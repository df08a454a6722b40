//! Changes MiniVSFS in a plan: single structures, whose checksums stay right, and the files in the
//! root.

use std::io;
use std::sync::Arc;

use fsaudit_formats::minivsfs::{
    BLOCK_BYTES, BLOCK_SIZE, DIRECT_BLOCKS, ENTRY_BYTES, INODE_BYTES, ROOT, RawEntry, RawInode,
    RawSuperblock,
};
use fsaudit_formats::rows::{EntryType, FileKind};
use fsaudit_formats::{
    BlockNo, Convert, InodeNo, Overlay, Run, Unit, bitmap, load, minivsfs, store, update,
};
use fsaudit_tree::{Body, Node};
use zerocopy::FromZeros;

use crate::error::{Result, Shortage, Unstorable, refuse_if};
use crate::plan::{Finished, Turnover};
use crate::{Clock, Original, Plan};

const SUPERBLOCK: BlockNo = BlockNo(0);

/// A zero byte must follow in the field of 58.
pub const NAME_LIMIT: usize = 57;

pub struct MiniEditor {
    pub plan: Plan,
    pub superblock: RawSuperblock,
    blocks: Turnover<BlockNo>,
    pub(super) now: u64,
}

fn first_clear(bits: &[u8], count: u64) -> Option<u64> {
    let bit = bitmap::find(bits, 0..count, false);
    (bit < count).then_some(bit)
}

fn blocks_of(raw: &RawInode) -> impl Iterator<Item = BlockNo> + '_ {
    let pointers = raw.direct.iter().filter(|pointer| **pointer != 0);
    pointers.map(|pointer| BlockNo(pointer.get().into()))
}

impl MiniEditor {
    pub fn open(original: &Original) -> Result<Self> {
        let overlay = Overlay::new(Arc::clone(&original.device), BLOCK_BYTES.to_u32());
        let superblock = load(&overlay.read(SUPERBLOCK)?);
        Ok(Self::new(overlay.into(), superblock, Clock::read()?))
    }

    pub fn new(plan: Plan, superblock: RawSuperblock, clock: Clock) -> Self {
        Self {
            plan,
            superblock,
            blocks: Turnover::default(),
            now: clock.seconds().into(),
        }
    }

    pub fn inode_bitmap(&mut self) -> io::Result<&mut [u8]> {
        let start = BlockNo(self.superblock.inode_bitmap_start.get());
        self.plan.overlay.block(start)
    }

    pub fn data_bitmap(&mut self) -> io::Result<&mut [u8]> {
        let start = BlockNo(self.superblock.data_bitmap_start.get());
        self.plan.overlay.block(start)
    }

    pub fn mark_inode(&mut self, inode: InodeNo, is_used: bool) -> io::Result<()> {
        bitmap::set(self.inode_bitmap()?, inode.index() - 1, is_used);
        Ok(())
    }

    pub fn mark_block(&mut self, block: BlockNo, is_used: bool) -> io::Result<()> {
        let bit = block.0 - self.superblock.data_region_start.get();
        bitmap::set(self.data_bitmap()?, bit, is_used);
        Ok(())
    }

    pub fn slot(&mut self, inode: InodeNo) -> io::Result<&mut [u8]> {
        let table = self.superblock.inode_table_start.get() * BLOCK_BYTES;
        let offset = table + (inode.index() - 1) * INODE_BYTES;
        self.plan.overlay.bytes(offset, size_of::<RawInode>())
    }

    pub fn inode(&mut self, inode: InodeNo) -> io::Result<RawInode> {
        Ok(load(self.slot(inode)?))
    }

    pub fn update_inode(
        &mut self,
        inode: InodeNo,
        change: impl FnOnce(&mut RawInode),
    ) -> io::Result<()> {
        update(self.slot(inode)?, |raw: &mut RawInode| {
            change(raw);
            raw.inode_crc.set(raw.computed_checksum().into());
        });
        Ok(())
    }

    /// The record at `offset` in the root.
    pub fn record(&mut self, offset: u64) -> io::Result<&mut [u8]> {
        let pointer = self.inode(ROOT)?.direct[(offset / BLOCK_BYTES).to_usize()];
        let place = u64::from(pointer.get()) * BLOCK_BYTES + offset % BLOCK_BYTES;
        self.plan.overlay.bytes(place, size_of::<RawEntry>())
    }

    pub fn update_entry(
        &mut self,
        offset: u64,
        change: impl FnOnce(&mut RawEntry),
    ) -> io::Result<()> {
        update(self.record(offset)?, |raw: &mut RawEntry| {
            change(raw);
            raw.checksum = raw.computed_checksum();
        });
        Ok(())
    }

    pub fn write_superblock(&mut self) -> io::Result<()> {
        let block = self.plan.overlay.block(SUPERBLOCK)?;
        // The checksum is of the block with the new fields in it.
        store(block, &self.superblock);
        self.superblock.checksum = minivsfs::superblock_checksum(&load(block)).into();
        store(block, &self.superblock);
        Ok(())
    }

    pub fn finish(mut self) -> Result<Finished> {
        self.superblock.mtime_epoch.set(self.now);
        self.write_superblock()?;
        let (plan, blocks) = (self.plan, self.blocks);
        Ok(Finished { plan, blocks })
    }

    pub fn add(&mut self, name: &[u8], node: &Node) -> Result<InodeNo> {
        self.add_file(name, node)
            .map_err(|error| error.about_file(name))
    }

    fn add_file(&mut self, name: &[u8], node: &Node) -> Result<InodeNo> {
        let Body::File(data) = node.body() else {
            return Err(Unstorable::MiniVsfsKind.into());
        };
        let (length, limit) = (name.len(), NAME_LIMIT);
        refuse_if(length > limit, Unstorable::MiniVsfsName { length, limit })?;
        let (size, limit) = (data.size(), DIRECT_BLOCKS.to_u64() * BLOCK_BYTES);
        refuse_if(size > limit, Unstorable::MiniVsfsSize { size, limit })?;
        let mut fields = RawInode {
            mode: minivsfs::FILE_MODE.into(),
            links: 1.into(),
            size_bytes: size.into(),
            proj_id: self.inode(ROOT)?.proj_id,
            ..RawInode::new_zeroed()
        };
        for (pointer, from) in fields.direct.iter_mut().zip((0..size).step_by(BLOCK_SIZE)) {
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
        let freed = blocks_of(&raw).map(Run::one).collect();
        self.blocks.freed = self.blocks.freed.union(&freed);
        Ok(())
    }

    fn allocate_block(&mut self) -> Result<BlockNo> {
        let count = self.superblock.data_region_blocks.get();
        let bit = first_clear(self.data_bitmap()?, count).ok_or(Shortage::Blocks)?;
        let block = BlockNo(self.superblock.data_region_start.get() + bit);
        self.mark_block(block, true)?;
        Ok(block)
    }

    pub(super) fn create(&mut self, mut fields: RawInode) -> Result<InodeNo> {
        let count = self.superblock.inode_count.get();
        let bit = first_clear(self.inode_bitmap()?, count).ok_or(Shortage::Inodes)?;
        let inode = InodeNo::at(bit + 1);
        self.mark_inode(inode, true)?;
        [fields.atime, fields.mtime, fields.ctime] = [self.now.into(); 3];
        self.update_inode(inode, |raw| *raw = fields)?;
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
        refuse_if(slot == DIRECT_BLOCKS, Shortage::RootEntries)?;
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
        let last = used.iter().rposition(|&is_used| is_used);
        let records = last.map_or(0, |last| last + 1);
        let now = self.now;
        self.update_inode(ROOT, |root| {
            root.links.set(links.to_u16());
            root.size_bytes.set(records.to_u64() * ENTRY_BYTES);
            root.mtime.set(now);
            root.ctime.set(now);
        })
    }
}
