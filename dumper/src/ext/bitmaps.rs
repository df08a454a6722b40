//! Turns the bitmaps into runs.

use std::io;
use std::sync::atomic::{AtomicU64, Ordering};

use fsaudit_formats::ext::descriptor::{Bitmap, RawDescriptor};
use fsaudit_formats::rows::{Checksum, Group, Part, Unreadable, Volume};
use fsaudit_formats::{BlockNo, Convert, Device, InodeNo, Limit, Run, RunSet, Unit, bitmap, load};
use rayon::prelude::*;

use super::disk::Disk;
use super::groups::{Obstacle, each_descriptor, note_unreadable, obstacles};

/// Few, since files crowd into some groups and leave the others empty.
const GROUPS_PER_TASK: usize = 8;
/// Two bits can make a run of 16 bytes. Between real runs lies something in use, which has to be
/// stored.
const FREE_RUN_LIMIT: u64 = 1 << 23;
const STORED_BYTES_PER_FURTHER_RUN: u64 = 256;

/// How many bits of padding are wrong in a group's two bitmaps.
#[derive(Default)]
struct OddPadding {
    blocks: u32,
    inodes: u32,
}

/// What the bitmaps of consecutive groups say.
#[derive(Default)]
pub(super) struct Bitmaps {
    free_blocks: Vec<Run<BlockNo>>,
    free_inodes: Vec<Run<InodeNo>>,
    odd_padding: Vec<OddPadding>,
    checksums: Vec<Checksum>,
    unreadable: Vec<Unreadable>,
}

impl Bitmaps {
    fn free_runs(&self) -> u64 {
        (self.free_blocks.len() + self.free_inodes.len()).to_u64()
    }
}

/// Adds the `parts` that [`read`] has given.
pub(super) fn add_to(volume: &mut Volume, parts: Vec<Bitmaps>) {
    let total = |length: fn(&Bitmaps) -> usize| parts.iter().map(length).sum();
    let mut free_blocks = Vec::with_capacity(total(|part| part.free_blocks.len()));
    let mut free_inodes = Vec::with_capacity(total(|part| part.free_inodes.len()));
    let mut unreadable = Vec::new();
    let mut groups = volume.groups.iter_mut();
    for part in parts {
        free_blocks.extend(part.free_blocks);
        free_inodes.extend(part.free_inodes);
        for (odd, group) in part.odd_padding.iter().zip(&mut groups) {
            group.odd_block_padding = odd.blocks;
            group.odd_inode_padding = odd.inodes;
        }
        volume.checksums.extend(part.checksums);
        unreadable.extend(part.unreadable);
    }
    volume.free_blocks = RunSet::from_vec(free_blocks);
    volume.free_inodes = RunSet::from_vec(free_inodes);
    unreadable.sort_by_key(|row| (row.part, row.location));
    for row in unreadable {
        note_unreadable(&mut volume.unreadable, row);
    }
}

/// What is known of one kind of bitmap in every group, before any is read.
struct BitmapSources {
    which: Bitmap,
    part: Part,
    obstacles: Vec<Option<Obstacle>>,
    /// Empty if there are none.
    stored_checksums: Vec<u32>,
}

impl BitmapSources {
    fn new(disk: &Disk<'_>, groups: &[Group], which: Bitmap, part: Part) -> Self {
        let obstacles = obstacles(disk, groups, |group| Run::one(which.block(group)));
        Self {
            which,
            part,
            obstacles,
            stored_checksums: Vec::new(),
        }
    }
}

struct BitmapReader<'a> {
    disk: &'a Disk<'a>,
    metadata: RunSet<BlockNo>,
    blocks: BitmapSources,
    inodes: BitmapSources,
    run_limit: u64,
    runs: AtomicU64,
}

