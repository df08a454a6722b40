//! The inodes of a file system, in batches that can be read in any order, or one at a time.

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use fsaudit_formats::ext::inode_checksum::{self, AT_ONCE, InodeChecksum};
use fsaudit_formats::ext::plain::{Screening, ShortCut};
use fsaudit_formats::rows::{InodeRows, InodeVisitor, SameAttributes, Scratch, Volume};
use fsaudit_formats::{
    Allowance, BlockNo, Convert, Device, InodeNo, Limit, Metered, Proportion, RunSet, aligned,
    is_zero, load,
};

use super::disk::Disk;
use super::inode::{self, InodeReader, ReadAhead, Scope};
use super::inode_tables::{InodeTables, SlotCache};
use crate::Result;

/// Small enough to stay in a core's cache between the read and the checks.
const BATCH_BYTES: u64 = 256 << 10;
/// A caller may well look at each inode a few times.
const LOOKUPS_PER_INODE: u64 = 8;

pub(crate) struct ExtInodes<'a> {
    pub disk: Disk<'a>,
    /// Inodes that are in use though they may have no link.
    pub(super) orphans: RunSet<InodeNo>,
    /// Inodes whose part of the table is listed as bad. What it holds does not count.
    pub(super) on_bad_blocks: RunSet<InodeNo>,
    /// The blocks that the journal's replay has changed.
    pub replayed: RunSet<BlockNo>,
    tables: Arc<InodeTables>,

    /// How many bytes all inodes may lead to. Without a limit, inodes that all share the same large
    /// trees would make the work grow with the square of the image.
    for_batches: Arc<Allowance>,
    for_lookups: Arc<Allowance>,
    /// By batch: whether its reading has been counted, since it may be read again.
    counted: Arc<[AtomicBool]>,
}

fn allowance(disk: &Disk<'_>) -> Allowance {
    const BASE: u64 = 64 << 20;
    /// Tables of zeros are holes in a sparse image, so it may count for more than it stores.
    const SPARSENESS: u64 = 32;
    const TIMES_THE_IMAGE: u64 = 2;
    /// ext2s shares indirect blocks on purpose.
    const TIMES_AN_EXT2S_IMAGE: u64 = 64;
    let proportion = Proportion {
        base: BASE,
        times_the_image: if disk.is_ext2s {
            TIMES_AN_EXT2S_IMAGE
        } else {
            TIMES_THE_IMAGE
        },
        sparseness: SPARSENESS,
    };
    Allowance::for_image(&disk.device, proportion)
}

fn inodes_per_batch(disk: &Disk<'_>) -> u64 {
    BATCH_BYTES / u64::from(disk.layout.inode_size)
}

impl<'a> ExtInodes<'a> {
    pub(super) fn new(disk: Disk<'a>, volume: &mut Volume) -> Self {
        let tables = InodeTables::new(&disk, volume);
        let batches = tables.used_count.div_ceil(inodes_per_batch(&disk));
        let for_batches = allowance(&disk);
        Self {
            for_lookups: Allowance::new(for_batches.limit().saturating_mul(LOOKUPS_PER_INODE))
                .into(),
            for_batches: for_batches.into(),
            counted: (0..batches).map(|_| AtomicBool::new(false)).collect(),
            orphans: RunSet::default(),
            on_bad_blocks: RunSet::default(),
            replayed: RunSet::default(),
            tables: tables.into(),
            disk,
        }
    }

