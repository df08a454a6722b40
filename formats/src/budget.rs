//! Keeps the work on a packed input in proportion to the bytes that it arrived in.
//!
//! Only metadata counts, since a file's content may well pack to nothing. Whoever turns bytes into
//! rows holds a [`Metered`] device by its own type. It is thus always the outermost layer, and no
//! wrapper can hide it.
//!
//! An [`Allowance`] bounds other work in the same way, such as the content that is read from an
//! image.

use std::collections::HashSet;
use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use crate::{Convert, Device, Limit, is_zero};

/// What even the smallest input may read.
const READ_BASE: u64 = 64 << 20;
/// What an input of up to [`SMALL_INPUT`] may keep of any one kind. A few such lists, their
/// copies while they are sorted, and the findings together stay under 256 MiB.
const HELD_BASE: u64 = 16 << 20;
const SMALL_INPUT: u64 = 1 << 20;
/// The rows of empty files can pack to a 1,600th with xz, and a dump is read twice.
const READ_PER_PACKED_BYTE: u64 = 8000;
/// For each byte beyond that. Only a small part of real metadata is in memory at once.
const HELD_PER_BYTE: u64 = 250;
const PAGE: usize = 4096;
/// Zeros make no rows, and only take the time to read them.
const PAGE_OF_ZEROS: u64 = 64;

/// How much metadata an input may have. Clones share what has been spent. The default has no limit.
#[derive(Clone, Debug, Default)]
pub struct Budget(Option<Arc<Limits>>);

#[derive(Debug)]
struct Limits {
    /// None for a raw input.
    read: Option<Allowance>,
    held: u64,
}

impl Budget {
    /// The budget of a packed input that arrived in so many bytes.
    pub fn for_packed(bytes: u64) -> Self {
        let read = bytes
            .saturating_mul(READ_PER_PACKED_BYTE)
            .saturating_add(READ_BASE);
        Self::of(Some(read), held_for(bytes))
    }

    /// The budget of a raw input, which has no more to read than its bytes.
    pub fn for_raw(bytes: u64) -> Self {
        Self::of(None, held_for(bytes))
    }

    fn of(read: Option<u64>, held: u64) -> Self {
        let read = read.map(Allowance::new);
        Self(Some(Arc::new(Limits { read, held })))
    }

    /// A budget with the same limits, with nothing spent.
    pub fn renewed(&self) -> Self {
        self.0.as_ref().map_or(Self(None), |limits| {
            Self::of(limits.read.as_ref().map(Allowance::limit), limits.held)
        })
    }

    pub fn is_unlimited(&self) -> bool {
        self.0.is_none()
    }

    /// Whether the input is so small that it must get by with the least memory.
    pub fn is_small(&self) -> bool {
        self.0
            .as_ref()
            .is_some_and(|limits| limits.held == HELD_BASE)
    }

    pub fn largest_dump(&self) -> u64 {
        let read = self.0.as_ref().and_then(|limits| limits.read.as_ref());
        read.map_or(u64::MAX, |read| read.limit() / 2)
    }

    /// Fails if that much must not be in memory at once.
    pub fn may_hold(&self, bytes: u64) -> Result<(), Limit> {
        match &self.0 {
            Some(limits) if bytes > limits.held => Err(match limits.read {
                Some(_) => Limit::Metadata { bytes: limits.held },
                None => Limit::Memory { bytes: limits.held },
            }),
            _ => Ok(()),
        }
    }

    /// Like [`Budget::may_hold`], for a list that grows with the input.
    pub fn may_keep<T>(&self, list: &[T]) -> Result<(), Limit> {
        self.may_hold(size_of_val(list).to_u64())
    }
}

fn held_for(bytes: u64) -> u64 {
    let further = bytes.saturating_sub(SMALL_INPUT);
    further
        .saturating_mul(HELD_PER_BYTE)
        .saturating_add(HELD_BASE)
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

    /// The device without the meter, for bytes that are passed on and never become rows.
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
        let Some(read) = &limits.read else {
            return Ok(());
        };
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
        if !read.spend(if is_new { cost } else { 0 }) {
            return Err(Limit::Metadata {
                bytes: read.limit(),
            });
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

/// A number of bytes that may be read or written, and how many have been. Threads can share it.
#[derive(Debug)]
pub struct Allowance {
    limit: u64,
    spent: AtomicU64,
}

/// How an allowance follows the bytes that are really there.
#[derive(Clone, Copy)]
pub struct Proportion {
    /// What even the smallest image gets.
    pub base: u64,
    pub times_the_image: u64,
    /// A sparse image counts for at most so many times the bytes that it stores.
    pub sparseness: u64,
}

impl Allowance {
    pub fn new(limit: u64) -> Self {
        Self {
            limit,
            spent: AtomicU64::new(0),
        }
    }

    pub fn for_image(image: &dyn Device, proportion: Proportion) -> Self {
        let stored = image.stored_bytes().saturating_mul(proportion.sparseness);
        let share = image
            .size()
            .min(stored)
            .saturating_mul(proportion.times_the_image);
        Self::new(share.saturating_add(proportion.base))
    }

    pub fn limit(&self) -> u64 {
        self.limit
    }

    /// Counts bytes that have been used, and says whether all so far are within the limit.
    pub fn spend(&self, bytes: u64) -> bool {
        let earlier = self.spent.fetch_add(bytes, Ordering::Relaxed);
        earlier.saturating_add(bytes) <= self.limit
    }

    /// Counts `bytes` only if so many are left, and says whether they were.
    pub fn reserve(&mut self, bytes: u64) -> bool {
        let spent = self.spent.get_mut();
        let total = spent
            .checked_add(bytes)
            .filter(|&total| total <= self.limit);
        total.inspect(|&total| *spent = total).is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIMIT: u64 = 10_000;

    fn three_pages_and_zeros() -> Metered<'static> {
        let bytes = [vec![1; 3 * PAGE], vec![0; 20 * PAGE]].concat();
        Metered::new(bytes, Budget::of(Some(LIMIT), 0))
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

    #[test]
    fn what_does_not_fit_is_not_reserved_but_what_is_spent_stays_spent() {
        let proportion = Proportion {
            base: 2,
            times_the_image: 2,
            sparseness: 1,
        };
        let mut allowance = Allowance::for_image(&vec![0; 4], proportion);
        assert!(!allowance.reserve(11) && allowance.reserve(9));
        assert!(allowance.spend(1) && !allowance.spend(1) && !allowance.spend(0));
    }
}
