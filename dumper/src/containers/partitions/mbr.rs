//! The table of MS-DOS, read by the same rules as Linux reads it.
//!
//! An MBR does not say how large its sectors are, so that is guessed from what its partitions hold.
//! A disk that was partitioned anew is full of old signatures and backup superblocks, so those only
//! hint. What proves a size is a primary superblock whose file system fills its partition.

use std::io;
use std::mem::offset_of;

use fsaudit_formats::ext::{Decoded, RawSuperblock};
use fsaudit_formats::region::TableFlaw;
use fsaudit_formats::{ByteNo, Convert, Device, Run, SectorSize, ext, load, on_disk};
use zerocopy::little_endian::U32;

use super::table::{
    BOOT_LOADER, BSD, PARTITION_LIMIT, Partition, PartitionEntry, PartitionTable, Purpose, SWAP,
    TOO_MANY, WINDOWS,
};
use crate::containers::signature::starts_as_image;
use crate::containers::{Window, lvm, signature};

const SIGNATURE: [u8; 2] = [0x55, 0xaa];
const BOOTABLE: u8 = 0x80;
pub(super) const GPT_PROTECTIVE: u8 = 0xee;
const FIRST_LOGICAL: u32 = 5;

on_disk! {
    pub struct RawEntry[16] {
        boot_ind: u8,
        first_chs: [u8; 3],
        sys_ind: u8,
        last_chs: [u8; 3],
        start_sect: U32,
        nr_sects: U32,
    }

    /// The first sector of the disk, or a link in the chain of logical partitions.
    pub struct RawRecord[512] {
        boot_code: [u8; 440],
        disk_signature: U32,
        reserved: [u8; 2],
        entries: [RawEntry; 4],
        signature: [u8; 2],
    }
}

impl RawEntry {
    pub(super) fn start(&self) -> u64 {
        self.start_sect.get().into()
    }

    pub(super) fn sectors(&self) -> u64 {
        self.nr_sects.get().into()
    }

    fn purpose(&self) -> Purpose {
        Purpose::Other(match self.sys_ind {
            0x05 | 0x0f | 0x85 => return Purpose::Extended,
            0x01 | 0x04 | 0x06 | 0x0b | 0x0c | 0x0e => "a partition for FAT",
            0x07 | 0x27 => WINDOWS,
            0x82 => SWAP,
            0x41 | 0xa2 | 0xef => BOOT_LOADER,
            0xa5 | 0xa6 | 0xa9 => BSD,
            0xaf => "a partition for macOS",
            0xda => "a partition for raw data",
            _ => return Purpose::MayHoldExt,
        })
    }

    /// Makes the entry end before the sector `end` of the disk. Its start counts from the sector `base`.
    pub(super) fn set_end(&mut self, base: u64, end: u64) {
        /// The geometry that tools assume for any disk of today.
        const HEADS: u64 = 255;
        const SECTORS: u64 = 63;
        const CYLINDERS: u64 = 1024;
        self.nr_sects.set((end - base - self.start()).to_u32());
        let last = end.min(CYLINDERS * HEADS * SECTORS) - 1;
        let (track, sector) = (last / SECTORS, last % SECTORS + 1);
        let (cylinder, head) = (track / HEADS, track % HEADS);
        self.last_chs = [head, cylinder >> 8 << 6 | sector, cylinder & 0xff].map(Convert::to_u8);
    }

    pub(super) fn is_link(&self) -> bool {
        self.sectors() != 0 && self.purpose() == Purpose::Extended
    }
}

/// The bytes after the boot code in the record at `offset`.
pub(super) fn table_bytes(offset: u64) -> Run<ByteNo> {
    let start = offset_of!(RawRecord, disk_signature).to_u64();
    Run::between(offset + start, offset + size_of::<RawRecord>().to_u64())
}

/// The byte of a record at which one of its entries starts.
pub(super) fn place_of(slot: usize) -> u64 {
    (offset_of!(RawRecord, entries) + slot * size_of::<RawEntry>()).to_u64()
}

fn read_record(disk: &dyn Device, offset: u64) -> io::Result<Option<RawRecord>> {
    let record: RawRecord = load(&disk.read_up_to(offset, size_of::<RawRecord>())?);
    Ok((record.signature == SIGNATURE).then_some(record))
}

pub(super) fn starts_with_record(partition: &dyn Device) -> io::Result<bool> {
    Ok(read_record(partition, 0)?.is_some())
}

/// The entries of the first sector, and the disk's signature.
pub(super) struct Primary([RawEntry; 4], u32);

