//! How much work an input may cause.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::Device;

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
