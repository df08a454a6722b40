//! VirtualBox's disks.

use std::io;
use std::mem::offset_of;

use fsaudit_formats::on_disk;
use zerocopy::little_endian::{U32, U64};

use super::file::DiskFile;
use super::mapping::{Backing, Extent, Map};
use crate::Result;

const SIGNATURE: [u8; 4] = 0xbeda_107f_u32.to_le_bytes();
const VERSION_1_1: u32 = 0x0001_0001;
const TYPE_NORMAL: u32 = 1;
const TYPE_FIXED: u32 = 2;
/// This entry and the next stand for a block that is discarded, or was never written.
const BLOCK_ZERO: u32 = 0xffff_fffe;
const SECTOR: u32 = 512;

on_disk! {
    pub struct RawHeader[456] {
        text: [u8; 64],
        signature: U32,
        version: U32,
        header_size: U32,
        image_type: U32,
        flags: U32,
        comment: [u8; 256],
        blocks_offset: U32,
        data_offset: U32,
        geometry: [u8; 20],
        disk_size: U64,
        block_size: U32,
        block_extra: U32,
        blocks: U32,
        blocks_allocated: U32,
        uuid_create: [u8; 16],
        uuid_modify: [u8; 16],
        uuid_linkage: [u8; 16],
        uuid_parent_modify: [u8; 16],
    }
}

pub(super) fn has_signature(head: &[u8]) -> bool {
    head.get(offset_of!(RawHeader, signature)..)
        .is_some_and(|rest| rest.starts_with(&SIGNATURE))
}

pub(super) struct Vdi(RawHeader);

impl Map for Vdi {
    fn read_header(file: &DiskFile) -> Result<Self> {
        let header: RawHeader = file.load(0)?;
        if header.version != VERSION_1_1 {
            return Err(file.unsupported("a version other than 1.1"));
        }
        // A parent is known only by its UUID.
        let parent = uuid::Uuid::from_bytes_le(header.uuid_linkage);
        if !matches!(header.image_type.get(), TYPE_NORMAL | TYPE_FIXED) || !parent.is_nil() {
            return Err(file.needs_parent("parent", parent.to_string().as_bytes()));
        }
        let block_size = header.block_size.get();
        let cause = format_args!("its blocks have {block_size} bytes");
        file.fail_if(block_size < SECTOR, cause)?;
        let is_short =
            header.disk_size.get().div_ceil(block_size.into()) > header.blocks.get().into();
        file.fail_if(is_short, "its table does not cover the disk")?;
        Ok(Self(header))
    }

    fn size(&self) -> u64 {
        self.0.disk_size.get()
    }

    fn locate(&self, file: &DiskFile, offset: u64) -> io::Result<Extent> {
        let block_size = u64::from(self.0.block_size.get());
        let entry: U32 = file.entry(self.0.blocks_offset.get().into(), offset / block_size)?;
        if entry >= BLOCK_ZERO {
            return Ok(Extent::unit(offset, block_size, Backing::Zeros));
        }
        // These bytes come before each block.
        let extra = u64::from(self.0.block_extra.get());
        let before = u64::from(entry.get()).saturating_mul(extra + block_size);
        let at = before.saturating_add(u64::from(self.0.data_offset.get()) + extra);
        Ok(Extent::unit(offset, block_size, Backing::Stored(at)))
    }
}
