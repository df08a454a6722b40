//! Changes single structures of MiniVSFS in a plan, and keeps their checksums right.

use std::io;
use std::sync::Arc;

use fsaudit_formats::minivsfs::{
    BLOCK_BYTES, INODE_BYTES, ROOT, RawEntry, RawInode, RawSuperblock,
};
use fsaudit_formats::{
    BlockNo, Convert, InodeNo, Overlay, RunSet, Unit, bitmap, load, minivsfs, store, update,
};

use crate::error::Result;
use crate::{Clock, Original, Plan};

const SUPERBLOCK: BlockNo = BlockNo(0);

pub struct MiniEditor {
    pub plan: Plan,
    pub superblock: RawSuperblock,
    pub freed: RunSet<BlockNo>,
    pub(super) now: u64,
}

impl MiniEditor {
    pub fn open(original: &Original) -> Result<Self> {
        let plan = Plan::from(Overlay::new(
            Arc::clone(&original.device),
            BLOCK_BYTES.to_u32(),
        ));
        let superblock = load(&plan.overlay.read(SUPERBLOCK)?);
        Ok(Self::new(plan, superblock, Clock::read()?))
    }

    pub fn new(plan: Plan, superblock: RawSuperblock, clock: Clock) -> Self {
        Self {
            plan,
            superblock,
            freed: RunSet::default(),
            now: clock.seconds().into(),
        }
    }

    pub fn inode_bitmap(&mut self) -> io::Result<&mut [u8]> {
        self.plan
            .overlay
            .block(BlockNo(self.superblock.inode_bitmap_start.get()))
    }

    pub fn data_bitmap(&mut self) -> io::Result<&mut [u8]> {
        self.plan
            .overlay
            .block(BlockNo(self.superblock.data_bitmap_start.get()))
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
        self.plan.overlay.bytes(
            table + (inode.index() - 1) * INODE_BYTES,
            size_of::<RawInode>(),
        )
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
        let block_start = u64::from(pointer.get()) * BLOCK_BYTES;
        self.plan
            .overlay
            .bytes(block_start + offset % BLOCK_BYTES, size_of::<RawEntry>())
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
        self.superblock
            .checksum
            .set(minivsfs::superblock_checksum(&load(block)));
        store(block, &self.superblock);
        Ok(())
    }

    pub fn finish(mut self) -> Result<Plan> {
        self.superblock.mtime_epoch.set(self.now);
        self.write_superblock()?;
        Ok(self.plan)
    }
}
