//! QEMU's copy-on-write disks. The names are those of QEMU's `docs/interop/qcow2`.

use std::io::{self, Read};

use fsaudit_formats::convert::{Convert, high32, low32};
use fsaudit_formats::on_disk;
use zerocopy::big_endian::{U32, U64};

use super::file::DiskFile;
use super::mapping::{Extent, Map, Place};
use crate::Error;

pub(super) const MAGIC: &[u8] = b"QFI\xfb";
const CLUSTER_BITS: std::ops::RangeInclusive<u32> = 9..=21;
const LONGEST_BACKING_NAME: usize = 1023;
const SECTOR: u64 = 512;
const SUBCLUSTERS: u64 = 32;

// The incompatible features.
const DIRTY: u64 = 1 << 0;
const CORRUPT: u64 = 1 << 1;
const EXTERNAL_DATA_FILE: u64 = 1 << 2;
/// zstd is the only type beside deflate.
const COMPRESSION_TYPE: u64 = 1 << 3;
const EXTENDED_L2: u64 = 1 << 4;

// The parts of a table's entry.
const OFFSET_MASK: u64 = 0x00ff_ffff_ffff_fe00;
const COMPRESSED: u64 = 1 << 62;
const READS_AS_ZEROS: u64 = 1;

on_disk! {
    pub struct RawHeader[80] {
        magic: U32,
        version: U32,
        backing_file_offset: U64,
        backing_file_size: U32,
        cluster_bits: U32,
        size: U64,
        crypt_method: U32,
        l1_size: U32,
        l1_table_offset: U64,
        refcounts_and_snapshots: [u8; 24],
        incompatible_features: U64,
    }
}

pub(super) struct Qcow2 {
    header: RawHeader,
    features: u64,
}

impl Map for Qcow2 {
    fn read_header(file: &DiskFile) -> Result<Self, Error> {
        let header: RawHeader = file.load(0)?;
        let features = match header.version.get() {
            2 => 0,
            3 => header.incompatible_features.get(),
            _ => return Err(file.unsupported("a version other than 2 or 3")),
        };
        if header.backing_file_offset != 0 {
            let length = header
                .backing_file_size
                .get()
                .to_usize()
                .min(LONGEST_BACKING_NAME);
            let name = file.bytes(header.backing_file_offset.get(), length)?;
            return Err(file.needs_parent("backing file", &name));
        }
        let disk = Self { header, features };
        if let Some(obstacle) = disk.obstacle() {
            return Err(file.unsupported(obstacle));
        }
        let bits = header.cluster_bits.get();
        if !CLUSTER_BITS.contains(&bits) {
            return Err(file
                .damaged(format_args!("its clusters have 2^{bits} bytes"))
                .into());
        }
        if disk.size().div_ceil(disk.l2_span()) > header.l1_size.get().into() {
            return Err(file
                .damaged("its first-level table does not cover the disk")
                .into());
        }
        Ok(disk)
    }

    fn size(&self) -> u64 {
        self.header.size.get()
    }

    fn locate(&self, file: &DiskFile, offset: u64) -> io::Result<Extent> {
        let l1_entry: U64 =
            file.entry(self.header.l1_table_offset.get(), offset / self.l2_span())?;
        let l2_table = l1_entry.get() & OFFSET_MASK;
        if l2_table == 0 {
            return Ok(Extent::unit(offset, self.l2_span(), Place::Zeros));
        }
        let word = offset % self.l2_span() / self.cluster() * self.words_per_entry();
        let entry = file.entry::<U64>(l2_table, word)?.get();
        let at = entry & OFFSET_MASK;
        let place = if entry & COMPRESSED != 0 {
            self.packed_place(entry)
        } else if at == 0 {
            Place::Zeros
        } else if self.has(EXTENDED_L2) {
            let bitmap: U64 = file.entry(l2_table, word + 1)?;
            return Ok(self.locate_subcluster(offset, at, bitmap.get()));
        } else if entry & READS_AS_ZEROS != 0 {
            Place::Zeros
        } else {
            Place::Stored { at }
        };
        Ok(Extent::unit(offset, self.cluster(), place))
    }

    fn unpack(&self, packed: &[u8], length: u64) -> io::Result<Vec<u8>> {
        // Other bytes may follow the stream, so it is not read to its end.
        let mut cluster = vec![0; length.to_usize()];
        if self.has(COMPRESSION_TYPE) {
            zstd::Decoder::with_buffer(packed)?.read_exact(&mut cluster)?;
        } else {
            flate2::bufread::DeflateDecoder::new(packed).read_exact(&mut cluster)?;
        }
        Ok(cluster)
    }
}

impl Qcow2 {
    fn has(&self, features: u64) -> bool {
        self.features & features != 0
    }

    fn obstacle(&self) -> Option<&'static str> {
        if self.header.crypt_method != 0 {
            Some("encryption")
        } else if self.has(CORRUPT) {
            Some("a mark that it is corrupt")
        } else if self.has(EXTERNAL_DATA_FILE) {
            Some("an external data file")
        } else {
            self.has(!(DIRTY | COMPRESSION_TYPE | EXTENDED_L2))
                .then_some("an unknown feature")
        }
    }

    fn cluster(&self) -> u64 {
        1 << self.header.cluster_bits.get()
    }

    fn words_per_entry(&self) -> u64 {
        if self.has(EXTENDED_L2) { 2 } else { 1 }
    }

    /// How much of the disk one second-level table maps.
    fn l2_span(&self) -> u64 {
        let entries = self.cluster() / size_of::<U64>().to_u64() / self.words_per_entry();
        entries * self.cluster()
    }

    /// The entry has an offset, and above that the number of further sectors. The larger the
    /// clusters, the more bits that number takes.
    fn packed_place(&self, entry: u64) -> Place {
        let count_bits = self.header.cluster_bits.get() - 8;
        let offset_bits = COMPRESSED.ilog2() - count_bits;
        let at = entry % (1 << offset_bits);
        let sectors = 1 + ((entry % COMPRESSED) >> offset_bits);
        let length = sectors * SECTOR - at % SECTOR;
        // The last sector need not be full.
        Place::Packed {
            at,
            length,
            slack: length.min(SECTOR) - 1,
        }
    }

    /// The low half of `bitmap` says which subclusters are stored, and the high half which are
    /// zeros.
    fn locate_subcluster(&self, offset: u64, cluster_at: u64, bitmap: u64) -> Extent {
        let length = self.cluster() / SUBCLUSTERS;
        let index = offset % self.cluster() / length;
        let from_here = (low32(bitmap) & !high32(bitmap)) >> index;
        let (alike, place) = if from_here & 1 == 1 {
            (
                from_here.trailing_ones(),
                Place::Stored {
                    at: cluster_at + index * length,
                },
            )
        } else {
            (from_here.trailing_zeros(), Place::Zeros)
        };
        let count = u64::from(alike).min(SUBCLUSTERS - index);
        Extent {
            length: count * length,
            ..Extent::unit(offset, length, place)
        }
    }
}
