//! The time that new structures get.

use std::time::SystemTime;

use fsaudit_base::convert::{Convert, low32};
use fsaudit_base::host::name_bytes;
use fsaudit_formats::{FileTime, Timestamp};

use crate::error::{BadOptions, Result};

#[derive(Clone, Copy, Debug)]
pub struct Clock {
    pub now: FileTime,
    /// `SOURCE_DATE_EPOCH` is set, so the result must depend on nothing but the input.
    pub is_fixed: bool,
}

impl Clock {
    pub fn read() -> Result<Self> {
        let epoch = std::env::var_os("SOURCE_DATE_EPOCH").unwrap_or_default();
        if epoch.is_empty() {
            let elapsed = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
            let now = Timestamp(elapsed.as_secs().to_i64()).into();
            return Ok(Self {
                now,
                is_fixed: false,
            });
        }
        let Ok(seconds) = epoch.to_string_lossy().trim().parse::<u32>() else {
            return Err(BadOptions::SourceDateEpoch(name_bytes(&epoch).into()).into());
        };
        Ok(Self {
            now: Timestamp(seconds.into()).into(),
            is_fixed: true,
        })
    }

    /// The modification time to store for a source file. A fresh checkout has fresh times, so a
    /// fixed clock caps it.
    pub fn mtime_for(self, modified: FileTime) -> FileTime {
        if self.is_fixed {
            modified.min(self.now)
        } else {
            modified
        }
    }

    /// The access time to store. Reading a file changes that, so a fixed clock replaces it.
    pub fn atime_for(self, modified: FileTime, accessed: FileTime) -> FileTime {
        if self.is_fixed {
            self.mtime_for(modified)
        } else {
            accessed
        }
    }

    /// For the fields that have only 32 bits.
    pub fn seconds(self) -> u32 {
        low32(self.now.seconds.0.cast_unsigned())
    }
}
