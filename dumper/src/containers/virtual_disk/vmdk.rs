//! VMware's sparse and stream-optimised disks. The names are those of its Virtual Disk Format 5.0.

use std::io::{self, Read};

use fsaudit_formats::{Convert, Escaped, on_disk, until_nul};
use zerocopy::little_endian::{U16, U32, U64};

use super::file::DiskFile;
use super::mapping::{Backing, Extent, LARGEST_PACKED_CLUSTER, Map};
use crate::Result;

pub(super) const MAGIC: &[u8] = b"KDMV";
pub(super) const DESCRIPTOR_START: &[u8] = b"# Disk DescriptorFile";
const SECTOR: u64 = 512;
const DESCRIPTOR_LIMIT: u64 = 64 << 10;
const NO_PARENT: &str = "ffffffff";
const FLAG_COMPRESSED: u32 = 1 << 16;
const FLAG_MARKERS: u32 = 1 << 17;
const COMPRESSION_DEFLATE: u16 = 1;
/// In place of the grain directory's offset: a copy of the header near the end has it.
const GD_AT_END: u64 = u64::MAX;
/// An entry of 0 is for a grain that was never written, and this for one that was zeroed.
const GTE_ZEROED: u64 = 1;

on_disk! {
    pub struct RawHeader[79] {
        magic_number: [u8; 4],
        version: U32,
        flags: U32,
        capacity: U64,
        grain_size: U64,
        descriptor_offset: U64,
        descriptor_size: U64,
        num_gtes_per_gt: U32,
        rgd_offset: U64,
        gd_offset: U64,
        over_head: U64,
        shutdown_and_line_ends: [u8; 5],
        compress_algorithm: U16,
    }

    /// The marker that comes before a compressed grain.
    pub struct RawMarker[12] {
        lba: U64,
        size: U32,
    }
}

pub(super) struct Vmdk {
    size: u64,
    grain: u64,
    /// How much of the disk one grain table maps.
    table_span: u64,
    directory: u64,
    is_compressed: bool,
}

impl Map for Vmdk {
    fn read_header(file: &DiskFile) -> Result<Self> {
        let header = current_header(file)?;
        let is_compressed = header.flags.get() & FLAG_COMPRESSED != 0;
        let has_markers = header.flags.get() & FLAG_MARKERS != 0;
        if is_compressed && (!has_markers || header.compress_algorithm != COMPRESSION_DEFLATE) {
            return Err(file.unsupported("an unknown kind of compression"));
        }
        let grain = header.grain_size.get().saturating_mul(SECTOR);
        let grains_per_table = header.num_gtes_per_gt.get().into();
        let table_span = grain.checked_mul(grains_per_table).unwrap_or(0);
        let is_impossible = table_span == 0 || is_compressed && grain > LARGEST_PACKED_CLUSTER;
        let cause = "the size of its grains or their tables is impossible";
        file.fail_if(is_impossible, cause)?;
        Ok(Self {
            size: header.capacity.get().saturating_mul(SECTOR),
            grain,
            table_span,
            directory: header.gd_offset.get().saturating_mul(SECTOR),
            is_compressed,
        })
    }

    fn size(&self) -> u64 {
        self.size
    }

    fn locate(&self, file: &DiskFile, offset: u64) -> io::Result<Extent> {
        let table: U32 = file.entry(self.directory, offset / self.table_span)?;
        if table == 0 {
            return Ok(Extent::unit(offset, self.table_span, Backing::Zeros));
        }
        let index = offset % self.table_span / self.grain;
        let sector: U32 = file.entry(u64::from(table.get()) * SECTOR, index)?;
        let place = match u64::from(sector.get()) {
            ..=GTE_ZEROED => Backing::Zeros,
            sector if self.is_compressed => self.packed_place(file, sector * SECTOR)?,
            sector => Backing::Stored(sector * SECTOR),
        };
        Ok(Extent::unit(offset, self.grain, place))
    }

    fn unpack(&self, packed: &[u8], length: u64) -> io::Result<Vec<u8>> {
        // Asking for a byte more reaches the checksum. The last grain may be short.
        let mut grain = Vec::new();
        flate2::bufread::ZlibDecoder::new(packed)
            .take(length + 1)
            .read_to_end(&mut grain)?;
        Ok(grain)
    }
}

impl Vmdk {
    fn packed_place(&self, file: &DiskFile, marker_at: u64) -> io::Result<Backing> {
        let marker: RawMarker = file.load(marker_at)?;
        let length = u64::from(marker.size.get());
        let cause = "a compressed grain is far larger than its content";
        file.fail_if(length > 2 * self.grain, cause)?;
        Ok(Backing::Packed {
            at: marker_at + size_of::<RawMarker>().to_u64(),
            length,
            slack: 0,
        })
    }
}

/// Refuses a disk that is not all in this file.
fn current_header(file: &DiskFile) -> Result<RawHeader> {
    if file.bytes(0, MAGIC.len())? != MAGIC {
        let descriptor = Descriptor::read(file, 0, file.size())?;
        descriptor.require_no_parent(file)?;
        let name = Escaped(descriptor.first_extent().as_bytes());
        return Err(file.unsupported(format_args!("its data in other files, such as '{name}'")));
    }
    let header: RawHeader = file.load(0)?;
    let sectors = [header.descriptor_offset, header.descriptor_size];
    let [offset, length] = sectors.map(|it| it.get().saturating_mul(SECTOR));
    let descriptor = Descriptor::read(file, offset, length)?;
    if descriptor.0.trim().is_empty() {
        return Err(file.unsupported("no descriptor, so it is one of several files of a disk"));
    }
    descriptor.require_no_parent(file)?;
    if header.gd_offset != GD_AT_END {
        return Ok(header);
    }
    // Only the marker for the end of the stream follows it.
    let footer: RawHeader = file.load(file.size().saturating_sub(2 * SECTOR))?;
    if footer.magic_number != MAGIC {
        return Err(file.damaged("it is cut off before its footer").into());
    }
    Ok(footer)
}

/// Lines of `key=value`, and one for each extent.
struct Descriptor(String);

impl Descriptor {
    fn read(file: &DiskFile, offset: u64, length: u64) -> io::Result<Self> {
        let bytes = file.bytes(offset, length.min(DESCRIPTOR_LIMIT).to_usize())?;
        Ok(Self(String::from_utf8_lossy(until_nul(&bytes)).into()))
    }

    fn value(&self, wanted: &str) -> Option<&str> {
        let mut pairs = self.0.lines().filter_map(|line| line.split_once('='));
        let (_, value) = pairs.find(|(key, _)| key.trim() == wanted)?;
        Some(value.trim().trim_matches('"'))
    }

    fn first_extent(&self) -> &str {
        let is_extent = |line: &&str| line.starts_with("RW ") || line.starts_with("RDONLY ");
        let line = self.0.lines().find(is_extent).unwrap_or_default();
        line.split('"').nth(1).unwrap_or_default()
    }

    fn require_no_parent(&self, file: &DiskFile) -> Result<()> {
        let parent = self.value("parentCID").unwrap_or(NO_PARENT);
        let has_parent = !parent.eq_ignore_ascii_case(NO_PARENT);
        match self.value("parentFileNameHint") {
            Some(name) if has_parent => Err(file.needs_parent("parent", name.as_bytes())),
            None if has_parent => Err(file.unsupported("a parent")),
            _ => Ok(()),
        }
    }
}
