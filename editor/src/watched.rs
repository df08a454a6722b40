//! A device that remembers a failed read.
//!
//! Much of a job asks whether something can be read, and goes on if not. That is right for damage,
//! but a failing medium proves nothing. So no plan is written once any read has failed.

use std::io;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use fsaudit_base::convert::Convert;
use fsaudit_formats::{Device, SectorSize};

pub struct Watched {
    device: Arc<dyn Device>,
    failure: OnceLock<io::Error>,
}

impl Watched {
    pub fn new(device: Arc<dyn Device>) -> Arc<Self> {
        Arc::new(Self {
            device,
            failure: OnceLock::new(),
        })
    }

    /// Fails as the first read that failed did.
    pub fn require_no_failure(&self) -> io::Result<()> {
        self.failure.get().map_or(Ok(()), |error| Err(copy(error)))
    }

    /// What a job has come to, unless a read has failed, which is then the true cause.
    pub fn vouch_for<T>(&self, outcome: crate::error::Result<T>) -> crate::error::Result<T> {
        self.require_no_failure()?;
        outcome
    }
}

fn copy(error: &io::Error) -> io::Error {
    match error.raw_os_error() {
        Some(number) => io::Error::from_raw_os_error(number),
        None => io::Error::new(error.kind(), error.to_string()),
    }
}

impl Device for Watched {
    fn size(&self) -> u64 {
        self.device.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        // To ask for what lies past the end is no fault of the medium.
        let is_within = offset.saturating_add(buffer.len().to_u64()) <= self.size();
        self.device.read_at(offset, buffer).inspect_err(|error| {
            if is_within {
                self.failure.get_or_init(|| copy(error));
            }
        })
    }

    fn stored_bytes(&self) -> u64 {
        self.device.stored_bytes()
    }

    fn is_hole(&self, bytes: Range<u64>) -> bool {
        self.device.is_hole(bytes)
    }

    fn omitted_bytes(&self) -> Vec<Range<u64>> {
        self.device.omitted_bytes()
    }

    fn sector_size(&self) -> Option<SectorSize> {
        self.device.sector_size()
    }
}
