//! Ends an edit: writes the bitmaps and counts that follow from what it took and freed.

use fsaudit_formats::ext::descriptor::Bitmap;
use fsaudit_formats::rows::Features;
use fsaudit_formats::{BlockNo, Convert, GroupNo, InodeNo, Run, RunSet, Unit};

use super::editor::Editor;
use crate::Plan;
use crate::error::Result;
use crate::plan::{Finished, Turnover};

impl Editor {
    pub fn finish(mut self) -> Result<Finished> {
        self.write_counts()?;
        if self.layout().has(Features::QUOTA) {
            self.update_quotas()?;
            self.write_counts()?;
        }
        if let Some(uuid) = self.new_uuid {
            self.write_uuid(uuid)?;
        }
        if self.trims {
            self.trim()?;
        }
        if self.has_stale_backups {
            self.write_backups()?;
        }
        let blocks = Turnover::new(&self.free_before.blocks, self.blocks.free());
        let (overlay, data) = (self.disk.overlay, self.data);
        let plan = Plan { overlay, data };
        Ok(Finished { plan, blocks })
    }

    fn write_counts(&mut self) -> Result<()> {
        self.write_allocation()?;
        if self.is_ext2s() {
            // Counting reads the planned image, and may free more blocks.
            self.recount()?;
            self.write_allocation()?;
        }
        Ok(())
    }

    fn write_allocation(&mut self) -> Result<()> {
        let blocks = Turnover::new(&self.free_before.blocks, self.blocks.free());
        let inodes = Turnover::new(&self.free_before.inodes, self.inodes.free());
        for index in self.layout().groups() {
            self.write_group(index, &blocks, &inodes)?;
        }
        let features = self.layout().features;
        let now = self.clock.seconds();
        Ok(self.disk.update_superblock(|raw| {
            raw.set_features(features);
            raw.set_free_blocks(blocks.free.count());
            raw.s_free_inodes_count.set(inodes.free.count().to_u32());
            raw.s_wtime.set(now);
        })?)
    }

    fn write_group(
        &mut self,
        index: GroupNo,
        blocks: &Turnover<BlockNo>,
        inodes: &Turnover<InodeNo>,
    ) -> Result<()> {
        let own_blocks = self.layout().group_blocks(index);
        let own_inodes = self.layout().group_inodes(index);
        let group = &mut self.disk.groups[index.position()];
        let before = group.clone();
        group.free_blocks = blocks.free.count_within(own_blocks).to_u32();
        group.free_inodes = inodes.free.count_within(own_inodes).to_u32();
        if let Some(last) = inodes.taken.within(own_inodes).last() {
            let after_last = own_inodes.end() - last.end();
            group.unused_inodes = group.unused_inodes.min(after_last.to_u32());
        }
        let counts_differ = *group != before;

        let needs_inode_bitmap =
            inodes.touches(own_inodes) || self.unwritten_inode_bitmaps.contains(&index);
        // Linux gives a group its block bitmap along with its first inode.
        let needs_block_bitmap = blocks.touches(own_blocks)
            || inodes.taken.overlaps(own_inodes)
            || self.unwritten_block_bitmaps.contains(&index);
        if needs_inode_bitmap {
            self.write_bitmap(index, Bitmap::Inodes, own_inodes, &inodes.free)?;
        }
        if needs_block_bitmap {
            self.write_bitmap(index, Bitmap::Blocks, own_blocks, &blocks.free)?;
        }
        if counts_differ || needs_inode_bitmap || needs_block_bitmap {
            let group = self.disk.groups[index.position()].clone();
            self.disk.update_descriptor(index, |raw| raw.set(&group))?;
        }
        Ok(())
    }

    fn write_bitmap<T: Unit>(
        &mut self,
        group: GroupNo,
        which: Bitmap,
        units: Run<T>,
        free: &RunSet<T>,
    ) -> Result<()> {
        let disk = &mut self.disk;
        disk.groups[group.position()].flags.remove(which.uninit());
        Ok(disk.write_bitmap(group, which, units, free.within(units), false)?)
    }
}
