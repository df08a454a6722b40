//! Cuts the inode tables into batches that can be read in any order.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use foldhash::HashSet;
use fsaudit_formats::ext::inode_checksum::{self, AT_ONCE};
use fsaudit_formats::raw::load;
use fsaudit_formats::rows::{
    GroupFlags, InodeRows, Part, ReadError, Scratch, Skimmer, Unreadable, Volume,
};
use fsaudit_formats::{BlockNo, GroupNo, InodeNo, Run, RunSet, aligned, is_zero};
use zerocopy::little_endian::U16;

use super::disk::Disk;
use super::gather::{Gatherer, inline_content};
use super::groups::{note_unreadable, obstacles};

/// Small enough to stay in a core's cache between the read and the checks.
const BATCH_BYTES: u64 = 256 << 10;

/// Consecutive inodes of one table.
struct Stretch {
    /// The position of the first among all that are read.
    position: u64,
    inodes: Run<InodeNo>,
    table: BlockNo,
}

pub(crate) struct Tables<'a> {
    pub(crate) disk: Disk<'a>,
    /// Inodes that are in use though they may have no link.
    pub(super) orphans: RunSet<InodeNo>,
    /// By group, unless the table is unreadable.
    starts: Vec<Option<BlockNo>>,
    stretches: Vec<Stretch>,
    /// How many more bytes inodes may lead to. Without a limit, inodes that all share the same large
    /// trees would make the work grow with the square of the image.
    allowance: AtomicU64,
    /// By batch: whether it has been charged, since it may be read again.
    charged: Vec<AtomicBool>,
    spent_on_lookups: AtomicU64,
    limit: u64,
}

impl<'a> Tables<'a> {
    pub(super) fn new(disk: Disk<'a>, volume: &mut Volume) -> Self {
        let layout = &disk.layout;
        let (mut starts, mut stretches, mut position) = (Vec::new(), Vec::new(), 0);
        let obstacles = obstacles(&disk, &volume.groups, |group| {
            Run::new(group.inode_table, layout.table_blocks())
        });
        let bad_checksums = volume
            .checksums
            .iter()
            .filter(|row| row.part == Part::Descriptor);
        let distrusted: HashSet<_> = bad_checksums
            .map(|row| GroupNo(row.location as u32))
            .collect();
        for (group, obstacle) in volume.groups.iter().zip(obstacles) {
            let all = layout.group_inodes(group.index);
            let unused = match layout.has_group_checksums() && !distrusted.contains(&group.index) {
                true if group.flags.contains(GroupFlags::INODE_UNINIT) => all.len(),
                true if u64::from(group.unused_inodes) <= all.len() => group.unused_inodes.into(),
                _ => 0,
            };
            let present = disk
                .present_blocks
                .saturating_sub(group.inode_table.0)
                .saturating_mul(layout.inodes_per_block().into());
            let wanted = Run::new(all.first(), all.len() - unused);
            let inodes = Run::new(
                all.first(),
                if obstacle.is_some() {
                    0
                } else {
                    wanted.len().min(present)
                },
            );
            if inodes != wanted {
                let row = Unreadable::new(
                    Part::InodeTable,
                    inodes.end(),
                    obstacle.unwrap_or(Unreadable::PAST_THE_END),
                );
                note_unreadable(
                    &mut volume.unreadable,
                    Unreadable {
                        count: wanted.end() - inodes.end(),
                        ..row
                    },
                );
            }
            if !inodes.is_empty() {
                stretches.push(Stretch {
                    position,
                    inodes,
                    table: group.inode_table,
                });
                position += inodes.len();
            }
            starts.push(obstacle.is_none().then_some(group.inode_table));
        }

        let content = disk
            .device
            .size()
            .min(disk.device.stored_bytes().saturating_mul(32));
        let limit = content
            .saturating_mul(if disk.is_ext2s { 64 } else { 2 })
            .saturating_add(64 << 20);
        let batches = position.div_ceil(BATCH_BYTES / u64::from(layout.inode_size));
        let charged = (0..batches).map(|_| AtomicBool::new(false)).collect();
        Self {
            disk,
            orphans: RunSet::default(),
            starts,
            stretches,
            allowance: limit.into(),
            charged,
            spent_on_lookups: 0.into(),
            limit,
        }
    }

    pub fn batch_count(&self) -> usize {
        self.charged.len()
    }

    fn positions(&self, batch: usize) -> Range<u64> {
        let per_batch = BATCH_BYTES / u64::from(self.disk.layout.inode_size);
        batch as u64 * per_batch..(batch as u64 + 1) * per_batch
    }

