//! The GUID partition table. The names are those of the UEFI specification.
//!
//! The `gptman` crate does not fit: it does not say when it fell back on the backup, allocates by
//! the count of entries that a header claims, and refuses a header of more than 92 bytes.

use std::io;
use std::mem::offset_of;

use fsaudit_formats::region::TableFlaw;
use fsaudit_formats::{ByteNo, Convert, Device, Escaped, Run, SectorSize, is_zero, load, on_disk};
use uuid::{Uuid, uuid};
use zerocopy::IntoBytes;
use zerocopy::little_endian::{U16, U32, U64};

use super::mbr;
use super::table::{
    BOOT_LOADER, BSD, Partition, PartitionEntry, PartitionTable, Purpose, SWAP, WINDOWS,
};
use crate::containers::{damaged, utf16_text};

pub(super) const NAME: &str = "a GPT";
const SIGNATURE: [u8; 8] = *b"EFI PART";
pub(super) const PRIMARY_LBA: u64 = 1;
const SMALLEST_ENTRY: usize = 128;
/// The usual size is 16 KiB.
const ENTRIES_LIMIT: usize = 4 << 20;

const EFI_SYSTEM: &str = "an EFI system partition";
const CHROME_OS: &str = "a partition for a ChromeOS kernel";
const ZFS: &str = "a partition for ZFS";

/// The types that are not for a Linux file system. Microsoft's basic data is not among them, since
/// older tools give that type to everything.
const OTHER_TYPES: &[(Uuid, &str)] = &[
    (uuid!("c12a7328-f81f-11d2-ba4b-00a0c93ec93b"), EFI_SYSTEM),
    (uuid!("21686148-6449-6e6f-744e-656564454649"), BOOT_LOADER),
    (uuid!("9e1a2d38-c612-4316-aa26-8b49521e5a8b"), BOOT_LOADER),
    (uuid!("5b193300-fc78-40cd-8002-e86c45580b47"), BOOT_LOADER),
    (uuid!("2e54b353-1271-4842-806f-e436d6af6985"), BOOT_LOADER),
    (uuid!("3de21764-95bd-54bd-a5c3-4abe786f38a8"), BOOT_LOADER),
    (uuid!("83bd6b9d-7f41-11dc-be0b-001560b84f0f"), BOOT_LOADER),
    (uuid!("fe3a2a5d-4f32-41a7-b725-accc3285a309"), CHROME_OS),
    (uuid!("0657fd6d-a4ab-43c4-84e5-0933c84b4f4f"), SWAP),
    (uuid!("e3c9e316-0b5c-4db8-817d-f92df00215ae"), WINDOWS),
    (uuid!("de94bba4-06d1-4d40-a16a-bfd50179d6ac"), WINDOWS),
    (uuid!("6a898cc3-1dd2-11b2-99a6-080020736631"), ZFS),
    (uuid!("516e7cba-6ecf-11d6-8ff8-00022d09712b"), ZFS),
    (uuid!("516e7cb6-6ecf-11d6-8ff8-00022d09712b"), BSD),
];

on_disk! {
    pub struct RawHeader[92] {
        signature: [u8; 8],
        revision: U32,
        header_size: U32,
        header_crc32: U32,
        reserved: U32,
        my_lba: U64,
        alternate_lba: U64,
        first_usable_lba: U64,
        last_usable_lba: U64,
        disk_guid: [u8; 16],
        partition_entry_lba: U64,
        number_of_partition_entries: U32,
        size_of_partition_entry: U32,
        partition_entry_array_crc32: U32,
    }

    pub struct RawEntry[128] {
        partition_type_guid: [u8; 16],
        unique_partition_guid: [u8; 16],
        starting_lba: U64,
        ending_lba: U64,
        attributes: U64,
        partition_name: [U16; 36],
    }
}

pub(super) fn has_signature(disk: &dyn Device) -> io::Result<bool> {
    for sector_size in SectorSize::ALL.map(SectorSize::bytes) {
        if disk.read_up_to(PRIMARY_LBA * sector_size, SIGNATURE.len())? == SIGNATURE {
            return Ok(true);
        }
    }
    Ok(false)
}

pub(super) fn read(disk: &dyn Device) -> io::Result<PartitionTable> {
    let sector_sizes = SectorSize::ALL.map(SectorSize::bytes);
    let readers = sector_sizes.map(|sector_size| GptReader { disk, sector_size });
    let mut flaw = TableFlaw::PrimaryHeader;
    for reader in &readers {
        let Some(header) = reader.intact_header(PRIMARY_LBA)? else {
            continue;
        };
        match reader.table(&header)? {
            Some(table) => return Ok(table),
            None => flaw = TableFlaw::PrimaryEntries,
        }
    }
    if let Some(mut table) = read_backup(disk)? {
        table.flaws.push(flaw);
        return Ok(table);
    }
    let cause = "neither copy of its partition table is intact";
    Err(damaged("GPT", cause))
}