pub(super) fn read(disk: &Disk<'_>, groups: &[Group]) -> io::Result<Vec<Bitmaps>> {
    let mut blocks = BitmapSources::new(disk, groups, Bitmap::Blocks, Part::BlockBitmap);
    let mut inodes = BitmapSources::new(disk, groups, Bitmap::Inodes, Part::InodeBitmap);
    if disk.checksums.is_some() {
        each_descriptor(disk, |_, bytes| {
            let raw: RawDescriptor = load(bytes);
            for it in [&mut blocks, &mut inodes] {
                it.stored_checksums.push(raw.bitmap_checksum(it.which));
            }
        })?;
    }
    let reader = BitmapReader {
        disk,
        metadata: disk.layout.all_metadata(groups),
        blocks,
        inodes,
        run_limit: FREE_RUN_LIMIT + disk.device.stored_bytes() / STORED_BYTES_PER_FURTHER_RUN,
        runs: AtomicU64::new(0),
    };
    let tasks = groups.par_chunks(GROUPS_PER_TASK).with_max_len(1);
    tasks.map(|groups| reader.read_groups(groups)).collect()
}

impl BitmapReader<'_> {
    fn read_groups(&self, groups: &[Group]) -> io::Result<Bitmaps> {
        let mut found = Bitmaps::default();
        let mut buffer = Vec::new();
        for group in groups {
            let runs_before = found.free_runs();
            self.read_group(group, &mut buffer, &mut found)?;
            let added = found.free_runs() - runs_before;
            let total = self.runs.fetch_add(added, Ordering::Relaxed) + added;
            self.disk
                .may_hold(total * size_of::<Run<BlockNo>>().to_u64())?;
            if total > self.run_limit {
                let count = self.run_limit;
                return Err(Limit::FreeRuns { count }.into());
            }
        }
        Ok(found)
    }

    fn read_group(
        &self,
        group: &Group,
        buffer: &mut Vec<u8>,
        found: &mut Bitmaps,
    ) -> io::Result<()> {
        let layout = &self.disk.layout;
        let is_uninit =
            |which: Bitmap| layout.has_group_checksums() && group.flags.contains(which.uninit());
        let mut odd = OddPadding::default();

        let blocks = layout.group_blocks(group.index);
        if is_uninit(Bitmap::Blocks) {
            for free in self.metadata.gaps(blocks) {
                free.append_to(&mut found.free_blocks);
            }
        } else if let Some(bits) = self.load(&self.blocks, group, buffer, found)? {
            let per_bit = layout.blocks_per_cluster.into();
            odd.blocks = decode(bits, blocks, per_bit, &mut found.free_blocks);
        }

        let inodes = layout.group_inodes(group.index);
        if is_uninit(Bitmap::Inodes) {
            inodes.append_to(&mut found.free_inodes);
        } else if let Some(bits) = self.load(&self.inodes, group, buffer, found)? {
            odd.inodes = decode(bits, inodes, 1, &mut found.free_inodes);
        }
        found.odd_padding.push(odd);
        Ok(())
    }

    fn load<'b>(
        &self,
        sources: &BitmapSources,
        group: &Group,
        buffer: &'b mut Vec<u8>,
        found: &mut Bitmaps,
    ) -> io::Result<Option<&'b [u8]>> {
        let location = group.index.0.into();
        if let Some(obstacle) = sources.obstacles[group.index.position()] {
            found
                .unreadable
                .push(Unreadable::new(sources.part, location, obstacle));
            return Ok(None);
        }
        let bits = self.disk.read(sources.which.block(group), 1, buffer)?;
        let stored = sources.stored_checksums.get(group.index.position());
        if let Some((seed, &stored)) = self.disk.checksums.zip(stored) {
            let computed = sources.which.checksum(seed, &self.disk.layout, bits);
            found
                .checksums
                .extend(Checksum::mismatch(sources.part, location, stored, computed));
        }
        Ok(Some(bits))
    }
}

/// Appends the free ones among `units`, and counts the clear bits after them.
fn decode<T: Unit>(bits: &[u8], units: Run<T>, per_bit: u64, free: &mut Vec<Run<T>>) -> u32 {
    for run in bitmap::free_runs(bits, units, per_bit) {
        run.append_to(free);
    }
    let padding = units.len().div_ceil(per_bit)..bits.len().to_u64() * 8;
    bitmap::count_clear(bits, padding).to_u32()
}
