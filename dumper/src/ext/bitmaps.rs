//! Turns the bitmaps, and the counters of ext2s, into runs.

use std::io;
use std::sync::atomic::{AtomicU64, Ordering};

use fsaudit_formats::ext::descriptor::{Bitmap, RawDescriptor};
use fsaudit_formats::ext::refmap;
use fsaudit_formats::raw::{load, words};
use fsaudit_formats::rows::{Checksum, Group, Part, Refcount, Unreadable, Volume};
use fsaudit_formats::{BlockNo, InodeNo, Run, RunSet, Unit, bitmap};
use rayon::prelude::*;

use super::disk::Disk;
use super::groups::{each_descriptor, note_unreadable, obstacles};

const GROUPS_PER_TASK: usize = 32;
/// Two bits can make a run of 16 bytes. Between real runs lies something in use, which has to be stored.
const FREE_RUN_LIMIT: u64 = 1 << 23;
const STORED_BYTES_PER_FURTHER_RUN: u64 = 256;

#[derive(Default)]
pub(super) struct Allocation {
    free_blocks: Vec<Run<BlockNo>>,
    free_inodes: Vec<Run<InodeNo>>,
    /// By group: how many bits of padding are wrong in the block bitmap, and in the inode bitmap.
    odd_padding: Vec<[u32; 2]>,
    refcounts: Vec<Refcount>,
    checksums: Vec<Checksum>,
    unreadable: Vec<Unreadable>,
}

impl Allocation {
    fn free_runs(&self) -> u64 {
        (self.free_blocks.len() + self.free_inodes.len()) as u64
    }

    fn merge(mut self, other: Self) -> Self {
        self.free_blocks.extend(other.free_blocks);
        self.free_inodes.extend(other.free_inodes);
        self.odd_padding.extend(other.odd_padding);
        self.refcounts.extend(other.refcounts);
        self.checksums.extend(other.checksums);
        self.unreadable.extend(other.unreadable);
        self
    }

    pub fn add_to(mut self, volume: &mut Volume) {
        volume.free_blocks = self.free_blocks.into_iter().collect();
        volume.free_inodes = self.free_inodes.into_iter().collect();
        for (group, counts) in volume.groups.iter_mut().zip(self.odd_padding) {
            [group.odd_block_padding, group.odd_inode_padding] = counts;
        }
        volume.refcounts = self.refcounts;
        volume.checksums.extend(self.checksums);
        self.unreadable.sort_by_key(|row| (row.part, row.location));
        self.unreadable
            .into_iter()
            .for_each(|row| note_unreadable(&mut volume.unreadable, row));
    }
}

struct Reader<'a> {
    disk: &'a Disk<'a>,
    metadata: RunSet<BlockNo>,
    /// By bitmap, then by group.
    obstacles: [Vec<Option<&'static str>>; 2],
    stored_checksums: Vec<[u32; 2]>,
}

pub(super) fn read(disk: &Disk<'_>, groups: &[Group]) -> io::Result<Allocation> {
    const BOTH: [Bitmap; 2] = [Bitmap::Blocks, Bitmap::Inodes];
    let mut reader = Reader {
        disk,
        metadata: groups
            .iter()
            .flat_map(|group| disk.layout.metadata(group))
            .map(|run| disk.layout.whole_clusters(run))
            .collect(),
        obstacles: BOTH.map(|which| obstacles(disk, groups, |group| Run::one(which.block(group)))),
        stored_checksums: Vec::new(),
    };
    if disk.checksums.is_some() {
        each_descriptor(disk, |_, bytes| {
            reader
                .stored_checksums
                .push(BOTH.map(|which| load::<RawDescriptor>(bytes).bitmap_checksum(which)));
        })?;
    }
    let (limit, runs) = (
        FREE_RUN_LIMIT + disk.device.stored_bytes() / STORED_BYTES_PER_FURTHER_RUN,
        AtomicU64::new(0),
    );
    let read_some = |groups: &[Group]| {
        let (mut found, mut buffer) = (Allocation::default(), Vec::new());
        for group in groups {
            let before = found.free_runs();
            reader.read_group(group, &mut buffer, &mut found)?;
            let added = found.free_runs() - before;
            if runs.fetch_add(added, Ordering::Relaxed) + added > limit {
                return Err(io::Error::other(format!(
                    "its bitmaps have more runs of free space than the limit of {limit}; repair a copy with e2fsck, or make it again"
                )));
            }
        }
        Ok(found)
    };
    let parts: io::Result<Vec<_>> = groups.par_chunks(GROUPS_PER_TASK).map(read_some).collect();
    let mut found = parts?
        .into_iter()
        .fold(Allocation::default(), Allocation::merge);
    if disk.is_ext2s {
        read_refmaps(disk, groups, &mut found)?;
    }
    Ok(found)
}