/// The table at the end of the disk, whatever its start says.
pub(super) fn read_backup(disk: &dyn Device) -> io::Result<Option<PartitionTable>> {
    for sector_size in SectorSize::ALL.map(SectorSize::bytes) {
        if let Some(table) = (GptReader { disk, sector_size }).backup()? {
            return Ok(Some(table));
        }
    }
    Ok(None)
}

struct GptReader<'a> {
    disk: &'a dyn Device,
    sector_size: u64,
}

impl GptReader<'_> {
    fn offset(&self, lba: u64) -> u64 {
        lba.saturating_mul(self.sector_size)
    }

    fn sector(&self, lba: u64) -> io::Result<Vec<u8>> {
        self.disk
            .read_up_to(self.offset(lba), self.sector_size.to_usize())
    }

    fn intact_header(&self, lba: u64) -> io::Result<Option<RawHeader>> {
        let mut sector = self.sector(lba)?;
        let header: RawHeader = load(&sector);
        let size = header.header_size.get().to_usize();
        let has_size = (size_of::<RawHeader>()..=sector.len()).contains(&size);
        if header.signature != SIGNATURE || header.my_lba != lba || !has_size {
            return Ok(None);
        }
        sector[offset_of!(RawHeader, header_crc32)..][..size_of::<U32>()].fill(0);
        Ok(has_crc(&sector[..size], header.header_crc32).then_some(header))
    }

    /// The backup, which is in the last sector unless the disk has grown. Then only the primary
    /// knows where.
    fn backup(&self) -> io::Result<Option<PartitionTable>> {
        let last = (self.disk.size() / self.sector_size).saturating_sub(1);
        let primary: RawHeader = load(&self.sector(PRIMARY_LBA)?);
        for lba in [primary.alternate_lba.get(), last] {
            if lba > PRIMARY_LBA
                && let Some(header) = self.intact_header(lba)?
                && let Some(table) = self.table(&header)?
            {
                return Ok(Some(table));
            }
        }
        Ok(None)
    }

    /// The protective MBR, `header` and its other copy, and the entries of both.
    fn table_bytes(&self, header: &RawHeader) -> io::Result<Vec<Run<ByteNo>>> {
        let mut bytes = vec![mbr::table_bytes(0)];
        let other = self.intact_header(header.alternate_lba.get())?;
        for copy in other.iter().chain([header]) {
            let entries = u64::from(copy.number_of_partition_entries.get());
            let length = entries * u64::from(copy.size_of_partition_entry.get());
            let at = |lba: U64, length| Run::new(ByteNo(self.offset(lba.get())), length);
            bytes.push(at(copy.my_lba, copy.header_size.get().into()));
            bytes.push(at(copy.partition_entry_lba, length));
        }
        Ok(bytes)
    }

    /// None unless the entries are intact.
    fn table(&self, header: &RawHeader) -> io::Result<Option<PartitionTable>> {
        let entry_size = header.size_of_partition_entry.get().to_usize();
        let length = entry_size.saturating_mul(header.number_of_partition_entries.get().to_usize());
        if entry_size < SMALLEST_ENTRY || length > ENTRIES_LIMIT {
            return Ok(None);
        }
        let entries_at = self.offset(header.partition_entry_lba.get());
        let entries = self.disk.read_up_to(entries_at, length)?;
        if !has_crc(&entries, header.partition_entry_array_crc32) {
            return Ok(None);
        }
        let mut table = PartitionTable {
            name: NAME,
            identifier: Uuid::from_bytes_le(header.disk_guid).to_string(),
            bytes: self.table_bytes(header)?,
            sector_size: SectorSize::new(self.sector_size),
            ..PartitionTable::default()
        };
        for (number, entry) in (1..).zip(entries.chunks(entry_size).map(load::<RawEntry>)) {
            if is_zero(&entry.partition_type_guid) {
                continue;
            }
            let start = self.offset(entry.starting_lba.get());
            let end = self.offset(entry.ending_lba.get().saturating_add(1));
            let partition = Partition {
                number,
                start,
                size: end.saturating_sub(start),
            };
            let entry = PartitionEntry {
                partition,
                purpose: purpose(&entry),
                description: describe(&entry),
                identifier: Uuid::from_bytes_le(entry.unique_partition_guid).to_string(),
                place: entries_at + u64::from(number - 1) * entry_size.to_u64(),
            };
            if !table.add(entry) {
                break;
            }
        }
        Ok(Some(table))
    }
}

fn has_crc(bytes: &[u8], stored: U32) -> bool {
    stored == crc32fast::hash(bytes) || cfg!(fuzzing)
}

fn describe(entry: &RawEntry) -> String {
    let name = utf16_text(entry.partition_name.as_bytes(), u16::from_le_bytes);
    let name = Escaped(name.as_bytes());
    let kind = Uuid::from_bytes_le(entry.partition_type_guid);
    format!(
        "{kind}, attributes {:#x}, name '{name}'",
        entry.attributes.get()
    )
}

fn purpose(entry: &RawEntry) -> Purpose {
    let kind = Uuid::from_bytes_le(entry.partition_type_guid);
    let known = OTHER_TYPES.iter().find(|(guid, _)| *guid == kind);
    known.map_or(Purpose::MayHoldExt, |(_, name)| Purpose::Other(name))
}
