//! Builds and edits MiniVSFS.

mod format;

use std::io;
use std::sync::Arc;

pub(crate) use format::build;
use fsaudit_formats::minivsfs::{
    self, BLOCK_SIZE, DIRECT_BLOCKS, ROOT, RawEntry, RawInode, RawSuperblock,
};
use fsaudit_formats::name::Escaped;
use fsaudit_formats::raw::{load, store, update};
use fsaudit_formats::rows::{EntryType, FileKind};
use fsaudit_formats::{BlockNo, InodeNo, Run, RunSet, Unit, bitmap};
use zerocopy::FromZeros;

use crate::clock::Clock;
use crate::edit::Original;
use crate::error::{BuildError, Result, lack};
use crate::plan::Plan;
use crate::source::{Body, Node};

const BLOCK: u64 = BLOCK_SIZE as u64;
const ENTRY: usize = size_of::<RawEntry>();
const INODE: usize = size_of::<RawInode>();
const NAME_LIMIT: usize = 57;

pub(crate) struct Mini {
    pub plan: Plan,
    pub superblock: RawSuperblock,
    now: u64,
}

impl Mini {
    pub fn open(original: &Original) -> Result<Self> {
        let plan = Plan::over(Arc::clone(&original.device), BLOCK as u32);
        Ok(Self {
            superblock: load(&plan.read(BlockNo(0))?),
            plan,
            now: Clock::read()?.seconds().into(),
        })
    }

    pub fn inode_bitmap(&mut self) -> io::Result<&mut [u8]> {
        self.plan
            .block(BlockNo(self.superblock.inode_bitmap_start.get()))
    }

    pub fn data_bitmap(&mut self) -> io::Result<&mut [u8]> {
        self.plan
            .block(BlockNo(self.superblock.data_bitmap_start.get()))
    }

    pub fn mark_inode(&mut self, inode: InodeNo, is_used: bool) -> io::Result<()> {
        self.inode_bitmap()
            .map(|bits| bitmap::fill(bits, inode.index() - 1..inode.index(), is_used))
    }

    pub fn mark_block(&mut self, block: BlockNo, is_used: bool) -> io::Result<()> {
        let bit = block.0 - self.superblock.data_region_start.get();
        self.data_bitmap()
            .map(|bits| bitmap::fill(bits, bit..bit + 1, is_used))
    }

    pub fn slot(&mut self, inode: InodeNo) -> io::Result<&mut [u8]> {
        self.plan.bytes(
            self.superblock.inode_table_start.get() * BLOCK + (inode.index() - 1) * INODE as u64,
            INODE,
        )
    }

