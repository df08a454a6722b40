//! The times and UUIDs that new structures get.

use std::time::{Duration, SystemTime};

use fsaudit_formats::host::name_bytes;
use fsaudit_formats::{Convert, FileTime, Timestamp, Uuid, load, low32};
use uuid::Builder;
use uuid::timestamp::UUID_TICKS_BETWEEN_EPOCHS;

use crate::error::{BadOptions, Result};

/// The time that new structures get.
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    /// The time of the job.
    pub now: FileTime,
    /// `SOURCE_DATE_EPOCH` is set, so the result must depend on nothing but the input.
    pub is_fixed: bool,
}

impl Clock {
    /// Goes by `SOURCE_DATE_EPOCH`, or else by the host's clock.
    pub fn read() -> Result<Self> {
        let epoch = std::env::var_os("SOURCE_DATE_EPOCH").unwrap_or_default();
        let is_fixed = !epoch.is_empty();
        let seconds = match epoch.to_string_lossy().trim().parse::<u32>() {
            Ok(seconds) => seconds.into(),
            Err(_) if !is_fixed => since_1970().as_secs().to_i64(),
            Err(_) => return Err(BadOptions::SourceDateEpoch(name_bytes(&epoch).into()).into()),
        };
        let now = Timestamp(seconds).into();
        Ok(Self { now, is_fixed })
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

/// A UUID of version 4 that is made of these bits.
pub(crate) fn from_bits(bits: u128) -> Uuid {
    let builder = Builder::from_random_bytes(bits.to_le_bytes());
    Uuid(builder.into_uuid().into_bytes())
}

/// A UUID of version 4, which differs each time, even under a fixed clock.
pub fn random_uuid() -> Uuid {
    Uuid(uuid::Uuid::new_v4().into_bytes())
}

/// A UUID of version 1, from the real time and a random node.
pub fn uuid_by_time() -> Uuid {
    const NANOSECONDS_PER_TICK: u128 = 100;
    /// No network card has this bit in its address.
    const MULTICAST: u8 = 1;
    let ticks = u64::try_from(since_1970().as_nanos() / NANOSECONDS_PER_TICK).unwrap_or_default();
    let Uuid(mut bytes) = random_uuid();
    bytes[0] |= MULTICAST;
    let (node, sequence) = (load(&bytes), u16::from_le_bytes(load(&bytes[8..])));
    let builder =
        Builder::from_gregorian_timestamp(UUID_TICKS_BETWEEN_EPOCHS + ticks, sequence, &node);
    Uuid(builder.into_uuid().into_bytes())
}

fn since_1970() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}