    pub fn seen_through<'b>(&self, device: Metered<'b>) -> ExtInodes<'b> {
        ExtInodes {
            disk: self.disk.seen_through(device),
            orphans: self.orphans.clone(),
            on_bad_blocks: self.on_bad_blocks.clone(),
            replayed: self.replayed.clone(),
            tables: Arc::clone(&self.tables),
            for_batches: Arc::clone(&self.for_batches),
            for_lookups: Arc::clone(&self.for_lookups),
            counted: Arc::clone(&self.counted),
        }
    }

    pub fn batch_count(&self) -> usize {
        self.counted.len()
    }

    fn reader<'b>(&'b self, rows: &'b mut InodeRows, buffer: &'b mut Vec<u8>) -> InodeReader<'b> {
        InodeReader {
            disk: &self.disk,
            tables: &self.tables,
            orphans: &self.orphans,
            rows,
            buffer,
            read_ahead: ReadAhead::default(),
            generation: 0,
            bytes_read: 0,
            read_limit: self.for_batches.limit(),
        }
    }

    pub fn read_batch(
        &self,
        batch: usize,
        scratch: &mut Scratch,
        short_cut: Option<&ShortCut>,
        visitor: &mut (impl InodeVisitor + ?Sized),
    ) -> Result<()> {
        let layout = &self.disk.layout;
        let inode_len = layout.inode_len();
        let mut reader = self.reader(&mut scratch.rows, &mut scratch.blocks);
        let mut screening = short_cut.map(ShortCut::start);
        let count = inodes_per_batch(&self.disk);
        let start = batch.to_u64() * count;
        for range in self.tables.used_at(start..start + count) {
            let length = range.inodes.len().to_usize() * inode_len;
            let slots = aligned(&mut scratch.batch, length);
            let offset = layout.inode_offset(range.table, range.inodes.first());
            if self.disk.device.is_hole(offset..offset + length.to_u64()) {
                continue;
            }
            self.disk.device.read_at(offset, slots)?;
            for bad in self.on_bad_blocks.within(range.inodes) {
                let start = (bad.start() - range.inodes.start()).to_usize() * inode_len;
                slots[start..][..bad.len().to_usize() * inode_len].fill(0);
            }
            let firsts = range.inodes.iter().step_by(AT_ONCE);
            for (first, slots) in firsts.zip(slots.chunks_mut(AT_ONCE * inode_len)) {
                read_slots(first, slots, &mut reader, screening.as_mut(), visitor)?;
            }
        }
        let was_counted = self.counted[batch].swap(true, Relaxed);
        if !was_counted {
            self.spend(&self.for_batches, reader.bytes_read)?;
        }
        Ok(())
    }

    fn spend(&self, allowance: &Allowance, bytes: u64) -> Result<(), Limit> {
        if allowance.spend(bytes) {
            return Ok(());
        }
        let bytes = self.for_batches.limit();
        Err(Limit::RepeatedReads { bytes })
    }

    /// An inode's bytes, if it exists and its table can be read.
    pub fn slot(&self, number: InodeNo) -> io::Result<Option<Vec<u8>>> {
        self.tables.slot(&self.disk, number)
    }

    /// The slot of an inode, for a caller that will ask for its neighbours too.
    pub fn cached_slot(
        &self,
        number: InodeNo,
        cache: &mut SlotCache,
    ) -> io::Result<Option<Vec<u8>>> {
        self.tables.cached_slot(&self.disk, number, cache)
    }

    /// All rows of one inode, even a deleted one.
    pub fn inode(&self, number: InodeNo) -> Result<InodeRows> {
        self.inode_in(number, &mut self.slot(number)?.unwrap_or_default())
    }

    /// All rows of an inode whose bytes are `slot`.
    pub(super) fn inode_in(&self, number: InodeNo, slot: &mut [u8]) -> Result<InodeRows> {
        let mut rows = InodeRows::default();
        self.read_rows(number, slot, Scope::EvenDeleted, &mut rows)?;
        Ok(rows)
    }

    pub fn read_rows(
        &self,
        number: InodeNo,
        slot: &mut [u8],
        scope: Scope,
        rows: &mut InodeRows,
    ) -> Result<()> {
        if is_zero(slot) {
            rows.reset(number);
            return Ok(());
        }
        let seed = self.disk.checksums;
        let checksum = seed.map(|seed| inode_checksum::take_one(seed, number, slot));
        let buffer = &mut Vec::new();
        let mut reader = self.reader(rows, buffer);
        inode::gather(&mut reader, number, slot, checksum, scope)?;
        Ok(self.spend(&self.for_lookups, reader.bytes_read)?)
    }
}

fn read_slots(
    first: InodeNo,
    slots: &mut [u8],
    reader: &mut InodeReader<'_>,
    mut screening: Option<&mut Screening<'_>>,
    visitor: &mut (impl InodeVisitor + ?Sized),
) -> Result<()> {
    let size = reader.disk.layout.inode_len();
    let seed = reader.disk.checksums;
    let checksums = seed.map(|seed| inode_checksum::take::<AT_ONCE>(seed, first, slots, size));
    for (index, slot) in slots.chunks_exact(size).enumerate() {
        let number = InodeNo(first.0 + index.to_u32());
        let checksum = checksums.as_ref().map(|checksums| checksums[index]);
        if let Some(screening) = &mut screening
            && let Some(file) = screening.plain_file(number, slot, checksum)
        {
            visitor.plain_file(file);
        } else if !is_blank(slot, checksum) {
            inode::gather(reader, number, slot, checksum, Scope::InUse)?;
            let rows = &*reader.rows;
            if rows.inode.is_none() && rows.deleted.is_none() && rows.checksums.is_empty() {
                continue;
            }
            let wanted = visitor.rows(rows);
            if let (SameAttributes::MaySkip, Some(screening)) = (wanted, &mut screening) {
                screening.learn_from(number, slot, checksum);
            }
        }
    }
    Ok(())
}

#[inline]
fn is_blank(slot: &[u8], checksum: Option<InodeChecksum>) -> bool {
    // The mode alone shows that most inodes are not.
    let has_no_mode = load::<[u8; 2]>(slot) == [0; 2];
    has_no_mode && is_zero(slot) && checksum.is_none_or(|checksum| checksum.stored == 0)
}
