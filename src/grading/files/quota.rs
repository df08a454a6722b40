//! Writes files up to a limit.

use std::fs::{File, OpenOptions};
use std::io::{self, Read};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;

use fsaudit_formats::{Convert, is_zero};

/// What even an empty file counts as, so that their number is limited too.
pub(crate) const BYTES_PER_ENTRY: u64 = 4096;
const BUFFER_BYTES: u64 = 256 << 10;

pub(crate) struct Quota {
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
        match self.is_spent() {
            true => Err(io::Error::other(format!(
                "its files pass the limit of {} MiB",
                self.limit >> 20
            ))),
            false => Ok(()),
        }
    }

    /// Makes a new file.
    pub(super) fn write(
        &mut self,
        path: &Path,
        content: impl Read,
        is_executable: bool,
    ) -> io::Result<File> {
        let mode = if is_executable { 0o755 } else { 0o644 };
        let file = OpenOptions::new()
            .write(true)
            .create_new(true)
            .mode(mode)
            .open(path)?;
        self.fill(&file, content)?;
        Ok(file)
    }

    /// Writes `content` to an empty file, in which zeros stay holes.
    pub fn fill(&mut self, file: &File, mut content: impl Read) -> io::Result<()> {
        let mut buffer = Vec::new();
        let mut length = 0;
        while content
            .by_ref()
            .take(BUFFER_BYTES)
            .read_to_end(&mut buffer)?
            > 0
        {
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
