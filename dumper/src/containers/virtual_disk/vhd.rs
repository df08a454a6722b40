//! The disks of Virtual PC and Azure. The names are those of Microsoft's specification.

use std::io;
use std::sync::Arc;

use fsaudit_formats::{Device, load, on_disk};
use zerocopy::IntoBytes;
use zerocopy::big_endian::{U32, U64};

use super::file::DiskFile;
use super::mapping::{Backing, Extent, Map};
use crate::Result;
use crate::containers::{Window, utf16_text};

pub(super) const COOKIE: &[u8] = b"conectix";
const DYNAMIC_COOKIE: &[u8] = b"cxsparse";
const SECTOR: u64 = 512;
const TYPE_FIXED: u32 = 2;
const TYPE_DYNAMIC: u32 = 3;
const TYPE_DIFFERENCING: u32 = 4;
const UNUSED_BLOCK: u32 = u32::MAX;

on_disk! {
    /// A disk that is not fixed has a copy at its start.
    pub struct RawFooter[512] {
        cookie: [u8; 8],
        features_and_version: [u8; 8],
        data_offset: U64,
        creator: [u8; 16],
        original_size: U64,
        current_size: U64,
        geometry: U32,
        disk_type: U32,
        checksum: U32,
        rest: [u8; 444],
    }

    pub struct RawDynamicHeader[576] {
        cookie: [u8; 8],
        data_offset: U64,
        table_offset: U64,
        header_version: U32,
        max_table_entries: U32,
        block_size: U32,
        checksum: U32,
        parent_identity: [u8; 24],
        parent_unicode_name: [u8; 512],
    }
}

impl RawFooter {
    fn is_intact(&self) -> bool {
        let blank = Self {
            checksum: U32::ZERO,
            ..*self
        };
        let sum: u32 = blank.as_bytes().iter().copied().map(u32::from).sum();
        self.cookie == COOKIE && (self.checksum == !sum || cfg!(fuzzing))
    }
}

/// A fixed disk is a raw one with a footer, which would be in the way of a GPT's backup.
pub(crate) fn without_footer(device: Arc<dyn Device>) -> io::Result<Arc<dyn Device>> {
    let size = device.size().saturating_sub(SECTOR);
    let footer: RawFooter = load(&device.read_up_to(size, size_of::<RawFooter>())?);
    if footer.is_intact() && footer.disk_type == TYPE_FIXED && footer.current_size == size {
        return Ok(Arc::new(Window::new(device, 0, size)));
    }
    Ok(device)
}

pub(super) struct Vhd {
    size: u64,
    table_offset: u64,
    block_size: u64,
}

impl Map for Vhd {
    fn read_header(file: &DiskFile) -> Result<Self> {
        let footer: RawFooter = file.load(0)?;
        let cause = "the copy of its footer fails its checksum";
        file.fail_if(!footer.is_intact(), cause)?;
        let header: RawDynamicHeader = file.load(footer.data_offset.get())?;
        if footer.disk_type == TYPE_DIFFERENCING {
            let name = utf16_text(&header.parent_unicode_name, u16::from_be_bytes);
            return Err(file.needs_parent("parent", name.as_bytes()));
        }
        let is_dynamic = footer.disk_type == TYPE_DYNAMIC && header.cookie == DYNAMIC_COOKIE;
        file.fail_if(!is_dynamic, "it lacks the header of a dynamic disk")?;
        let block_size = u64::from(header.block_size.get());
        let cause = format_args!("its blocks have {block_size} bytes");
        file.fail_if(block_size < SECTOR || !block_size.is_power_of_two(), cause)?;
        let size = footer.current_size.get();
        let is_short = size.div_ceil(block_size) > header.max_table_entries.get().into();
        file.fail_if(is_short, "its table does not cover the disk")?;
        Ok(Self {
            size,
            table_offset: header.table_offset.get(),
            block_size,
        })
    }

    fn size(&self) -> u64 {
        self.size
    }

    fn locate(&self, file: &DiskFile, offset: u64) -> io::Result<Extent> {
        let entry: U32 = file.entry(self.table_offset, offset / self.block_size)?;
        if entry == UNUSED_BLOCK {
            return Ok(Extent::unit(offset, self.block_size, Backing::Zeros));
        }
        // A bitmap of its sectors comes before a block. Without a parent, it says nothing new.
        let bitmap = (self.block_size / SECTOR)
            .div_ceil(u8::BITS.into())
            .next_multiple_of(SECTOR);
        let at = u64::from(entry.get()) * SECTOR + bitmap;
        Ok(Extent::unit(offset, self.block_size, Backing::Stored(at)))
    }
}
