//! Keeps the work on a wrapped input in proportion to the bytes that it arrived in.
//!
//! A file's content may well pack to nothing, so it is free. Metadata is rationed.

use std::io;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use foldhash::HashSet;
use fsaudit_formats::{Device, is_zero};

const BASE: u64 = 64 << 20;
/// The rows of empty files can pack to a 1,600th with xz, and a dump is read twice.
const READ_PER_PACKED_BYTE: u64 = 8000;
/// Only a small part of real metadata is in memory at once.
const HELD_PER_PACKED_BYTE: u64 = 250;
const PAGE: usize = 4096;
/// Zeros make no rows, and only take the time to read them.
const PAGE_OF_ZEROS: u64 = 64;

#[derive(Clone, Copy)]
pub(super) struct Ration {
    read: u64,
    held: u64,
}

impl Ration {
    pub const UNLIMITED: Self = Self {
        read: u64::MAX,
        held: u64::MAX,
    };

    pub fn for_packed(bytes: u64) -> Self {
        let scaled = |factor| bytes.saturating_mul(factor).saturating_add(BASE);
        Self {
            read: scaled(READ_PER_PACKED_BYTE),
            held: scaled(HELD_PER_PACKED_BYTE),
        }
    }

    pub fn largest_dump(self) -> u64 {
        self.read / 2
    }
}

pub(super) fn exceeded(limit: u64) -> io::Error {
    io::Error::other(format!(
        "its metadata passes the limit of {} MiB for a packed input of this size; if you trust it, unpack it to a file",
        limit >> 20
    ))
}

pub(super) struct Rationed {
    device: Box<dyn Device>,
    ration: Ration,
    ledger: Mutex<Ledger>,
}

#[derive(Default)]
struct Ledger {
    spent: u64,
    /// To read the same bytes again is free.
    paid: HashSet<Range<u64>>,
}

impl Rationed {
    pub fn new(device: Box<dyn Device>, ration: Ration) -> Self {
        Self {
            device,
            ration,
            ledger: Mutex::default(),
        }
    }
}

impl Device for Rationed {
    fn size(&self) -> u64 {
        self.device.size()
    }

    fn is_hole(&self, bytes: Range<u64>) -> bool {
        self.device.is_hole(bytes)
    }

    fn may_hold(&self, bytes: u64) -> io::Result<()> {
        if bytes > self.ration.held {
            Err(exceeded(self.ration.held))
        } else {
            Ok(())
        }
    }

    fn stored_bytes(&self) -> u64 {
        self.device.stored_bytes()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.device.read_at(offset, buffer)?;
        let price = |page: &[u8]| {
            if is_zero(page) {
                PAGE_OF_ZEROS
            } else {
                page.len() as u64
            }
        };
        let cost: u64 = buffer.chunks(PAGE).map(price).sum();
        let mut ledger = self.ledger.lock().unwrap_or_else(PoisonError::into_inner);
        if ledger.paid.insert(offset..offset + buffer.len() as u64) {
            ledger.spent += cost;
        }
        if ledger.spent > self.ration.read {
            Err(exceeded(self.ration.read))
        } else {
            Ok(())
        }
    }

    fn read_content(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.device.read_at(offset, buffer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_first_reading_of_metadata_costs_in_full() {
        let bytes = [vec![1; 3 * PAGE], vec![0; 20 * PAGE]].concat();
        let device = Rationed::new(
            Box::new(bytes),
            Ration {
                read: 5 * PAGE as u64 / 2,
                held: 0,
            },
        );
        for _ in 0..5 {
            device.read_up_to(0, 2 * PAGE).unwrap();
            device.read_up_to(3 * PAGE as u64, 20 * PAGE).unwrap();
            device.read_content(0, &mut [0; 3 * PAGE]).unwrap();
        }
        assert!(
            device
                .read_up_to(2 * PAGE as u64, PAGE)
                .unwrap_err()
                .to_string()
                .contains("limit")
        );
    }
}