    pub fn read_batch(
        &self,
        batch: usize,
        scratch: &mut Scratch,
        skimmer: &mut (impl Skimmer + ?Sized),
    ) -> Result<(), ReadError> {
        let (layout, wanted) = (&self.disk.layout, self.positions(batch));
        let inode_size = layout.inode_size as usize;
        let mut gatherer = Gatherer::new(self, &mut scratch.rows, &mut scratch.blocks, self.limit);
        let first = self
            .stretches
            .partition_point(|stretch| stretch.position + stretch.inodes.len() <= wanted.start);
        for stretch in self.stretches[first..]
            .iter()
            .take_while(|stretch| stretch.position < wanted.end)
        {
            let number_at =
                |position: u64| stretch.inodes.start() + position.saturating_sub(stretch.position);
            let inodes =
                Run::between(number_at(wanted.start), number_at(wanted.end)).clip(stretch.inodes);
            let slots = aligned(&mut scratch.batch, inodes.len() as usize * inode_size);
            let offset = layout.inode_offset(stretch.table, inodes.first());
            if self
                .disk
                .device
                .is_hole(offset..offset + slots.len() as u64)
            {
                continue;
            }
            self.disk.device.read_at(offset, slots)?;
            for (first, slots) in inodes
                .iter()
                .step_by(AT_ONCE)
                .zip(slots.chunks_mut(AT_ONCE * inode_size))
            {
                self.read_slots(first, slots, &mut gatherer, skimmer)?;
            }
        }
        let spent = self.limit - gatherer.allowance;
        if !self.charged[batch].swap(true, Relaxed) {
            self.allowance
                .fetch_update(Relaxed, Relaxed, |left| left.checked_sub(spent))
                .map_err(|_| self.over_limit())?;
        }
        Ok(())
    }

    fn read_slots(
        &self,
        first: InodeNo,
        slots: &mut [u8],
        gatherer: &mut Gatherer<'_>,
        skimmer: &mut (impl Skimmer + ?Sized),
    ) -> Result<(), ReadError> {
        let size = self.disk.layout.inode_size as usize;
        let sums = self
            .disk
            .checksums
            .map(|seed| inode_checksum::take::<AT_ONCE>(seed, first, slots, size));
        for (index, slot) in slots.chunks_exact(size).enumerate() {
            let (number, sum) = (
                InodeNo(first.0 + index as u32),
                sums.as_ref().map(|sums| sums[index]),
            );
            if gatherer
                .plain_file(number, slot, sum)
                .is_some_and(|file| skimmer.accept(&file))
            {
                continue;
            }
            let is_blank =
                load::<U16>(slot) == 0 && is_zero(slot) && sum.is_none_or(|sum| sum.stored == 0);
            if !is_blank && gatherer.gather(number, slot, sum, false)? {
                skimmer.visit(gatherer.rows);
            }
        }
        Ok(())
    }

    pub(super) fn over_limit(&self) -> ReadError {
        ReadError::Unsupported(format!(
            "its inodes lead to the same blocks again and again, past the limit of {} MiB of reading for this image; repair a copy with e2fsck, or make it again",
            self.limit >> 20
        ))
    }

    /// An inode's bytes, if its table can be read.
    pub(super) fn slot(&self, number: InodeNo) -> Result<Option<Vec<u8>>, ReadError> {
        let layout = &self.disk.layout;
        let table = self
            .starts
            .get(layout.group_of_inode(number).0 as usize)
            .copied()
            .flatten();
        let Some(table) = table.filter(|_| number != InodeNo::NONE) else {
            return Ok(None);
        };
        let slot = self.disk.device.read_up_to(
            layout.inode_offset(table, number),
            layout.inode_size as usize,
        )?;
        Ok(Some(slot).filter(|slot| slot.len() == layout.inode_size as usize))
    }

    pub fn inode(&self, number: InodeNo) -> Result<InodeRows, ReadError> {
        self.rows_of(number, &mut self.slot(number)?.unwrap_or_default())
    }

    pub(super) fn rows_of(&self, number: InodeNo, slot: &mut [u8]) -> Result<InodeRows, ReadError> {
        let (mut rows, mut blocks) = (InodeRows::default(), Vec::new());
        rows.reset(number);
        if !is_zero(slot) {
            let mut gatherer = Gatherer::new(self, &mut rows, &mut blocks, self.limit);
            let sum = self
                .disk
                .checksums
                .map(|seed| inode_checksum::take::<1>(seed, number, slot, slot.len())[0]);
            gatherer.gather(number, slot, sum, true)?;
            // A caller may well look at each inode a few times.
            let spent = self.limit - gatherer.allowance;
            if self.spent_on_lookups.fetch_add(spent, Relaxed) / 8 > self.limit {
                return Err(self.over_limit());
            }
        }
        Ok(rows)
    }

    pub fn inline_content(&self, number: InodeNo) -> Result<std::io::Cursor<Vec<u8>>, ReadError> {
        Ok(std::io::Cursor::new(
            self.slot(number)?
                .map(|slot| inline_content(&slot))
                .unwrap_or_default(),
        ))
    }
}
