//! A nameless file in `TMPDIR`, whose errors say so.

use std::fs::File;
use std::io;

use crate::{FileDevice, host};

/// Linux caches a write in one stretch of memory. A short one can reuse what has just been freed,
/// whereas long free stretches are those that a virtual machine has handed back to its host.
const SHORT_WRITE: usize = 16 << 10;

pub(super) struct Temporary(File);

impl Temporary {
    pub fn new() -> io::Result<Self> {
        tempfile::tempfile().map(Self).map_err(explain)
    }

    pub fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let offsets = (offset..).step_by(SHORT_WRITE);
        for (offset, part) in offsets.zip(bytes.chunks(SHORT_WRITE)) {
            host::write_exactly(&self.0, offset, part).map_err(explain)?;
        }
        Ok(())
    }

    pub fn as_file(&self) -> &File {
        &self.0
    }

    pub fn set_len(&self, size: u64) -> io::Result<()> {
        self.0.set_len(size).map_err(explain)
    }

    /// What has not been written reads as zeros.
    pub fn finish(self, size: u64) -> io::Result<FileDevice> {
        self.set_len(size)?;
        FileDevice::new(self.0)
    }
}

fn explain(error: io::Error) -> io::Error {
    io::Error::other(format!(
        "cannot keep a copy in TMPDIR: {error}; set that to a folder with room"
    ))
}