impl Primary {
    /// A boot sector has the signature too, but code where the entries would be.
    pub fn read(disk: &dyn Device) -> io::Result<Option<Self>> {
        let primary =
            read_record(disk, 0)?.map(|record| Self(record.entries, record.disk_signature.get()));
        let has_entries = |primary: &Self| {
            primary
                .0
                .iter()
                .all(|entry| matches!(entry.boot_ind, 0 | BOOTABLE))
        };
        Ok(primary.filter(has_entries))
    }

    pub fn is_protective(&self) -> bool {
        self.0.iter().any(|entry| entry.sys_ind == GPT_PROTECTIVE)
    }

    pub fn is_empty(&self) -> bool {
        self.numbered().next().is_none()
    }

    /// The entries in use. One that starts with the table itself stands for the whole disk, as on a
    /// hybrid ISO.
    fn numbered(&self) -> impl Iterator<Item = (u32, &RawEntry)> {
        (1..)
            .zip(&self.0)
            .filter(|(_, entry)| entry.sectors() != 0 && entry.start() != 0)
    }

    pub fn table(&self, disk: &dyn Device, sector_size: u64) -> io::Result<PartitionTable> {
        let table = PartitionTable {
            name: "an MBR",
            identifier: format!("{:#010x}", self.1),
            bytes: vec![table_bytes(0)],
            sector_size: SectorSize::new(sector_size),
            ..PartitionTable::default()
        };
        let mut reader = MbrReader {
            disk,
            sector_size,
            table,
            next_logical: FIRST_LOGICAL,
        };
        for (number, entry) in self.numbered() {
            let place = place_of(number.to_usize() - 1);
            reader.add(number, entry.start(), entry, place);
        }
        for (_, extended) in self.numbered().filter(|(_, entry)| entry.is_link()) {
            reader.follow_chain(extended)?;
        }
        Ok(reader.table)
    }
}

struct MbrReader<'a> {
    disk: &'a dyn Device,
    sector_size: u64,
    table: PartitionTable,
    next_logical: u32,
}

impl MbrReader<'_> {
    fn add(&mut self, number: u32, start: u64, entry: &RawEntry, place: u64) -> bool {
        let partition = Partition {
            number,
            start: start * self.sector_size,
            size: entry.sectors() * self.sector_size,
        };
        let is_bootable = entry.boot_ind == BOOTABLE;
        let flag = if is_bootable { ", bootable" } else { "" };
        self.table.add(PartitionEntry {
            partition,
            purpose: entry.purpose(),
            description: format!("{:#04x}{flag}", entry.sys_ind),
            identifier: String::new(),
            place,
        })
    }

    /// Each link lists partitions, counted from itself, and the next link, counted from the
    /// extended partition.
    fn follow_chain(&mut self, extended: &RawEntry) -> io::Result<()> {
        let mut visited = Vec::new();
        let mut sector = extended.start();
        let mut length = extended.sectors();
        let flaw = loop {
            if visited.contains(&sector) {
                break TableFlaw::Loop;
            }
            if visited.len() == PARTITION_LIMIT {
                break TOO_MANY;
            }
            visited.push(sector);
            let Some(record) = read_record(self.disk, sector * self.sector_size)? else {
                break TableFlaw::BrokenChain { sector };
            };
            self.table
                .bytes
                .push(table_bytes(sector * self.sector_size));
            for (slot, entry) in record.entries.iter().enumerate() {
                let start = sector + entry.start();
                let fits_link = entry.start() + entry.sectors() <= length;
                let fits_extended =
                    start + entry.sectors() <= extended.start() + extended.sectors();
                // Some tools leave junk in the last two slots.
                let is_junk = slot >= 2 && !(fits_link && fits_extended);
                if entry.sectors() == 0 || entry.is_link() || is_junk {
                    continue;
                }
                let place = sector * self.sector_size + place_of(slot);
                if !self.add(self.next_logical, start, entry, place) {
                    return Ok(());
                }
                self.next_logical += 1;
            }
            let Some(link) = record.entries.iter().find(|entry| entry.is_link()) else {
                return Ok(());
            };
            sector = extended.start() + link.start();
            length = link.sectors();
        };
        self.table.flaws.push(flaw);
        Ok(())
    }
}

/// Tools align partitions to this, and leave less than it at the end of a disk.
const ALIGNMENT: u64 = 1 << 20;
/// mke2fs leaves out a last group that would be too small, which is less than so many parts.
const SLACK_DIVISOR: u64 = 8;

/// The table as it reads with one size of sectors.
struct Reading {
    table: PartitionTable,
    size: SectorSize,
    /// How many partitions have a file system that fills them.
    proofs: usize,
    /// How many start with anything known.
    hints: usize,
}

