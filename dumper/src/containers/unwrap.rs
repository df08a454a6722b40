//! Takes off one wrapper after another.

use std::cell::Cell;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use fsaudit_base::budget::{Budget, Metered};
use fsaudit_base::convert::Convert;
use fsaudit_formats::region::Flaw;
use fsaudit_formats::rows::ReadError;
use fsaudit_formats::{Device, Limit};

use super::wrapper::Wrapper;
use super::{android, compressed, virtual_disk};
use crate::Error;

/// How many bytes a compressed input may unpack to, unless the caller says otherwise.
pub const UNPACK_LIMIT: u64 = 64 << 30;
const NESTING_LIMIT: usize = 4;
/// Each may stay in memory while it is small, and otherwise keeps a file open.
const STREAM_LIMIT: usize = 100;

/// What all the streams in one input may still take.
pub(crate) struct Unpacking {
    bytes_left: u64,
    streams: usize,
    /// The memory that the maps of sparse images take.
    held: u64,
}

impl Unpacking {
    pub fn new(limit: u64) -> Self {
        Self {
            bytes_left: limit,
            streams: 0,
            held: 0,
        }
    }

    /// Runs `unpack` with the number of bytes that are left, and counts what it gives.
    pub fn take(
        &mut self,
        unpack: impl FnOnce(u64) -> Result<Box<dyn Device>, Error>,
    ) -> Result<Arc<dyn Device>, Error> {
        if self.streams == STREAM_LIMIT {
            return Err(Limit::Parts {
                what: "packed images",
                count: STREAM_LIMIT,
            }
            .into());
        }
        self.streams += 1;
        let device = unpack(self.bytes_left)?;
        self.bytes_left = self.bytes_left.saturating_sub(device.size());
        Ok(device.into())
    }

    /// Stops at an archive, which may hold several things. If there is a wrapper, an unlimited
    /// `budget` becomes that of a packed input of this size.
    pub fn take_off_wrappers(
        &mut self,
        mut device: Arc<dyn Device>,
        budget: &mut Budget,
        flaws: &mut Vec<Flaw>,
    ) -> Result<Arc<dyn Device>, Error> {
        // An outer layer is gone once the next has been unpacked, so only the innermost counts.
        let mut outer_bytes = 0;
        for _ in 0..=NESTING_LIMIT {
            let Some(wrapper) = Wrapper::of(&device)? else {
                return Ok(virtual_disk::without_vhd_footer(device)?);
            };
            if budget.is_unlimited() {
                *budget = Budget::for_packed(device.size());
            }
            device = match wrapper {
                Wrapper::Zip => return Ok(device),
                Wrapper::VirtualDisk(format) => format.open(device, budget.is_small())?,
                Wrapper::AndroidSparse => {
                    let keep = |bytes: usize| {
                        self.held += bytes.to_u64();
                        budget.may_hold(self.held)
                    };
                    Arc::new(android::Sparse::open(device, keep)?)
                }
                Wrapper::Compressed(codec) => {
                    self.bytes_left += outer_bytes;
                    let inner = self
                        .take(|limit| compressed::unpack(&device, codec, limit, budget, flaws))?;
                    outer_bytes = inner.size();
                    inner
                }
            };
        }
        Err(Limit::Nesting {
            depth: NESTING_LIMIT,
        }
        .into())
    }
}

/// Takes off every layer of compression, and every kind of virtual disk.
///
/// Compressed layers are unpacked into sparse temporary files of at most `limit` bytes. Reading
/// fails once the metadata inside is out of all proportion to the size of `device`.
pub fn unwrap(device: Box<dyn Device>, limit: u64) -> Result<Box<dyn Device>, ReadError> {
    let mut budget = Budget::default();
    let device =
        Unpacking::new(limit).take_off_wrappers(device.into(), &mut budget, &mut Vec::new())?;
    Ok(Box::new(Unwrapped(Metered::new(device, budget))))
}

/// What [`unwrap`] returns. It is only a [`Device`] to whoever reads it, so it carries its budget
/// inside, and learns from [`reading_content`] which reads are free.
struct Unwrapped(Metered<'static>);

thread_local! {
    static IS_READING_CONTENT: Cell<bool> = const { Cell::new(false) };
}

/// Runs `read`, whose bytes are passed on and never become rows.
pub(crate) fn reading_content<T>(read: impl FnOnce() -> T) -> T {
    let before = IS_READING_CONTENT.replace(true);
    let result = read();
    IS_READING_CONTENT.set(before);
    result
}

impl Device for Unwrapped {
    fn size(&self) -> u64 {
        self.0.size()
    }

    fn is_hole(&self, bytes: Range<u64>) -> bool {
        self.0.is_hole(bytes)
    }

    fn stored_bytes(&self) -> u64 {
        self.0.stored_bytes()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        if IS_READING_CONTENT.get() {
            self.0.unmetered().read_at(offset, buffer)
        } else {
            self.0.read_at(offset, buffer)
        }
    }
}
