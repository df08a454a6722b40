//! What the replay takes and frees. Only those bits and counts change, so that any other fault in
//! a bitmap is still there for the audit.

use std::collections::{BTreeMap, BTreeSet};

use fsaudit_base::convert::Convert;
use fsaudit_formats::ext::descriptor::{self, Bitmap, RawDescriptor};
use fsaudit_formats::raw::{load, store};
use fsaudit_formats::rows::{Group, Volume};
use fsaudit_formats::{BlockNo, GroupNo, InodeNo, Run, RunSet, Unit, bitmap};

use super::Stop;
use super::overlay::Overlay;
use crate::ext::disk::Disk;

/// The free blocks or inodes, before the replay and after it.
struct Change<'a, T> {
    before: &'a RunSet<T>,
    after: &'a RunSet<T>,
}

impl<T: Unit> Change<'_, T> {
    fn changed(&self) -> RunSet<T> {
        self.before
            .minus(self.after)
            .union(&self.after.minus(self.before))
    }

    /// Writes the bitmap of `units`, and returns `recorded` as the change leaves it.
    fn write(&self, bits: &mut [u8], units: Run<T>, per_bit: u64, recorded: u32) -> u32 {
        let bit_of = |index: u64| (index - units.start()).div_ceil(per_bit);
        bitmap::fill(bits, 0..bit_of(units.end()), true);
        for free in self.after.within(units) {
            bitmap::fill(bits, bit_of(free.start())..bit_of(free.end()), false);
        }
        let count = |free: &RunSet<T>| free.count_within(units).div_ceil(per_bit);
        let with_freed = u64::from(recorded) + count(self.after);
        with_freed.saturating_sub(count(self.before)).to_u32()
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
    pub fn write(
        &self,
        disk: &Disk<'_>,
        volume: &Volume,
        overlay: &mut Overlay,
    ) -> Result<(), Stop> {
        let layout = &disk.layout;
        let blocks = Change {
            before: &volume.free_blocks,
            after: &self.free_blocks,
        };
        let inodes = Change {
            before: &volume.free_inodes,
            after: &self.free_inodes,
        };
        let changed_blocks = blocks.changed();
        let changed_inodes = inodes.changed();
        for group in &volume.groups {
            let mut group = group.clone();
            let mut written = BTreeSet::new();
            let units = layout.group_blocks(group.index);
            if changed_blocks.overlaps(units) {
                let bits = initialised(disk, &mut group, Bitmap::Blocks, overlay)?;
                let per_bit = layout.blocks_per_cluster.into();
                group.free_blocks = blocks.write(bits, units, per_bit, group.free_blocks);
                written.insert(Bitmap::Blocks);
            }
            let units = layout.group_inodes(group.index);
            if changed_inodes.overlaps(units) || self.directories.contains_key(&group.index) {
                self.extend_table(disk, &mut group, overlay)?;
                let bits = initialised(disk, &mut group, Bitmap::Inodes, overlay)?;
                group.free_inodes = inodes.write(bits, units, 1, group.free_inodes);
                let gained = self.directories.get(&group.index).copied().unwrap_or(0);
                group.directories = group.directories.saturating_add_signed(gained);
                written.insert(Bitmap::Inodes);
            }
            if !written.is_empty() {
                write_descriptor(disk, &group, &written, overlay)?;
            }
        }
        Ok(())
    }

    /// The unused end of a table may hold anything, so what leaves it is cleared.
    fn extend_table(
        &self,
        disk: &Disk<'_>,
        group: &mut Group,
        overlay: &mut Overlay,
    ) -> Result<(), Stop> {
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
            let offset = layout.inode_offset(group.inode_table, number);
            overlay.bytes(disk, offset, layout.inode_len())?.fill(0);
        }
        group.unused_inodes = (all.end() - last_used.end()).to_u32();
        Ok(())
    }
}

/// A bitmap's block. One that has never been written gets its padding.
fn initialised<'a>(
    disk: &Disk<'_>,
    group: &mut Group,
    which: Bitmap,
    overlay: &'a mut Overlay,
) -> Result<&'a mut [u8], Stop> {
    let bits = overlay.block(disk, which.block(group))?;
    if disk.layout.has_group_checksums() && group.flags.contains(which.uninit()) {
        bits.fill(u8::MAX);
        group.flags.remove(which.uninit());
    }
    Ok(bits)
}

fn write_descriptor(
    disk: &Disk<'_>,
    group: &Group,
    written: &BTreeSet<Bitmap>,
    overlay: &mut Overlay,
) -> Result<(), Stop> {
    let layout = &disk.layout;
    let offset = layout.descriptor_offset(group.index);
    let length = layout.descriptor_size.to_usize();
    let mut raw: RawDescriptor = load(overlay.bytes(disk, offset, length)?);
    raw.set(group);
    if let Some(seed) = disk.checksums {
        for &which in written {
            let bits = overlay.block(disk, which.block(group))?;
            raw.set_bitmap_checksum(which, which.checksum(seed, layout, bits));
        }
    }
    let bytes = overlay.bytes(disk, offset, length)?;
    store(bytes, &raw);
    descriptor::set_checksum(&disk.raw, group.index, bytes);
    Ok(())
}
