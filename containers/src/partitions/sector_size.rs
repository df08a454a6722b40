//! Finds the unit of an MBR, which does not say how large its sectors are.
//!
//! A disk that was partitioned anew is full of old signatures and backup superblocks, so those only
//! hint. What proves a size is a primary superblock whose file system fills its partition.

use std::io;

use fsaudit_formats::ext::superblock::{self, RawSuperblock};
use fsaudit_formats::ext::superblock_rows::Decoded;
use fsaudit_formats::raw::load;
use fsaudit_formats::{Device, SectorSize};

use super::mbr;
use super::table::{Entry, Partition, Purpose, Table};
use crate::signature::starts_as_image;
use crate::{Window, lvm, signature};

/// Tools align partitions to this, and leave less than it at the end of a disk.
const ALIGNMENT: u64 = 1 << 20;
/// mke2fs leaves out a last group that would be too small, which is less than so many parts.
const SLACK_DIVISOR: u64 = 8;

/// The table as it reads with one size of sectors.
struct Reading {
    table: Table,
    size: SectorSize,
    /// How many partitions have a file system that fills them.
    proofs: usize,
    /// How many start with anything known.
    hints: usize,
}

pub(super) fn read_mbr(disk: &dyn Device, primary: &mbr::Primary) -> io::Result<Table> {
    let usual = Reading::new(disk, primary, SectorSize::USUAL)?;
    if usual.proofs > 0 && usual.hints == usual.table.entries.len() {
        return Ok(usual.table);
    }
    let mut best: Option<Reading> = None;
    let mut may_be_large = false;
    for size in SectorSize::ALL.into_iter().skip(1) {
        let other = Reading::new(disk, primary, size)?;
        may_be_large |= size == SectorSize::LARGE && other.is_as_tools_make_it(disk);
        let leader = best.as_ref().unwrap_or(&usual);
        let has_more_hints = other.proofs == leader.proofs && other.hints > leader.hints;
        if other.proofs > leader.proofs || (has_more_hints && other.table.fits(disk)) {
            best = Some(other);
        }
    }
    Ok(match best {
        None => {
            let is_guess = usual.proofs == 0 && may_be_large;
            usual.into_table(is_guess)
        }
        Some(other) => {
            let is_proven = other.proofs > 0 && usual.proofs == 0 && other.table.fits(disk);
            // A start that is aligned even in small sectors may well be meant in them.
            let is_unusual = usual.first_start() < ALIGNMENT;
            other.into_table(!(is_proven && is_unusual))
        }
    })
}

impl Reading {
    fn new(disk: &dyn Device, primary: &mbr::Primary, size: SectorSize) -> io::Result<Self> {
        let table = primary.table(disk, size.bytes())?;
        let mut proofs = 0;
        let mut hints = 0;
        for &Entry {
            partition, purpose, ..
        } in &table.entries
        {
            let Partition { start, size, .. } = partition;
            let content = Window::new(disk, start, size);
            let bytes = content.read_up_to(superblock::OFFSET, size_of::<RawSuperblock>())?;
            let (is_hint, is_proof) = match Decoded::new(load(&bytes)) {
                _ if purpose == Purpose::Extended => (mbr::starts_with_record(&content)?, false),
                Ok(found) if found.raw.s_block_group_nr != 0 => (false, false),
                Ok(found) => {
                    let filled = found.layout.bytes_in(found.layout.blocks);
                    (true, (size - size / SLACK_DIVISOR..=size).contains(&filled))
                }
                Err(_) => (starts_as_known(&content)?, false),
            };
            hints += usize::from(is_hint);
            proofs += usize::from(is_proof);
        }
        Ok(Self {
            table,
            size,
            proofs,
            hints,
        })
    }

    fn first_start(&self) -> u64 {
        let starts = self.table.entries.iter().map(|entry| entry.partition.start);
        starts.min().unwrap_or_default()
    }

    /// Whether it starts or ends where a partitioning tool would have it.
    fn is_as_tools_make_it(&self, disk: &dyn Device) -> bool {
        let fills_disk = self.table.end().saturating_add(ALIGNMENT) >= disk.size();
        self.table.fits(disk) && (self.first_start() == ALIGNMENT || fills_disk)
    }

    fn into_table(self, is_guess: bool) -> Table {
        Table {
            guessed_sectors: is_guess.then_some(self.size),
            ..self.table
        }
    }
}

pub(super) fn starts_as_known(device: &dyn Device) -> io::Result<bool> {
    Ok(starts_as_image(device)?
        || lvm::has_label(device)?
        || signature::identify(device)?.is_some())
}
