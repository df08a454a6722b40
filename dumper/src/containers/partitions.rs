//! MBR and GPT partition tables.

use std::io;

use fsaudit_formats::convert::Convert;
use fsaudit_formats::raw::load;
use fsaudit_formats::{Device, is_zero};
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, IntoBytes};

use crate::error::damaged;

const SECTOR: u64 = 512;
/// As many as Linux numbers.
const PARTITION_LIMIT: usize = 256;
const GPT_PROTECTIVE: u8 = 0xee;

/// A partition, numbered as Linux numbers it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Partition {
    /// From 1; logical partitions from 5.
    pub number: u32,
    /// Its first byte.
    pub start: u64,
    /// Its length in bytes.
    pub size: u64,
}

#[derive(Clone, Copy, FromBytes, IntoBytes)]
#[repr(C)]
struct MbrEntry {
    status: u8,
    first_chs: [u8; 3],
    kind: u8,
    last_chs: [u8; 3],
    first_sector: U32,
    sectors: U32,
}

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct GptHeader {
    signature: [u8; 8],
    unused: [u8; 64],
    entries_sector: U64,
    entries: U32,
    entry_size: U32,
    entries_checksum: U32,
}

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct GptEntry {
    kind: [u8; 16],
    identity: [u8; 16],
    first_sector: U64,
    last_sector: U64,
}

impl MbrEntry {
    fn is_extended(&self) -> bool {
        matches!(self.kind, 0x05 | 0x0f | 0x85)
    }

    fn partition(&self, number: u32, origin: u64) -> Option<Partition> {
        let start = origin + u64::from(self.first_sector.get()) * SECTOR;
        let size = u64::from(self.sectors.get()) * SECTOR;
        (self.kind != 0 && size != 0 && start != 0).then_some(Partition {
            number,
            start,
            size,
        })
    }
}

fn mbr_entries(sector: &[u8]) -> Option<[MbrEntry; 4]> {
    let entries: [MbrEntry; 4] = load(sector.get(446..510)?);
    (sector.get(510..512)? == [0x55, 0xaa] && entries.iter().all(|entry| entry.status & 0x7f == 0))
        .then_some(entries)
}

pub(super) fn has_table(head: &[u8]) -> bool {
    mbr_entries(head).is_some()
}

/// The partitions of a disk; none if it has no partition table.
pub fn partitions(disk: &dyn Device) -> io::Result<Vec<Partition>> {
    let Some(primary) = mbr_entries(&disk.read_up_to(0, SECTOR.to_usize())?) else {
        return Ok(Vec::new());
    };
    if primary.iter().any(|entry| entry.kind == GPT_PROTECTIVE) {
        for (sector, is_backup) in [(512, false), (4096, false), (512, true), (4096, true)] {
            if let Some(found) = read_gpt(
                disk,
                sector,
                if is_backup {
                    disk.size().saturating_sub(sector)
                } else {
                    sector
                },
            )? {
                return Ok(found);
            }
        }
        return Err(damaged(
            "GPT",
            "neither copy of its partition table is intact",
        ));
    }
    let plain = (1..).zip(primary).filter(|(_, entry)| !entry.is_extended());
    let mut found: Vec<_> = plain
        .filter_map(|(number, entry)| entry.partition(number, 0))
        .collect();
    if let Some(extended) = primary
        .iter()
        .find(|entry| entry.is_extended())
        .and_then(|entry| entry.partition(0, 0))
    {
        found.extend(read_logical(disk, extended.start)?);
    }
    Ok(found)
}

/// Each link of the chain describes one partition, and says where the next link is.
fn read_logical(disk: &dyn Device, origin: u64) -> io::Result<Vec<Partition>> {
    let mut found = Vec::new();
    let mut links = vec![origin];
    while let Some([own, next, ..]) =
        mbr_entries(&disk.read_up_to(links[links.len() - 1], SECTOR.to_usize())?)
    {
        found.extend(own.partition(5 + found.len().to_u32(), links[links.len() - 1]));
        match next.partition(0, origin).filter(|_| next.is_extended()) {
            None => break,
            Some(link) if links.contains(&link.start) || links.len() == PARTITION_LIMIT => {
                return Err(damaged(
                    "MBR",
                    format_args!(
                        "its chain of logical partitions loops, or passes the limit of {PARTITION_LIMIT}"
                    ),
                ));
            }
            Some(link) => links.push(link.start),
        }
    }
    Ok(found)
}

fn read_gpt(disk: &dyn Device, sector: u64, header_at: u64) -> io::Result<Option<Vec<Partition>>> {
    let header: GptHeader = load(&disk.read_up_to(header_at, size_of::<GptHeader>())?);
    let entry_size = header.entry_size.get().to_usize();
    let count = header.entries.get().to_usize();
    if &header.signature != b"EFI PART" || !(128..=4096).contains(&entry_size) || count > 4096 {
        return Ok(None);
    }
    let table = disk.read_up_to(
        header.entries_sector.get().saturating_mul(sector),
        count * entry_size,
    )?;
    let entries = (1..)
        .zip(table.chunks(entry_size).map(load::<GptEntry>))
        .filter(|(_, entry)| !is_zero(&entry.kind));
    let found = entries.take(PARTITION_LIMIT).map(|(number, entry)| {
        let first = entry.first_sector.get();
        let past_last = entry.last_sector.get().saturating_add(1);
        Partition {
            number,
            start: first.saturating_mul(sector),
            size: past_last.saturating_sub(first).saturating_mul(sector),
        }
    });
    Ok(
        (header.entries_checksum == crc32fast::hash(&table) || cfg!(fuzzing))
            .then(|| found.collect()),
    )
}
