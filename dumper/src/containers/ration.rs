//! Keeps the work on a wrapped input in proportion to the bytes that it arrived in.
//!
//! Files may well shrink to nothing, but real metadata does not: dumps and inode tables pack to about
//! a hundredth. So unpacking is free, and it is reading for rows that is rationed.

use std::io;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use foldhash::HashSet;
use fsaudit_formats::{Device, is_zero};

const BASE: u64 = 64 << 20;
const PER_PACKED_BYTE: u64 = 1000;
const PAGE: usize = 4096;
/// Zeros make no rows, and only take the time to read them.
const PAGE_OF_ZEROS: u64 = 64;

/// How many bytes may be read for rows.
#[derive(Clone, Copy)]
pub(super) struct Ration(pub u64);

impl Ration {
    pub fn for_packed(bytes: u64) -> Self {
        Self(bytes.saturating_mul(PER_PACKED_BYTE).saturating_add(BASE))
    }

    /// A dump is read twice, and its rows may take several times the room of their text.
    pub fn of_dump(self) -> Self {
        Self(self.0 / 4)
    }

    pub fn exceeded(self) -> io::Error {
        io::Error::other(format!(
            "its metadata passes the limit of {} MiB for a packed input of this size; if you trust it, unpack it to a file",
            self.0 >> 20
        ))
    }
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
        Self { device, ration, ledger: Mutex::default() }
    }
}

impl Device for Rationed {
    fn size(&self) -> u64 {
        self.device.size()
    }

    fn is_hole(&self, bytes: Range<u64>) -> bool {
        self.device.is_hole(bytes)
    }

    fn stored_bytes(&self) -> u64 {
        self.device.stored_bytes()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.device.read_at(offset, buffer)?;
        let price = |page: &[u8]| if is_zero(page) { PAGE_OF_ZEROS } else { page.len() as u64 };
        let cost: u64 = buffer.chunks(PAGE).map(price).sum();
        let mut ledger = self.ledger.lock().unwrap_or_else(PoisonError::into_inner);
        if ledger.paid.insert(offset..offset + buffer.len() as u64) {
            ledger.spent += cost;
        }
        if ledger.spent > self.ration.0 { Err(self.ration.exceeded()) } else { Ok(()) }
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
        let device = Rationed::new(Box::new(bytes), Ration(5 * PAGE as u64 / 2));
        for _ in 0..5 {
            device.read_up_to(0, 2 * PAGE).unwrap();
            device.read_up_to(3 * PAGE as u64, 20 * PAGE).unwrap();
            device.read_content(0, &mut [0; 3 * PAGE]).unwrap();
        }
        assert!(device.read_up_to(2 * PAGE as u64, PAGE).unwrap_err().to_string().contains("limit"));
    }
}
