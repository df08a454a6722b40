//! Spares the system calls with which every kind of input looks for its signature.

use std::io;
use std::ops::Range;

use fsaudit_base::convert::Convert;
use fsaudit_formats::{Device, FileDevice, SectorSize};

/// Superblocks, partition tables and the headers of wrappers all start within this.
const HEAD_BYTES: usize = 8 << 10;

/// A file whose first bytes are read only once.
pub(super) struct CachedHead {
    file: FileDevice,
    head: Vec<u8>,
    stored_bytes: u64,
}

impl CachedHead {
    pub fn new(file: FileDevice) -> io::Result<Self> {
        Ok(Self {
            head: file.read_up_to(0, HEAD_BYTES)?,
            stored_bytes: file.stored_bytes(),
            file,
        })
    }
}

impl Device for CachedHead {
    fn size(&self) -> u64 {
        self.file.size()
    }

    fn stored_bytes(&self) -> u64 {
        self.stored_bytes
    }

    fn is_hole(&self, bytes: Range<u64>) -> bool {
        self.file.is_hole(bytes)
    }

    fn sector_size(&self) -> Option<SectorSize> {
        self.file.sector_size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let end = offset.saturating_add(buffer.len().to_u64());
        if end <= self.head.size() {
            self.head.read_at(offset, buffer)
        } else {
            self.file.read_at(offset, buffer)
        }
    }
}
