//! Where inodes lie, and which of them may be in use.

use std::collections::hash_map::Entry;
use std::io;
use std::ops::Range;

use foldhash::HashMap;
use fsaudit_formats::rows::{Group, Part, Unreadable, Volume};
use fsaudit_formats::{BlockNo, Convert, Device, InodeNo, Run};

use super::disk::Disk;
use super::groups::{Obstacle, note_unreadable, obstacles, unproven_groups};

/// Consecutive inodes of one table.
#[derive(Clone, Copy)]
pub(super) struct TableRange {
    pub inodes: Run<InodeNo>,
    pub table: BlockNo,
}

/// Enough for the inodes of a directory with 16,000 files.
const CACHED_BYTES: usize = 4 << 20;

/// Blocks of inode tables that have been read.
#[derive(Default)]
pub(crate) struct SlotCache(HashMap<BlockNo, Vec<u8>>);

pub(super) struct InodeTables {
    /// By group, unless the table is unreadable.
    starts: Vec<Option<BlockNo>>,
    /// The inodes that may be in use, each range with the number of those before it.
    used: Vec<(u64, TableRange)>,
    pub used_count: u64,
}

impl InodeTables {
    /// Notes in `volume` the inodes that cannot be read.
    pub fn new(disk: &Disk<'_>, volume: &mut Volume) -> Self {
        let layout = &disk.layout;
        let table_of = |group: &Group| Run::new(group.inode_table, layout.table_blocks());
        let obstacles = obstacles(disk, &volume.groups, table_of);
        let distrusted = unproven_groups(volume);
        let mut tables = Self {
            starts: Vec::new(),
            used: Vec::new(),
            used_count: 0,
        };
        for (group, obstacle) in volume.groups.iter().zip(obstacles) {
            let all = layout.group_inodes(group.index);
            let is_trusted =
                layout.has_group_checksums() && !distrusted.contains(&group.index.0.into());
            let unused = is_trusted.then(|| layout.unused_inodes(group));
            let wanted = all.len() - unused.unwrap_or(0);
            let blocks_left = disk.present_blocks.saturating_sub(group.inode_table.0);
            let present = blocks_left.saturating_mul(layout.inodes_per_block().into());
            let readable = obstacle.map_or(wanted.min(present), |_| 0);
            let inodes = Run::new(all.first(), readable);
            if readable < wanted {
                let cause = obstacle.unwrap_or(Obstacle::PastTheEnd);
                let first = Unreadable::new(Part::InodeTable, inodes.end(), cause);
                let count = wanted - readable;
                note_unreadable(&mut volume.unreadable, Unreadable { count, ..first });
            }
            let table = group.inode_table;
            if readable > 0 {
                let range = TableRange { inodes, table };
                tables.used.push((tables.used_count, range));
                tables.used_count += readable;
            }
            tables.starts.push(obstacle.is_none().then_some(table));
        }
        tables
    }

    /// The inodes at `positions` among all that may be in use.
    pub fn used_at(&self, positions: Range<u64>) -> impl Iterator<Item = TableRange> {
        let Range { start, end } = positions;
        let first = self
            .used
            .partition_point(|(before, range)| before + range.inodes.len() <= start);
        let touched = self.used[first..]
            .iter()
            .take_while(move |(before, _)| *before < end);
        touched.map(move |&(before, range)| {
            let number_at = |position: u64| range.inodes.start() + position.saturating_sub(before);
            let inodes = Run::between(number_at(start), number_at(end)).clip(range.inodes);
            TableRange { inodes, ..range }
        })
    }

    /// An inode's bytes, if it exists and its table can be read.
    pub fn slot(&self, disk: &Disk<'_>, number: InodeNo) -> io::Result<Option<Vec<u8>>> {
        let Some(offset) = self.offset_of(disk, number) else {
            return Ok(None);
        };
        let length = disk.layout.inode_len();
        let slot = disk.device.read_up_to(offset, length)?;
        Ok((slot.len() == length).then_some(slot))
    }

    /// Like [`InodeTables::slot`], for a caller that will ask for its neighbours too.
    pub fn cached_slot(
        &self,
        disk: &Disk<'_>,
        number: InodeNo,
        cache: &mut SlotCache,
    ) -> io::Result<Option<Vec<u8>>> {
        let Some(offset) = self.offset_of(disk, number) else {
            return Ok(None);
        };
        let layout = &disk.layout;
        if cache.0.len() * layout.block_len() > CACHED_BYTES {
            cache.0.clear();
        }
        let block = BlockNo(offset / layout.block_bytes());
        let start = layout.offset(block);
        let bytes = match cache.0.entry(block) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => new.insert(disk.device.read_up_to(start, layout.block_len())?),
        };
        let within = (offset - start).to_usize();
        let slot = bytes.get(within..within + layout.inode_len());
        Ok(slot.map(<[u8]>::to_vec))
    }

    fn offset_of(&self, disk: &Disk<'_>, number: InodeNo) -> Option<u64> {
        if number == InodeNo::NONE {
            return None;
        }
        let group = disk.layout.group_of_inode(number);
        let table = (*self.starts.get(group.position())?)?;
        Some(disk.layout.inode_offset(table, number))
    }
}
