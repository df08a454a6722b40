//! An ext file system being changed. Bitmaps, counts and counters are worked out once, at the end.

use std::collections::BTreeSet;
use std::sync::Arc;

use fsaudit_formats::ext::descriptor::Bitmap;
use fsaudit_formats::ext::inode::{RawInode, encode_time};
use fsaudit_formats::layout::Layout;
use fsaudit_formats::rows::{ExtSuperblock, Features, FileSystem, Group, RowSource, Volume};
use fsaudit_formats::{BlockNo, GroupNo, InodeNo, Run, RunSet, Unit, bitmap};

use super::Structures;
use super::pool::Pool;
use crate::clock::Clock;
use crate::edit::Original;
use crate::error::{Result, lack};
use crate::plan::Plan;

/// Features whose bookkeeping the editor does not do.
const UNSUPPORTED: Features = Features::BIGALLOC
    .union(Features::QUOTA)
    .union(Features::SHARED_BLOCKS)
    .union(Features::READ_ONLY);

pub(crate) struct Editor {
    pub disk: Structures,
    pub ext: ExtSuperblock,
    pub blocks: Pool<BlockNo>,
    pub inodes: Pool<InodeNo>,
    pub clock: Clock,
    /// Groups whose bitmaps must be written even if no bit changed.
    pub(super) unwritten: [BTreeSet<GroupNo>; 2],
    /// Features that must not be switched on for the sake of a file.
    pub(super) declined: Features,
    /// Whether extent trees must fit in the inode, as COS needs.
    pub(super) is_shallow: bool,
    free_before: (RunSet<BlockNo>, RunSet<InodeNo>),
}

pub(crate) struct Changes {
    pub taken: RunSet<BlockNo>,
    pub freed: RunSet<BlockNo>,
}

impl Editor {
    pub fn open(original: &Original) -> Result<Self> {
        let volume: &Volume = original.image.volume();
        let (Some(ext), Some(layout)) = (volume.ext.clone(), Layout::of(volume)?) else {
            refuse!("this works only on ext2, ext3 and ext4; name such an image")
        };
        if layout.features.intersects(UNSUPPORTED) {
            refuse!(
                "the editor cannot keep {} right; mount the image to change it",
                ext.features & UNSUPPORTED
            );
        }
        let disk = Structures::new(
            Plan::over(Arc::clone(&original.device), layout.block_size),
            layout,
            volume.groups.clone(),
        )?;
        Ok(Self::new(
            disk,
            ext,
            (volume.free_blocks.clone(), volume.free_inodes.clone()),
            Clock::read()?,
        ))
    }

    pub(super) fn new(
        disk: Structures,
        ext: ExtSuperblock,
        free_before: (RunSet<BlockNo>, RunSet<InodeNo>),
        clock: Clock,
    ) -> Self {
        let (blocks, inodes) = (
            Pool::new(&free_before.0, lack::BLOCKS),
            Pool::new(&free_before.1, lack::INODES),
        );
        Self {
            disk,
            ext,
            blocks,
            inodes,
            clock,
            unwritten: Default::default(),
            declined: Features::empty(),
            is_shallow: false,
            free_before,
        }
    }

    pub fn layout(&self) -> &Layout {
        &self.disk.layout
    }

    pub fn is_ext2s(&self) -> bool {
        self.disk.superblock.file_system() == FileSystem::Ext2s
    }

    /// Switches on a feature that a file needs, as Linux does.
    pub(super) fn require(&mut self, feature: Features) -> Result<()> {
        if self.declined.intersects(feature) || self.ext.revision == 0 {
            refuse!("it needs {feature}, which this file system cannot have; use one that can");
        }
        self.disk.layout.features |= feature;
        Ok(())
    }

    /// Allocates a block and fills it with zeros.
    pub(super) fn new_block(&mut self) -> Result<BlockNo> {
        let block = self.blocks.take_one()?;
        self.disk
            .plan
            .put(block, vec![0; self.layout().block_size as usize]);
        Ok(block)
    }

