//! Writes files up to a limit.

use std::fs::{File, OpenOptions};
use std::io::{self, Read};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;

use fsaudit_formats::{Convert, is_zero};

/// What even an empty file counts as, so that their number is limited too.
pub const BYTES_PER_ENTRY: u64 = 4096;
const BUFFER_BYTES: u64 = 256 << 10;

pub struct Quota {
    limit: u64,
    used: u64,
}

impl Quota {
    pub fn new(limit: u64) -> Self {
        Self { limit, used: 0 }
    }

    pub fn is_spent(&self) -> bool {
        self.used > self.limit
    }

    pub(super) fn spend(&mut self, bytes: u64) -> io::Result<()> {
        self.used = self.used.saturating_add(bytes);
        if self.is_spent() {
            let why = format!("its files pass the limit of {} MiB", self.limit >> 20);
            return Err(io::Error::other(why));
        }
        Ok(())
    }

    /// Makes a new file.
    pub fn write(&mut self, to: &Path, from: impl Read, is_executable: bool) -> io::Result<File> {
        let mode = if is_executable { 0o755 } else { 0o644 };
        let mut options = OpenOptions::new();
        let file = options.write(true).create_new(true).mode(mode).open(to)?;
        self.fill(&file, from)?;
        Ok(file)
    }

    /// Writes `content` to an empty file, in which zeros stay holes.
    pub fn fill(&mut self, file: &File, mut content: impl Read) -> io::Result<()> {
        let mut buffer = Vec::new();
        let mut length = 0;
        while (&mut content).take(BUFFER_BYTES).read_to_end(&mut buffer)? > 0 {
            self.spend(buffer.len().to_u64())?;
            if !is_zero(&buffer) {
                file.write_all_at(&buffer, length)?;
            }
            length += buffer.len().to_u64();
            buffer.clear();
        }
        file.set_len(length)
    }
}
