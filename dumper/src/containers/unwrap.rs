//! Takes off one wrapper after another.

use std::cell::Cell;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use fsaudit_formats::budget::{Budget, Metered};
use fsaudit_formats::rows::ReadError;
use fsaudit_formats::{Device, Limit};

use super::wrapper::Wrapper;
use super::{android, compressed, qcow2};
use crate::Error;

/// How many bytes a compressed input may unpack to, unless the caller says otherwise.
pub const UNPACK_LIMIT: u64 = 64 << 30;
pub(crate) const NESTING_LIMIT: usize = 4;

/// If there is a wrapper, an unlimited `budget` becomes that of a packed input of this size.
pub(crate) fn take_off_wrappers(
    mut device: Arc<dyn Device>,
    limit: u64,
    budget: &mut Budget,
) -> Result<Arc<dyn Device>, Error> {
    for _ in 0..=NESTING_LIMIT {
        let Some(wrapper) = Wrapper::of(&device)? else {
            return Ok(device);
        };
        if budget.is_unlimited() {
            *budget = Budget::for_packed(device.size());
        }
        device = match wrapper {
            Wrapper::Compressed(codec) => compressed::unpack(&device, codec, limit, budget)?.into(),
            Wrapper::Qcow2 => Arc::new(qcow2::Qcow2::open(Box::new(device))?),
            Wrapper::AndroidSparse => Arc::new(android::Sparse::open(Box::new(device))?),
        };
    }
    Err(Limit::Nesting {
        depth: NESTING_LIMIT,
    }
    .into())
}

/// Takes off every layer of compression, and every kind of virtual disk.
///
/// Compressed layers are unpacked into sparse temporary files of at most `limit` bytes. Reading
/// fails once the metadata inside is out of all proportion to the size of `device`.
pub fn unwrap(device: Box<dyn Device>, limit: u64) -> Result<Box<dyn Device>, ReadError> {
    let mut budget = Budget::default();
    let device = take_off_wrappers(device.into(), limit, &mut budget)?;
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
