//! What the replay takes and frees. Only those bits and counts change, so that any other fault in
//! a bitmap is still there for the audit.

use std::collections::BTreeMap;
use std::io;

use fsaudit_formats::ext::descriptor::Bitmap;
use fsaudit_formats::rows::{Group, Volume};
use fsaudit_formats::{BlockNo, Convert, GroupNo, InodeNo, Run, RunSet, Structures, Unit};

/// The free blocks or inodes, before the replay and after it.
struct FreeUnits<'a, T> {
    before: &'a RunSet<T>,
    after: &'a RunSet<T>,
}

impl<T: Unit> FreeUnits<'_, T> {
    fn changed(&self) -> RunSet<T> {
        self.before
            .minus(self.after)
            .union(&self.after.minus(self.before))
    }

    /// Writes the bitmap of `units`, and changes the group's count by as much.
    fn write(
        &self,
        disk: &mut Structures<'_>,
        group: &mut Group,
        which: Bitmap,
        units: Run<T>,
    ) -> io::Result<()> {
        // A bitmap that has never been written gets its padding first.
        let is_unwritten =
            disk.layout.has_group_checksums() && group.flags.contains(which.uninit());
        if is_unwritten {
            group.flags.set(which.uninit(), false);
        }
        let (recorded, per_bit) = match which {
            Bitmap::Blocks => (&mut group.free_blocks, disk.layout.blocks_per_cluster),
            Bitmap::Inodes => (&mut group.free_inodes, 1),
        };
        let count = |free: &RunSet<T>| free.count_within(units).div_ceil(per_bit.into());
        let with_freed = u64::from(*recorded) + count(self.after);
        *recorded = with_freed.saturating_sub(count(self.before)).to_u32();
        let free = self.after.within(units);
        disk.write_bitmap(group.index, which, units, free, !is_unwritten)
    }
}

/// The state of allocation after the replay.
pub(super) struct Allocation {
    pub free_blocks: RunSet<BlockNo>,
    pub free_inodes: RunSet<InodeNo>,
    /// How many directories each group has gained.
    pub directories: BTreeMap<GroupNo, i32>,
}

impl Allocation {
    /// Writes bitmaps and descriptors, and clears the parts of inode tables that come into use.
    pub fn write(&self, disk: &mut Structures<'_>, volume: &Volume) -> io::Result<()> {
        let layout = disk.layout.clone();
        let blocks = FreeUnits {
            before: &volume.free_blocks,
            after: &self.free_blocks,
        };
        let inodes = FreeUnits {
            before: &volume.free_inodes,
            after: &self.free_inodes,
        };
        let changed_blocks = blocks.changed();
        let changed_inodes = inodes.changed();
        for group in &volume.groups {
            let mut group = group.clone();
            let units = layout.group_blocks(group.index);
            let has_new_blocks = changed_blocks.overlaps(units);
            if has_new_blocks {
                blocks.write(disk, &mut group, Bitmap::Blocks, units)?;
            }
            let units = layout.group_inodes(group.index);
            let gained = self.directories.get(&group.index);
            let has_new_inodes = changed_inodes.overlaps(units) || gained.is_some();
            if has_new_inodes {
                self.extend_table(disk, &mut group)?;
                inodes.write(disk, &mut group, Bitmap::Inodes, units)?;
                let gained = gained.copied().unwrap_or(0);
                group.directories = group.directories.saturating_add_signed(gained);
            }
            if has_new_blocks || has_new_inodes {
                disk.update_descriptor(group.index, |raw| raw.set(&group))?;
            }
        }
        Ok(())
    }

    /// The unused end of a table may hold anything, so what leaves it is cleared.
    fn extend_table(&self, disk: &mut Structures<'_>, group: &mut Group) -> io::Result<()> {
        let layout = &disk.layout;
        if !layout.has_group_checksums() {
            return Ok(());
        }
        let all = layout.group_inodes(group.index);
        let unused = Run::between(all.end() - layout.unused_inodes(group), all.end());
        let Some(last_used) = self.free_inodes.gaps(unused).last() else {
            return Ok(());
        };
        for number in Run::between(unused.start(), last_used.end()).iter() {
            disk.slot(number)?.fill(0);
        }
        group.unused_inodes = (all.end() - last_used.end()).to_u32();
        Ok(())
    }
}
