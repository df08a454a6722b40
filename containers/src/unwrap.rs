//! Takes off one wrapper after another.

use std::sync::Arc;

use fsaudit_base::Shelf;
use fsaudit_base::budget::Budget;
use fsaudit_base::convert::Convert;
use fsaudit_formats::region::Flaw;
use fsaudit_formats::{Device, Limit};

use super::wrapper::Wrapper;
use super::{android, compressed, virtual_disk};
use crate::error::Error;

/// How many bytes a compressed input may unpack to, unless the caller says otherwise.
pub const UNPACK_LIMIT: u64 = 64 << 30;
const NESTING_LIMIT: usize = 4;
const STREAM_LIMIT: usize = 10_000;
/// Each of so many stays in memory, or keeps a file open. Later ones share one file.
const UNSHELVED_STREAMS: usize = 16;

/// What all the streams in one input may still take.
pub struct Unpacking {
    bytes_left: u64,
    streams: usize,
    shelf: Shelf,
    /// The memory that the maps of sparse images take.
    held: u64,
    /// Whether a virtual disk is read though its file is cut off.
    pub accepts_cut: bool,
}

impl Unpacking {
    pub fn new(limit: u64) -> Self {
        Self {
            bytes_left: limit,
            streams: 0,
            shelf: Shelf::default(),
            held: 0,
            accepts_cut: false,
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
        let mut device = unpack(self.bytes_left)?;
        if self.streams > UNSHELVED_STREAMS {
            device = self.shelf.put(&*device)?;
        }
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
                Wrapper::VirtualDisk(format) => {
                    let disk = format.open(device, budget.is_small(), self.accepts_cut)?;
                    flaws.extend(loss_of(&disk));
                    disk
                }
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

fn loss_of(disk: &dyn Device) -> Option<Flaw> {
    let missing = disk.omitted_bytes().into_iter();
    let missing: u64 = missing.map(|bytes| bytes.end - bytes.start).sum();
    let size = disk.size();
    let present = size - missing;
    (missing > 0).then_some(Flaw::PastTheEnd { size, present })
}
