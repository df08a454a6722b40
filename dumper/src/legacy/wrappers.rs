//! Takes the wrappers off one device, where [`open`](crate::open) now finds every volume.

use std::cell::Cell;
use std::io::{self, Read};
use std::ops::Range;

use fsaudit_base::budget::{Budget, Metered};
use fsaudit_containers::Unpacking;
use fsaudit_formats::Device;
use fsaudit_formats::rows::ReadError;

use crate::Error;

/// Takes off every layer of compression, and every kind of virtual disk.
///
/// Compressed layers are unpacked into sparse temporary files of at most `limit` bytes. Reading
/// fails once the metadata inside is out of all proportion to the size of `device`.
#[deprecated = "use `open` or `open_device`"]
pub fn unwrap(device: Box<dyn Device>, limit: u64) -> Result<Box<dyn Device>, ReadError> {
    let mut budget = Budget::default();
    let device = Unpacking::new(device.size(), Some(limit))
        .take_off_wrappers(device.into(), &mut budget, &mut Vec::new())
        .map_err(Error::from)?;
    Ok(Box::new(Unwrapped(Metered::new(device, budget))))
}

/// What [`unwrap`] returns. It is only a [`Device`] to whoever reads it, so it carries its budget
/// inside, and learns from [`reading_content`] which reads are free.
struct Unwrapped(Metered<'static>);

thread_local! {
    static IS_READING_CONTENT: Cell<bool> = const { Cell::new(false) };
}

/// Runs `read`, whose bytes are passed on and never become rows.
pub(super) fn reading_content<T>(read: impl FnOnce() -> T) -> T {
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

/// Makes a stream of at most `limit` bytes readable at any position.
#[deprecated = "use `open_stream`"]
pub fn buffer(stream: impl Read, limit: u64) -> Result<Box<dyn Device>, ReadError> {
    Ok(Unpacking::new(u64::MAX, Some(limit))
        .take(stream, &Budget::default())
        .map_err(Error::from)?)
}
