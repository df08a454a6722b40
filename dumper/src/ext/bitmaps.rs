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

    fn with_room_for(parts: &[Self]) -> Self {
        let total = |length: fn(&Self) -> usize| parts.iter().map(length).sum();
        Self {
            free_blocks: Vec::with_capacity(total(|part| part.free_blocks.len())),
            free_inodes: Vec::with_capacity(total(|part| part.free_inodes.len())),
            ..Self::default()
        }
    }

    fn followed_by(mut self, next: Self) -> Self {
        self.free_blocks.extend(next.free_blocks);
        self.free_inodes.extend(next.free_inodes);
        self.odd_padding.extend(next.odd_padding);
        self.checksums.extend(next.checksums);
        self.unreadable.extend(next.unreadable);
        self
    }

    pub fn add_to(mut self, volume: &mut Volume) {
        volume.free_blocks = RunSet::from_vec(self.free_blocks);
        volume.free_inodes = RunSet::from_vec(self.free_inodes);
        for (group, odd) in volume.groups.iter_mut().zip(self.odd_padding) {
            group.odd_block_padding = odd.blocks;
            group.odd_inode_padding = odd.inodes;
        }
        volume.checksums.extend(self.checksums);
        self.unreadable.sort_by_key(|row| (row.part, row.location));
        for row in self.unreadable {
            note_unreadable(&mut volume.unreadable, row);
        }
    }
}

/// What is known of one kind of bitmap in every group, before any is read.
struct Sources {
    which: Bitmap,
    part: Part,
    obstacles: Vec<Option<Obstacle>>,
    /// Empty if there are none.
    stored_checksums: Vec<u32>,
}

impl Sources {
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

struct Reader<'a> {
    disk: &'a Disk<'a>,
    metadata: RunSet<BlockNo>,
    blocks: Sources,
    inodes: Sources,
    run_limit: u64,
    runs: AtomicU64,
}

pub(super) fn read(disk: &Disk<'_>, groups: &[Group]) -> io::Result<Bitmaps> {
    let mut blocks = Sources::new(disk, groups, Bitmap::Blocks, Part::BlockBitmap);
    let mut inodes = Sources::new(disk, groups, Bitmap::Inodes, Part::InodeBitmap);
    if disk.checksums.is_some() {
        each_descriptor(disk, |_, bytes| {
            let raw: RawDescriptor = load(bytes);
            blocks
                .stored_checksums
                .push(raw.bitmap_checksum(Bitmap::Blocks));
            inodes
                .stored_checksums
                .push(raw.bitmap_checksum(Bitmap::Inodes));
        })?;
    }
    let reader = Reader {
        disk,
        metadata: disk.layout.all_metadata(groups),
        blocks,
        inodes,
        run_limit: FREE_RUN_LIMIT + disk.device.stored_bytes() / STORED_BYTES_PER_FURTHER_RUN,
        runs: AtomicU64::new(0),
    };
    let tasks = groups.par_chunks(GROUPS_PER_TASK).with_max_len(1);
    let parts: Vec<_> = tasks
        .map(|groups| reader.read_groups(groups))
        .collect::<io::Result<_>>()?;
    let room = Bitmaps::with_room_for(&parts);
    Ok(parts.into_iter().fold(room, Bitmaps::followed_by))
}

impl Reader<'_> {
    fn read_groups(&self, groups: &[Group]) -> io::Result<Bitmaps> {
        let mut found = Bitmaps::default();
        let mut buffer = Vec::new();
        for group in groups {
            let runs_before = found.free_runs();
            self.read_group(group, &mut buffer, &mut found)?;
            let added = found.free_runs() - runs_before;
            let total = self.runs.fetch_add(added, Ordering::Relaxed) + added;
            self.disk
                .device
                .budget()
                .may_hold(total * size_of::<Run<BlockNo>>().to_u64())?;
            if total > self.run_limit {
                return Err(Limit::FreeRuns {
                    count: self.run_limit,
                }
                .into());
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
            odd.blocks = decode(
                bits,
                blocks,
                layout.blocks_per_cluster.into(),
                &mut found.free_blocks,
            );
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
        sources: &Sources,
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