impl Reader<'_> {
    fn read_group(
        &self,
        group: &Group,
        buffer: &mut Vec<u8>,
        found: &mut Allocation,
    ) -> io::Result<()> {
        let layout = &self.disk.layout;
        let is_uninit =
            |which: Bitmap| layout.has_group_checksums() && group.flags.contains(which.uninit());
        let [mut odd_blocks, mut odd_inodes] = [0; 2];
        let (blocks, inodes) = (
            layout.group_blocks(group.index),
            layout.group_inodes(group.index),
        );
        if is_uninit(Bitmap::Blocks) {
            self.metadata
                .gaps(blocks)
                .for_each(|run| run.append_to(&mut found.free_blocks));
        } else if let Some(bits) = self.load(Bitmap::Blocks, group, buffer, found)? {
            odd_blocks = decode(
                bits,
                blocks,
                layout.blocks_per_cluster.into(),
                &mut found.free_blocks,
            );
        }
        if is_uninit(Bitmap::Inodes) {
            inodes.append_to(&mut found.free_inodes);
        } else if let Some(bits) = self.load(Bitmap::Inodes, group, buffer, found)? {
            odd_inodes = decode(bits, inodes, 1, &mut found.free_inodes);
        }
        found.odd_padding.push([odd_blocks, odd_inodes]);
        Ok(())
    }

    fn load<'b>(
        &self,
        which: Bitmap,
        group: &Group,
        buffer: &'b mut Vec<u8>,
        found: &mut Allocation,
    ) -> io::Result<Option<&'b [u8]>> {
        let part = if which == Bitmap::Blocks {
            Part::BlockBitmap
        } else {
            Part::InodeBitmap
        };
        let index = group.index.0 as usize;
        if let Some(cause) = self.obstacles[which as usize][index] {
            found
                .unreadable
                .push(Unreadable::new(part, index as u64, cause));
            return Ok(None);
        }
        let bits = self.disk.read(which.block(group), 1, buffer)?;
        if let Some((seed, stored)) = self.disk.checksums.zip(self.stored_checksums.get(index)) {
            let computed = which.checksum(seed, &self.disk.layout, bits);
            found.checksums.extend(Checksum::mismatch(
                part,
                index as u64,
                stored[which as usize],
                computed,
            ));
        }
        Ok(Some(bits))
    }
}

/// Appends the free ones among `units`, and counts the clear bits after them.
fn decode<T: Unit>(bits: &[u8], units: Run<T>, per_bit: u64, free: &mut Vec<Run<T>>) -> u32 {
    bitmap::free_runs(bits, units, per_bit).for_each(|run| run.append_to(free));
    bitmap::count_clear(bits, units.len().div_ceil(per_bit)..bits.len() as u64 * 8) as u32
}

fn read_refmaps(disk: &Disk<'_>, groups: &[Group], found: &mut Allocation) -> io::Result<()> {
    let mut buffer = Vec::new();
    for (group, obstacle) in groups.iter().zip(obstacles(disk, groups, refmap::blocks)) {
        let is_cut = refmap::blocks(group).end() > disk.present_blocks;
        if let Some(cause) = obstacle.or(is_cut.then_some(Unreadable::PAST_THE_END)) {
            found
                .unreadable
                .push(Unreadable::new(Part::Refmap, group.index.0.into(), cause));
            continue;
        }
        let counters = words(disk.read(group.refmap, refmap::BLOCKS, &mut buffer)?);
        for (block, references) in disk
            .layout
            .group_span(group.index)
            .iter()
            .zip(counters)
            .filter(|pair| pair.1 != 0)
        {
            match found.refcounts.last_mut() {
                Some(last) if last.first + last.count == block && last.references == references => {
                    last.count += 1
                }
                _ => found.refcounts.push(Refcount {
                    first: block,
                    count: 1,
                    references,
                }),
            }
        }
    }
    Ok(())
}