    /// Gives up a reference to `blocks`. On ext2s, the count at the end shows whether it was the last.
    pub(super) fn release(&mut self, blocks: Run<BlockNo>) {
        if !self.is_ext2s() {
            self.disk.plan.forget(blocks);
            self.blocks.give(blocks);
        }
    }

    pub(super) fn group_of(&mut self, inode: InodeNo) -> &mut Group {
        let index = self.layout().group_of_inode(inode);
        &mut self.disk.groups[index.0 as usize]
    }

    /// Sets the change time, and with `is_modified` the modification time too.
    pub fn touch(&self, raw: &mut RawInode, is_modified: bool) {
        let now = encode_time(self.clock.now.seconds.into());
        (raw.i_ctime, raw.i_ctime_extra) = now;
        if is_modified {
            (raw.i_mtime, raw.i_mtime_extra) = now;
        }
    }

    pub fn finish(mut self) -> Result<(Plan, Changes)> {
        let changes = self.settle()?;
        Ok((self.disk.plan, changes))
    }

    pub(super) fn settle(&mut self) -> Result<Changes> {
        let mut changes = self.write_allocation()?;
        if self.is_ext2s() {
            self.recount()?;
            changes = self.write_allocation()?;
        }
        Ok(changes)
    }

    fn write_allocation(&mut self) -> Result<Changes> {
        let layout = self.layout().clone();
        let free_blocks = self.blocks.free();
        let free_inodes = self.inodes.free();
        let changes = Changes {
            taken: self.free_before.0.minus(&free_blocks),
            freed: free_blocks.minus(&self.free_before.0),
        };
        let taken_inodes = self.free_before.1.minus(&free_inodes);
        let changed_blocks = changes.taken.union(&changes.freed);
        let changed_inodes = taken_inodes.union(&free_inodes.minus(&self.free_before.1));
        for index in layout.groups() {
            let (blocks, inodes) = (layout.group_blocks(index), layout.group_inodes(index));
            let group = &mut self.disk.groups[index.0 as usize];
            let before = group.clone();
            group.free_blocks = free_blocks.count_within(blocks) as u32;
            group.free_inodes = free_inodes.count_within(inodes) as u32;
            if let Some(last) = taken_inodes.within(inodes).last() {
                group.unused_inodes = group.unused_inodes.min((inodes.end() - last.end()) as u32);
            }
            let mut is_changed = *group != before;
            if changed_inodes.overlaps(inodes)
                || self.unwritten[Bitmap::Inodes as usize].contains(&index)
            {
                self.write_bitmap(index, Bitmap::Inodes, inodes, &free_inodes)?;
                is_changed = true;
            }
            // Linux gives a group its block bitmap along with its first inode.
            if changed_blocks.overlaps(blocks)
                || taken_inodes.overlaps(inodes)
                || self.unwritten[Bitmap::Blocks as usize].contains(&index)
            {
                self.write_bitmap(index, Bitmap::Blocks, blocks, &free_blocks)?;
                is_changed = true;
            }
            if is_changed {
                let group = self.disk.groups[index.0 as usize].clone();
                self.disk.update_descriptor(index, |raw| raw.set(&group))?;
            }
        }
        let now = self.clock.seconds();
        self.disk.update_superblock(|raw| {
            raw.set_features(layout.features);
            raw.set_free_blocks(free_blocks.count());
            raw.s_free_inodes_count.set(free_inodes.count() as u32);
            raw.s_wtime.set(now);
        })?;
        Ok(changes)
    }

    fn write_bitmap<T: Unit>(
        &mut self,
        group: GroupNo,
        which: Bitmap,
        units: Run<T>,
        free: &RunSet<T>,
    ) -> Result<()> {
        self.disk.groups[group.0 as usize]
            .flags
            .remove(which.uninit());
        Ok(self.disk.update_bitmap(group, which, |bits| {
            bits.fill(0xff);
            free.within(units).for_each(|run| {
                bitmap::fill(
                    bits,
                    run.start() - units.start()..run.end() - units.start(),
                    false,
                )
            });
        })?)
    }
}
