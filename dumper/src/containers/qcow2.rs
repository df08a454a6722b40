//! QEMU's copy-on-write disks, read in place.

use std::io::{self, Read};
use std::sync::{Mutex, PoisonError};

use crate::Error;
use fsaudit_formats::Device;
use fsaudit_formats::convert::Convert;
use fsaudit_formats::raw::load;
use zerocopy::big_endian::{U32, U64};
use zerocopy::{FromBytes, IntoBytes};

use super::compressed::ZstdFrames;
use crate::error::damaged;

const OFFSET_MASK: u64 = 0x00ff_ffff_ffff_fe00;
const COMPRESSED: u64 = 1 << 62;
const READS_AS_ZEROS: u64 = 1;

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct Header {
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

pub(super) struct Qcow2 {
    file: Box<dyn Device>,
    header: Header,
    uses_zstd: bool,
    /// The table entry and content of the cluster that was unpacked last.
    recent: Mutex<(u64, Vec<u8>)>,
}

impl Qcow2 {
    pub fn open(file: Box<dyn Device>) -> Result<Self, Error> {
        const DIRTY: u64 = 1;
        const ZSTD: u64 = 8;
        let header: Header = load(&file.read_up_to(0, size_of::<Header>())?);
        let features = if header.version == 3 {
            header.incompatible_features.get()
        } else {
            0
        };
        let obstacles = [
            (
                !(2..=3).contains(&header.version.get()),
                "a version other than 2 or 3",
            ),
            (header.backing_file_offset != 0, "a backing file"),
            (header.crypt_method != 0, "encryption"),
            (features & 2 != 0, "a mark that it is corrupt"),
            (features & 4 != 0, "an external data file"),
            (features & 16 != 0, "extended L2 entries"),
            (features & !(DIRTY | ZSTD) != 0, "an unknown feature"),
        ];
        if let Some((_, what)) = obstacles.iter().find(|(applies, _)| *applies) {
            return Err(Error::UnsupportedWrapper {
                format: "qcow2",
                obstacle: what.to_string(),
            });
        }
        if !(9..=21).contains(&header.cluster_bits.get()) {
            return Err(damaged(
                "qcow2",
                format_args!("its clusters have 2^{} bytes", header.cluster_bits),
            )
            .into());
        }
        let tables = header
            .size
            .get()
            .div_ceil(1 << (2 * header.cluster_bits.get() - 3));
        if tables > header.l1_size.get().into()
            || header.l1_table_offset.get().saturating_add(tables * 8) > file.size()
        {
            return Err(damaged("qcow2", "its first-level table does not cover the disk").into());
        }
        Ok(Self {
            file,
            header,
            uses_zstd: features & ZSTD != 0,
            recent: Mutex::default(),
        })
    }

    fn read_stored(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        if offset.saturating_add(buffer.len().to_u64()) > self.file.size() {
            return Err(damaged("qcow2", "a table points past the end of the file"));
        }
        self.file.read_at(offset, buffer)
    }

    fn table_entry(&self, table: u64, index: u64) -> io::Result<u64> {
        let mut entry = [0; 8];
        self.read_stored(table + index * 8, &mut entry)?;
        Ok(u64::from_be_bytes(entry))
    }

    fn entry_of(&self, cluster: u64) -> io::Result<u64> {
        let per_table = 1 << (self.header.cluster_bits.get() - 3);
        match self.table_entry(self.header.l1_table_offset.get(), cluster / per_table)?
            & OFFSET_MASK
        {
            0 => Ok(0),
            table => self.table_entry(table, cluster % per_table),
        }
    }

    fn read_in_cluster(&self, cluster: u64, within: usize, buffer: &mut [u8]) -> io::Result<()> {
        let entry = self.entry_of(cluster)?;
        if entry & COMPRESSED != 0 {
            let mut recent = self.recent.lock().unwrap_or_else(PoisonError::into_inner);
            if recent.0 != entry {
                *recent = (entry, self.unpack(entry)?);
            }
            buffer.copy_from_slice(&recent.1[within..][..buffer.len()]);
        } else if entry & READS_AS_ZEROS != 0 || entry & OFFSET_MASK == 0 {
            buffer.fill(0);
        } else {
            self.read_stored((entry & OFFSET_MASK) + within.to_u64(), buffer)?;
        }
        Ok(())
    }

    fn unpack(&self, entry: u64) -> io::Result<Vec<u8>> {
        let bits = self.header.cluster_bits.get();
        let offset = entry & ((1 << (70 - bits)) - 1);
        let sectors = (entry & (COMPRESSED - 1)) >> (70 - bits);
        let packed = self
            .file
            .read_up_to(offset, (sectors.to_usize() + 1) * 512)?;
        let mut cluster = vec![0; 1 << bits];
        let unpacked = match self.uses_zstd {
            true => ZstdFrames::new(&packed[..]).read_exact(&mut cluster),
            false => flate2::bufread::DeflateDecoder::new(&packed[..]).read_exact(&mut cluster),
        };
        unpacked
            .map(|()| cluster)
            .map_err(|error| damaged("qcow2", error))
    }
}

impl Device for Qcow2 {
    fn size(&self) -> u64 {
        self.header.size.get()
    }

    fn is_hole(&self, bytes: std::ops::Range<u64>) -> bool {
        let bits = self.header.cluster_bits.get();
        (bytes.start >> bits..bytes.end.div_ceil(1 << bits))
            .all(|cluster| matches!(self.entry_of(cluster), Ok(0 | READS_AS_ZEROS)))
    }

    fn stored_bytes(&self) -> u64 {
        self.size().min(self.file.stored_bytes().saturating_mul(4))
    }

    fn read_at(&self, mut offset: u64, mut buffer: &mut [u8]) -> io::Result<()> {
        let cluster_size = 1u64 << self.header.cluster_bits.get();
        while !buffer.is_empty() {
            let within = offset % cluster_size;
            let (part, rest) =
                buffer.split_at_mut(buffer.len().min((cluster_size - within).to_usize()));
            self.read_in_cluster(offset / cluster_size, within.to_usize(), part)?;
            offset += part.len().to_u64();
            buffer = rest;
        }
        Ok(())
    }
}
