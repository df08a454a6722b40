//! The disks of Hyper-V and WSL. The names are those of Microsoft's MS-VHDX.

use std::io;

use fsaudit_formats::{Convert, is_zero, load, on_disk};
use uuid::{Uuid, uuid};
use zerocopy::little_endian::{U16, U32, U64};

use super::file::DiskFile;
use super::mapping::{Backing, Extent, Map};
use crate::Result;
use crate::containers::utf16_text;

pub(super) const SIGNATURE: &[u8] = b"vhdxfile";
const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;
// Each of these is there twice.
const HEADERS: [u64; 2] = [64 * KIB, 128 * KIB];
const HEADER_SIZE: usize = 4096;
const REGION_TABLES: [u64; 2] = [192 * KIB, 256 * KIB];
const TABLE_SIZE: usize = 65536;
const LOG_SECTOR: usize = 4096;

const BAT: Uuid = uuid!("2dc27766-f623-4200-9d64-115e9bfd4a08");
const METADATA: Uuid = uuid!("8b7ca206-4790-4b9a-b8fe-575f050f886e");
const FILE_PARAMETERS: Uuid = uuid!("caa16737-fa36-4d43-b3b6-33f0aa44e76b");
const VIRTUAL_DISK_SIZE: Uuid = uuid!("2fa54224-cd1b-4876-b211-5dbed83bf4b8");
const LOGICAL_SECTOR_SIZE: Uuid = uuid!("8141bf1d-a96f-4709-ba47-f233a8faab5f");
const PARENT_LOCATOR: Uuid = uuid!("a8d35f2d-b30b-454d-abf7-d3d84834ab0c");

const HAS_PARENT: u32 = 1 << 1;
const BLOCK_SIZES: std::ops::RangeInclusive<u64> = MIB..=256 * MIB;
/// After the blocks of so many sectors, the BAT has one entry of another kind.
const SECTORS_PER_CHUNK: u64 = 1 << 23;
const STATE_MASK: u64 = 7;
/// Up to this state a block is absent, undefined, zeros or unmapped.
const PAYLOAD_BLOCK_UNMAPPED: u64 = 3;
const PAYLOAD_BLOCK_FULLY_PRESENT: u64 = 6;

on_disk! {
    pub struct RawHeader[80] {
        signature: [u8; 4],
        checksum: U32,
        sequence_number: U64,
        write_guids: [u8; 32],
        log_guid: [u8; 16],
        log_version: U16,
        version: U16,
        log_length: U32,
        log_offset: U64,
    }

    pub struct RawLogEntry[48] {
        signature: [u8; 4],
        checksum_and_sequence: [u8; 28],
        log_guid: [u8; 16],
    }

    pub struct RawRegionTable[16] {
        signature: [u8; 4],
        checksum: U32,
        entry_count: U32,
        reserved: U32,
    }

    pub struct RawRegion[32] {
        guid: [u8; 16],
        file_offset: U64,
        length: U32,
        required: U32,
    }

    pub struct RawMetadataTable[32] {
        signature: [u8; 8],
        reserved: U16,
        entry_count: U16,
        more_reserved: [u8; 20],
    }

    pub struct RawItem[32] {
        item_id: [u8; 16],
        offset: U32,
        length: U32,
        flags: U64,
    }

    pub struct RawFileParameters[8] {
        block_size: U32,
        flags: U32,
    }

    pub struct RawLocator[20] {
        locator_type: [u8; 16],
        reserved: U16,
        key_value_count: U16,
    }

    pub struct RawLocatorEntry[12] {
        key_offset: U32,
        value_offset: U32,
        key_length: U16,
        value_length: U16,
    }
}

pub(super) struct Vhdx {
    size: u64,
    bat: u64,
    block_size: u64,
    chunk_ratio: u64,
}

impl Map for Vhdx {
    fn read_header(file: &DiskFile) -> Result<Self> {
        if has_log_entries(file, &current_header(file)?)? {
            let obstacle = "a log that awaits replay, which `qemu-img check -r all` does";
            return Err(file.unsupported(obstacle));
        }
        let metadata = region(file, METADATA)?;
        let parameters: RawFileParameters = file.load(item(file, metadata, FILE_PARAMETERS)?)?;
        if parameters.flags.get() & HAS_PARENT != 0 {
            let name = parent_name(file, metadata).unwrap_or_default();
            return Err(file.needs_parent("parent", name.as_bytes()));
        }
        let size: U64 = file.load(item(file, metadata, VIRTUAL_DISK_SIZE)?)?;
        let sector: U32 = file.load(item(file, metadata, LOGICAL_SECTOR_SIZE)?)?;
        let block_size = u64::from(parameters.block_size.get());
        let is_block_size = block_size.is_power_of_two() && BLOCK_SIZES.contains(&block_size);
        let cause = format_args!("it has blocks of {block_size} bytes and sectors of {sector}");
        file.fail_if(!is_block_size || !matches!(sector.get(), 512 | 4096), cause)?;
        Ok(Self {
            size: size.get(),
            bat: region(file, BAT)?,
            block_size,
            chunk_ratio: SECTORS_PER_CHUNK * u64::from(sector.get()) / block_size,
        })
    }

