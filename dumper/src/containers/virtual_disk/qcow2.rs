//! QEMU's copy-on-write disks. The names are those of QEMU's `docs/interop/qcow2`.

use std::io::{self, Read};

use fsaudit_formats::{Convert, high32, low32, on_disk};
use zerocopy::big_endian::{U32, U64};

use super::file::DiskFile;
use super::mapping::{Backing, Extent, Map};
use crate::Result;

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
const COPIED: u64 = 1 << 63;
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
    fn read_header(file: &DiskFile) -> Result<Self> {
        let header: RawHeader = file.load(0)?;
        let features = match header.version.get() {
            2 => 0,
            3 => header.incompatible_features.get(),
            _ => return Err(file.unsupported("a version other than 2 or 3")),
        };
        if header.backing_file_offset != 0 {
            let length = LONGEST_BACKING_NAME.min(header.backing_file_size.get().to_usize());
            let name = file.bytes(header.backing_file_offset.get(), length)?;
            return Err(file.needs_parent("backing file", &name));
        }
        let disk = Self { header, features };
        if let Some(obstacle) = disk.obstacle() {
            return Err(file.unsupported(obstacle));
        }
        let bits = header.cluster_bits.get();
        let cause = format_args!("its clusters have 2^{bits} bytes");
        file.fail_if(!CLUSTER_BITS.contains(&bits), cause)?;
        let is_short = disk.size().div_ceil(disk.l2_span()) > header.l1_size.get().into();
        file.fail_if(is_short, "its first-level table does not cover the disk")?;
        disk.offset_in(file, header.l1_table_offset.get(), 0)?;
        Ok(disk)
    }

    fn size(&self) -> u64 {
        self.header.size.get()
    }

    fn locate(&self, file: &DiskFile, offset: u64) -> io::Result<Extent> {
        let l1_entry: U64 =
            file.entry(self.header.l1_table_offset.get(), offset / self.l2_span())?;
        let l2_table = self.offset_in(file, l1_entry.get(), COPIED)?;
        if l2_table == 0 {
            return Ok(Extent::unit(offset, self.l2_span(), Backing::Zeros));
        }
        let word = offset % self.l2_span() / self.cluster() * self.words_per_entry();
        let entry = file.entry::<U64>(l2_table, word)?.get();
        if entry & COMPRESSED != 0 {
            let place = self.packed_place(entry);
            return Ok(Extent::unit(offset, self.cluster(), place));
        }
        let at = self.offset_in(file, entry, self.l2_flags())?;
        if self.has(EXTENDED_L2) {
            let bitmap = file.entry::<U64>(l2_table, word + 1)?.get();
            let stored = low32(bitmap);
            let is_wrong = stored & high32(bitmap) != 0 || (stored != 0 && at == 0);
            file.fail_if(is_wrong, "an entry's subclusters contradict each other")?;
            return Ok(self.locate_subcluster(offset, at, bitmap));
        }
        let place = if at == 0 || entry & READS_AS_ZEROS != 0 {
            Backing::Zeros
        } else {
            Backing::Stored(at)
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

    /// The flags that an uncompressed cluster may have.
    fn l2_flags(&self) -> u64 {
        if self.header.version == 2 || self.has(EXTENDED_L2) {
            COPIED
        } else {
            COPIED | READS_AS_ZEROS
        }
    }

    /// The cluster that an entry points to, or 0. To mask off a wrong bit would give other bytes
    /// without a word.
    fn offset_in(&self, file: &DiskFile, entry: u64, flags: u64) -> io::Result<u64> {
        let at = entry & !flags;
        if at & !OFFSET_MASK != 0 || !at.is_multiple_of(self.cluster()) {
            let cause = format_args!("its entry {entry:#x} is unaligned, or has a reserved bit");
            return Err(file.damaged(cause));
        }
        Ok(at)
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
    fn packed_place(&self, entry: u64) -> Backing {
        let count_bits = self.header.cluster_bits.get() - 8;
        let offset_bits = COMPRESSED.ilog2() - count_bits;
        let at = entry % (1 << offset_bits);
        let sectors = 1 + ((entry % COMPRESSED) >> offset_bits);
        let length = sectors * SECTOR - at % SECTOR;
        // The last sector need not be full.
        Backing::Packed {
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
            let at = cluster_at + index * length;
            (from_here.trailing_ones(), Backing::Stored(at))
        } else {
            (from_here.trailing_zeros(), Backing::Zeros)
        };
        let count = u64::from(alike).min(SUBCLUSTERS - index);
        Extent {
            length: count * length,
            ..Extent::unit(offset, length, place)
        }
    }
}
