//! Keeps the work on a packed input in proportion to the bytes that it arrived in.
//!
//! Only metadata counts, since a file's content may well pack to nothing. Whoever turns bytes into
//! rows holds a [`Metered`] device by its own type. It is thus always the outermost layer, and no
//! wrapper can hide it.

use std::collections::HashSet;
use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use crate::convert::Convert;
use crate::{Device, Limit, is_zero};

/// What even the smallest input may take.
const BASE: u64 = 64 << 20;
/// The rows of empty files can pack to a 1,600th with xz, and a dump is read twice.
const READ_PER_PACKED_BYTE: u64 = 8000;
/// Only a small part of real metadata is in memory at once.
const HELD_PER_PACKED_BYTE: u64 = 250;
const PAGE: usize = 4096;
/// Zeros make no rows, and only take the time to read them.
const PAGE_OF_ZEROS: u64 = 64;

/// How much metadata an input may have. Clones share what has been spent. The default has no limit.
#[derive(Clone, Debug, Default)]
pub struct Budget(Option<Arc<Limits>>);

#[derive(Debug)]
struct Limits {
    read: u64,
    held: u64,
    spent: AtomicU64,
}

impl Budget {
    /// The budget of an input that arrived in so many bytes.
    pub fn for_packed(bytes: u64) -> Self {
        let scaled = |factor| bytes.saturating_mul(factor).saturating_add(BASE);
        Self::of(scaled(READ_PER_PACKED_BYTE), scaled(HELD_PER_PACKED_BYTE))
    }

    fn of(read: u64, held: u64) -> Self {
        let spent = AtomicU64::new(0);
        Self(Some(Arc::new(Limits { read, held, spent })))
    }

    pub fn is_unlimited(&self) -> bool {
        self.0.is_none()
    }

    pub fn largest_dump(&self) -> u64 {
        self.0.as_ref().map_or(u64::MAX, |limits| limits.read / 2)
    }

    /// Fails if that much must not be in memory at once.
    pub fn may_hold(&self, bytes: u64) -> Result<(), Limit> {
        match &self.0 {
            Some(limits) if bytes > limits.held => Err(Limit::Metadata { bytes: limits.held }),
            _ => Ok(()),
        }
    }
}

/// A device whose reads are paid for from a budget.
pub struct Metered<'a> {
    device: Box<dyn Device + 'a>,
    budget: Budget,
    /// To read the same bytes again is free.
    paid: Mutex<HashSet<Range<u64>>>,
}

impl<'a> Metered<'a> {
    pub fn new(device: impl Device + 'a, budget: Budget) -> Self {
        Self {
            device: Box::new(device),
            budget,
            paid: Mutex::default(),
        }
    }

    pub fn budget(&self) -> &Budget {
        &self.budget
    }

    /// The same bytes for free, for those that are passed on and never become rows.
    pub fn unmetered(&self) -> &(dyn Device + 'a) {
        &*self.device
    }

    /// Puts another layer between the meter and the device.
    pub fn wrap<D: Device + 'a>(self, layer: impl FnOnce(Box<dyn Device + 'a>) -> D) -> Self {
        Self {
            device: Box::new(layer(self.device)),
            ..self
        }
    }

    fn pay(&self, limits: &Limits, offset: u64, bytes: &[u8]) -> Result<(), Limit> {
        let price = |page: &[u8]| {
            if is_zero(page) {
                PAGE_OF_ZEROS
            } else {
                page.len().to_u64()
            }
        };
        let cost: u64 = bytes.chunks(PAGE).map(price).sum();
        let mut paid = self.paid.lock().unwrap_or_else(PoisonError::into_inner);
        let is_new = paid.insert(offset..offset + bytes.len().to_u64());
        if is_new {
            limits.spent.fetch_add(cost, Ordering::Relaxed);
        }
        if limits.spent.load(Ordering::Relaxed) > limits.read {
            return Err(Limit::Metadata { bytes: limits.read });
        }
        Ok(())
    }
}

impl Device for Metered<'_> {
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
        if let Some(limits) = &self.budget.0 {
            self.pay(limits, offset, buffer)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIMIT: u64 = 10_000;

    fn three_pages_and_zeros() -> Metered<'static> {
        let bytes = [vec![1; 3 * PAGE], vec![0; 20 * PAGE]].concat();
        Metered::new(bytes, Budget::of(LIMIT, 0))
    }

    #[test]
    fn only_the_first_reading_of_metadata_costs_in_full() {
        let device = three_pages_and_zeros();
        for _ in 0..5 {
            device.read_up_to(0, 2 * PAGE).unwrap();
            device.read_up_to(3 * PAGE.to_u64(), 20 * PAGE).unwrap();
            device.unmetered().read_up_to(0, 3 * PAGE).unwrap();
        }
        let error = device.read_up_to(2 * PAGE.to_u64(), PAGE).unwrap_err();
        assert_eq!(
            Limit::behind(&error),
            Some(Limit::Metadata { bytes: LIMIT })
        );
    }

    #[test]
    fn a_layer_that_knows_nothing_of_the_budget_does_not_lift_it() {
        let device = three_pages_and_zeros().wrap(Arc::new);
        let error = device.read_up_to(0, 3 * PAGE).unwrap_err();
        assert!(Limit::behind(&error).is_some());
    }
}