pub(super) fn read_mbr(disk: &dyn Device, primary: &Primary) -> io::Result<PartitionTable> {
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
    fn new(disk: &dyn Device, primary: &Primary, size: SectorSize) -> io::Result<Self> {
        let table = primary.table(disk, size.bytes())?;
        let mut proofs = 0;
        let mut hints = 0;
        for entry in &table.entries {
            let Partition { start, size, .. } = entry.partition;
            let content = Window::new(disk, start, size);
            let bytes = content.read_up_to(ext::SUPERBLOCK_OFFSET, size_of::<RawSuperblock>())?;
            let (is_hint, is_proof) = match Decoded::new(load(&bytes)) {
                _ if entry.purpose == Purpose::Extended => (starts_with_record(&content)?, false),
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

    /// Whether the table starts or ends where a partitioning tool would have it.
    fn is_as_tools_make_it(&self, disk: &dyn Device) -> bool {
        let fills_disk = self.table.end().saturating_add(ALIGNMENT) >= disk.size();
        self.table.fits(disk) && (self.first_start() == ALIGNMENT || fills_disk)
    }

    fn into_table(self, is_guess: bool) -> PartitionTable {
        PartitionTable {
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

#[cfg(test)]
mod tests {
    use fsaudit_formats::store;
    use zerocopy::FromZeros;

    use super::*;

    const LINUX: u8 = 0x83;
    const EXTENDED: u8 = 0x05;
    const NONE: Slot = (0, 0, 0);

    /// A type, a start and a length.
    type Slot = (u8, u32, u32);

    /// Each record is a sector and its slots. Gives the numbers and starts of the logical
    /// partitions.
    fn read(records: &[(usize, &[Slot])]) -> (Vec<(u32, u64)>, Vec<TableFlaw>) {
        let mut disk = vec![0; 100 * 512];
        for (sector, entries) in records {
            let mut record = RawRecord {
                signature: SIGNATURE,
                ..RawRecord::new_zeroed()
            };
            for (raw, &(kind, start, length)) in record.entries.iter_mut().zip(*entries) {
                raw.sys_ind = kind;
                raw.start_sect.set(start);
                raw.nr_sects.set(length);
            }
            store(&mut disk[sector * 512..], &record);
        }
        let table = Primary::read(&disk)
            .unwrap()
            .unwrap()
            .table(&disk, 512)
            .unwrap();
        let logical = table
            .entries
            .iter()
            .map(|entry| entry.partition)
            .filter(|partition| partition.number >= FIRST_LOGICAL);
        (
            logical
                .map(|partition| (partition.number, partition.start / 512))
                .collect(),
            table.flaws,
        )
    }

    #[test]
    fn a_link_and_its_partition_may_be_in_any_slot() {
        let found = read(&[
            (0, &[NONE, (EXTENDED, 10, 80)]),
            (10, &[(EXTENDED, 20, 30), NONE, (LINUX, 2, 5)]),
            (30, &[NONE, (LINUX, 1, 5)]),
        ]);
        assert_eq!(found, (vec![(5, 12), (6, 31)], vec![]));
    }

    #[test]
    fn junk_in_the_last_slots_takes_no_number() {
        let found = read(&[
            (0, &[(EXTENDED, 10, 80)]),
            (
                10,
                &[
                    (LINUX, 1, 5),
                    (EXTENDED, 20, 30),
                    (0x6f, 0x7465_7220, 99),
                    (0x20, 3, 1 << 30),
                ],
            ),
            (30, &[(LINUX, 1, 5)]),
        ]);
        assert_eq!(found, (vec![(5, 11), (6, 31)], vec![]));
    }

    #[test]
    fn every_extended_partition_is_followed() {
        let found = read(&[
            (0, &[(EXTENDED, 10, 10), (0x85, 50, 10)]),
            (10, &[(LINUX, 1, 5)]),
            (50, &[(LINUX, 1, 5)]),
        ]);
        assert_eq!(found, (vec![(5, 11), (6, 51)], vec![]));
    }

    #[test]
    fn a_chain_that_loops_gives_each_partition_once() {
        let found = read(&[
            (0, &[(EXTENDED, 10, 80)]),
            (10, &[(LINUX, 1, 5), (EXTENDED, 0, 80)]),
        ]);
        assert_eq!(found, (vec![(5, 11)], vec![TableFlaw::Loop]));
    }

    #[test]
    fn a_chain_that_breaks_off_says_where() {
        let found = read(&[
            (0, &[(EXTENDED, 10, 80)]),
            (10, &[(LINUX, 1, 5), (EXTENDED, 20, 9)]),
        ]);
        assert_eq!(
            found,
            (vec![(5, 11)], vec![TableFlaw::BrokenChain { sector: 30 }])
        );
    }
}