    fn size(&self) -> u64 {
        self.size
    }

    fn locate(&self, file: &DiskFile, offset: u64) -> io::Result<Extent> {
        let block = offset / self.block_size;
        let entry = file
            .entry::<U64>(self.bat, block + block / self.chunk_ratio)?
            .get();
        let place = match entry & STATE_MASK {
            ..=PAYLOAD_BLOCK_UNMAPPED => Backing::Zeros,
            PAYLOAD_BLOCK_FULLY_PRESENT => Backing::Stored(entry - entry % MIB),
            state => return Err(file.damaged(format_args!("a block has the state {state}"))),
        };
        Ok(Extent::unit(offset, self.block_size, place))
    }
}

/// The copies of a structure that have `signature`, and after it the right checksum.
fn intact_copies(
    file: &DiskFile,
    offsets: [u64; 2],
    length: usize,
    signature: &[u8],
) -> io::Result<Vec<Vec<u8>>> {
    let mut copies = Vec::new();
    for offset in offsets {
        let mut bytes = file.bytes(offset, length)?;
        let checksum = &mut bytes[signature.len()..][..size_of::<U32>()];
        let stored: U32 = load(checksum);
        checksum.fill(0);
        if bytes.starts_with(signature) && (stored == crc32c::crc32c(&bytes) || cfg!(fuzzing)) {
            copies.push(bytes);
        }
    }
    Ok(copies)
}

fn current_header(file: &DiskFile) -> io::Result<RawHeader> {
    let copies = intact_copies(file, HEADERS, HEADER_SIZE, b"head")?;
    let headers = copies.iter().map(|bytes| load::<RawHeader>(bytes));
    let newest = headers.max_by_key(|header| header.sequence_number.get());
    newest.ok_or_else(|| file.damaged("neither of its headers is intact"))
}

/// A header may name a log to which nothing has been written yet. Only the entries that bear its
/// GUID count.
fn has_log_entries(file: &DiskFile, header: &RawHeader) -> io::Result<bool> {
    if is_zero(&header.log_guid) {
        return Ok(false);
    }
    let start = header.log_offset.get();
    let length = u64::from(header.log_length.get());
    file.require(start, length)?;
    for offset in (start..start + length).step_by(LOG_SECTOR) {
        let entry: RawLogEntry = load(&file.bytes(offset, size_of::<RawLogEntry>())?);
        if entry.signature == *b"loge" && entry.log_guid == header.log_guid {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Where a region starts.
fn region(file: &DiskFile, wanted: Uuid) -> io::Result<u64> {
    for table in intact_copies(file, REGION_TABLES, TABLE_SIZE, b"regi")? {
        let header: RawRegionTable = load(&table);
        let entries = table[size_of::<RawRegionTable>()..].chunks(size_of::<RawRegion>());
        for (_, entry) in (0..header.entry_count.get()).zip(entries.map(load::<RawRegion>)) {
            if Uuid::from_bytes_le(entry.guid) == wanted {
                return Ok(entry.file_offset.get());
            }
        }
    }
    Err(file.damaged("no intact region table leads to its metadata and its blocks"))
}

/// Where an item of the metadata region starts.
fn item(file: &DiskFile, metadata: u64, wanted: Uuid) -> io::Result<u64> {
    let table = file.bytes(metadata, TABLE_SIZE)?;
    let header: RawMetadataTable = load(&table);
    let entries = table[size_of::<RawMetadataTable>()..].chunks(size_of::<RawItem>());
    let mut items = entries
        .take(header.entry_count.get().into())
        .map(load::<RawItem>);
    match items.find(|item| Uuid::from_bytes_le(item.item_id) == wanted) {
        Some(item) if header.signature == *b"metadata" => {
            Ok(metadata + u64::from(item.offset.get()))
        }
        _ => Err(file.damaged("its metadata is incomplete")),
    }
}

fn parent_name(file: &DiskFile, metadata: u64) -> io::Result<String> {
    /// The format defines five keys.
    const KEY_LIMIT: u16 = 16;
    let start = item(file, metadata, PARENT_LOCATOR)?;
    let locator: RawLocator = file.load(start)?;
    let text = |offset: U32, length: U16| {
        let bytes = file.bytes(start + u64::from(offset.get()), length.get().into())?;
        Ok::<_, io::Error>(utf16_text(&bytes, u16::from_le_bytes))
    };
    let entries = start + size_of::<RawLocator>().to_u64();
    for index in 0..locator.key_value_count.get().min(KEY_LIMIT) {
        let entry: RawLocatorEntry = file.entry(entries, index.into())?;
        if text(entry.key_offset, entry.key_length)?.ends_with("_path") {
            return text(entry.value_offset, entry.value_length);
        }
    }
    Ok(String::new())
}
