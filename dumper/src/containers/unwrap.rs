//! Takes off one wrapper after another.

use std::io::Read;
use std::sync::Arc;

use fsaudit_formats::region::Flaw;
use fsaudit_formats::{Budget, Convert, Device, Limit, Quota, Shelf};

use super::compressed::Members;
use super::streams::buffer;
use super::wrapper::Wrapper;
use super::{android, virtual_disk};
use crate::Result;

const NESTING_LIMIT: usize = 4;
/// So many images may be in any input, and one more for each [`PACKED_BYTES_PER_IMAGE`].
const IMAGES: usize = 10_000;
const PACKED_BYTES_PER_IMAGE: u64 = 1024;
/// Each of so many stays in memory, or keeps a file open. Later ones share one file.
const UNSHELVED_STREAMS: usize = 16;

/// What all the streams in one input may still take.
pub struct Unpacking {
    quota: Quota,
    /// The most streams, and the most images in archives.
    pub most_images: usize,
    streams: usize,
    shelf: Shelf,
    /// The memory that the maps of sparse images take.
    held: u64,
    /// Whether a virtual disk is read though its file is cut off.
    pub accepts_cut: bool,
    /// Whether a stream is kept whatever it starts as, since the caller knows where its image lies.
    pub starts_anyhow: bool,
}

impl Unpacking {
    /// For an input of `size` bytes, or a pipe if that is `u64::MAX`. `limit` is the caller's on data.
    pub fn new(size: u64, limit: Option<u64>) -> Self {
        Self {
            quota: Quota::for_packed(size, limit),
            most_images: IMAGES.saturating_add((size / PACKED_BYTES_PER_IMAGE).to_usize()),
            streams: 0,
            shelf: Shelf::default(),
            held: 0,
            accepts_cut: false,
            starts_anyhow: false,
        }
    }

    /// Makes `stream` readable at any position, and counts what it gives.
    pub fn take(&mut self, stream: impl Read, budget: &Budget) -> Result<Box<dyn Device>> {
        if self.streams == self.most_images {
            let (what, count) = ("packed images", self.most_images);
            return Err(Limit::Parts { what, count }.into());
        }
        self.streams += 1;
        let device = buffer(stream, &mut self.quota, budget, self.starts_anyhow)?;
        if self.streams > UNSHELVED_STREAMS {
            return Ok(self.shelf.put(&*device)?);
        }
        Ok(device)
    }

    /// Stops at an archive, which may hold several things. If there is a wrapper, an unlimited
    /// `budget` becomes that of a packed input of this size.
    pub fn take_off_wrappers(
        &mut self,
        mut device: Arc<dyn Device>,
        budget: &mut Budget,
        flaws: &mut Vec<Flaw>,
    ) -> Result<Arc<dyn Device>> {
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
                    let mut members = Members::new(&*device, codec);
                    let inner = self.take(&mut members, budget)?;
                    let bytes = members.trailing_data()?;
                    flaws.extend((bytes > 0).then_some(Flaw::Trailer { bytes }));
                    inner.into()
                }
            };
        }
        let depth = NESTING_LIMIT;
        Err(Limit::Nesting { depth }.into())
    }
}

fn loss_of(disk: &dyn Device) -> Option<Flaw> {
    let missing = disk.omitted_bytes().into_iter();
    let missing: u64 = missing.map(|bytes| bytes.end - bytes.start).sum();
    let size = disk.size();
    let present = size - missing;
    (missing > 0).then_some(Flaw::PastTheEnd { size, present })
}