    pub fn inode(&mut self, inode: InodeNo) -> io::Result<RawInode> {
        self.slot(inode).map(|slot| load(slot))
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
        let block = self.inode(ROOT)?.direct[(offset / BLOCK) as usize];
        self.plan
            .bytes(u64::from(block.get()) * BLOCK + offset % BLOCK, ENTRY)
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

    /// Whether each record of the root is in use.
    fn occupancy(&mut self) -> io::Result<Vec<bool>> {
        let blocks = self
            .inode(ROOT)?
            .direct
            .iter()
            .take_while(|block| **block != 0)
            .count() as u64;
        (0..blocks * BLOCK)
            .step_by(ENTRY)
            .map(|offset| Ok(load::<RawEntry>(self.record(offset)?).inode_no != 0))
            .collect()
    }

    fn allocate_block(&mut self) -> Result<BlockNo> {
        let count = self.superblock.data_region_blocks.get();
        let bit =
            Some(bitmap::find(self.data_bitmap()?, 0..count, false)).filter(|&bit| bit < count);
        let block = BlockNo(
            self.superblock.data_region_start.get()
                + bit.ok_or(BuildError::NoSpace(lack::BLOCKS))?,
        );
        self.mark_block(block, true)?;
        Ok(block)
    }

    fn create(&mut self, fields: RawInode) -> Result<InodeNo> {
        let (count, now) = (self.superblock.inode_count.get(), self.now.into());
        let bit =
            Some(bitmap::find(self.inode_bitmap()?, 0..count, false)).filter(|&bit| bit < count);
        let inode = InodeNo::at(bit.ok_or(BuildError::NoSpace(lack::INODES))? + 1);
        self.mark_inode(inode, true)?;
        let stamped = RawInode {
            atime: now,
            mtime: now,
            ctime: now,
            ..fields
        };
        self.update_inode(inode, |raw| *raw = stamped)?;
        Ok(inode)
    }

    /// Every entry, even `.` and `..`, is a link of the root.
    fn settle_root(&mut self) -> io::Result<()> {
        let (used, now) = (self.occupancy()?, self.now.into());
        self.update_inode(ROOT, |root| {
            root.links
                .set(used.iter().filter(|&&is_used| is_used).count() as u16);
            root.size_bytes.set(
                (used
                    .iter()
                    .rposition(|&is_used| is_used)
                    .map_or(0, |last| last + 1)
                    * ENTRY) as u64,
            );
            (root.mtime, root.ctime) = (now, now);
        })
    }

    fn link(&mut self, name: &[u8], inode: InodeNo, kind: FileKind) -> Result<()> {
        let used = self.occupancy()?;
        let index = used
            .iter()
            .position(|&is_used| !is_used)
            .unwrap_or(used.len());
        if index == DIRECT_BLOCKS * BLOCK_SIZE / ENTRY {
            return Err(BuildError::NoSpace(lack::ENTRIES));
        } else if index == used.len() {
            let block = self.allocate_block()?;
            self.plan.put(block, vec![0; BLOCK_SIZE]);
            self.update_inode(ROOT, |root| {
                root.direct[index * ENTRY / BLOCK_SIZE].set(block.0 as u32)
            })?;
        }
        self.update_entry((index * ENTRY) as u64, |raw| {
            *raw = RawEntry {
                inode_no: inode.0.into(),
                entry_type: EntryType::from(kind).0,
                ..RawEntry::new_zeroed()
            };
            store(&mut raw.name, name);
        })?;
        Ok(self.settle_root()?)
    }

    pub fn add(&mut self, name: &[u8], node: &Node) -> Result<InodeNo> {
        let shown = Escaped(name);
        let Body::File(data) = &node.body else {
            refuse!("'{shown}' is not a regular file, and MiniVSFS has nothing else; leave it out")
        };
        if name.len() > NAME_LIMIT {
            refuse!(
                "the name '{shown}' is too long: it has {} bytes, and the most is {NAME_LIMIT}; shorten it",
                name.len()
            );
        } else if data.size > DIRECT_BLOCKS as u64 * BLOCK {
            refuse!(
                "'{shown}' is too large: it has {} bytes, and 12 blocks hold {}; split it",
                data.size,
                DIRECT_BLOCKS * BLOCK_SIZE
            );
        }
        let (mode, proj_id) = (minivsfs::FILE_MODE.into(), self.inode(ROOT)?.proj_id);
        let mut fields = RawInode {
            mode,
            links: 1.into(),
            size_bytes: data.size.into(),
            proj_id,
            ..RawInode::new_zeroed()
        };
        for (pointer, from) in fields
            .direct
            .iter_mut()
            .zip((0..data.size).step_by(BLOCK_SIZE))
        {
            let block = self.allocate_block()?;
            self.plan.fill(Run::one(block), data, from);
            pointer.set(block.0 as u32);
        }
        let inode = self.create(fields)?;
        self.link(name, inode, FileKind::File)?;
        Ok(inode)
    }

    /// Removes the entry at `offset`, and returns the blocks that became free.
    pub fn remove(&mut self, offset: u64, inode: InodeNo) -> Result<RunSet<BlockNo>> {
        self.update_entry(offset, |raw| raw.inode_no.set(0))?;
        self.settle_root()?;
        let raw = self.inode(inode)?;
        if raw.links > 1 {
            self.update_inode(inode, |raw| raw.links -= 1)?;
            return Ok(RunSet::default());
        }
        let freed: RunSet<_> = raw
            .direct
            .iter()
            .filter(|block| **block != 0)
            .map(|block| Run::one(BlockNo(block.get().into())))
            .collect();
        freed
            .units()
            .try_for_each(|block| self.mark_block(block, false))?;
        self.slot(inode)?.fill(0);
        self.mark_inode(inode, false)?;
        Ok(freed)
    }

    pub fn write_superblock(&mut self) -> io::Result<()> {
        let block = self.plan.block(BlockNo(0))?;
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
