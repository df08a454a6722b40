//! Finds a single flipped bit by its checksum.

use fsaudit_auditor::Finding;
use fsaudit_formats::{Allowance, Convert};
use itertools::Itertools;

use super::step::Step;

/// Every bit is tried, so the work is the square of a structure's size. This allows one stage 32
/// blocks of 4 KiB, or some 8,000 inodes.
const HASHED_BYTES: u64 = 4 << 30;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Flip {
    byte: usize,
    bit: u32,
}

impl Flip {
    pub fn applied_to(self, bytes: &[u8]) -> Vec<u8> {
        let mut flipped = bytes.to_vec();
        flipped[self.byte] ^= 1 << self.bit;
        flipped
    }

    /// Undoes the flip in `bytes`, which start at byte `start` of the file system and are `what`.
    pub fn undo(self, bytes: &mut [u8], start: u64, what: &str, finding: &Finding) -> Step {
        let old = bytes[self.byte];
        bytes[self.byte] ^= 1 << self.bit;
        let offset = start + self.byte.to_u64();
        let field = format!("byte {} of {what}, at {offset}", self.byte);
        let [old, new] = [old, bytes[self.byte]].map(|byte| format!("{byte:#04x}"));
        let step = Step::restored(finding).change(field, old, new);
        step.because("this is the only bit that makes its checksum right")
    }
}

pub(crate) struct FlipSearch {
    allowance: Allowance,
}

impl FlipSearch {
    pub fn new() -> Self {
        let allowance = Allowance::new(HASHED_BYTES);
        Self { allowance }
    }

    /// Every bit whose flip makes `bytes` right; none if they are right, or the allowance is spent.
    pub fn candidates(
        &mut self,
        bytes: &[u8],
        mut is_right: impl FnMut(&[u8]) -> bool,
    ) -> Vec<Flip> {
        let cost = bytes.len().to_u64().pow(2) * u64::from(u8::BITS);
        if is_right(bytes) || !self.allowance.reserve(cost) {
            return Vec::new();
        }
        let mut trial = bytes.to_vec();
        let mut candidates = Vec::new();
        for byte in 0..bytes.len() {
            for bit in 0..u8::BITS {
                trial[byte] = bytes[byte] ^ (1 << bit);
                if is_right(&trial) {
                    candidates.push(Flip { byte, bit });
                }
            }
            trial[byte] = bytes[byte];
        }
        candidates
    }

    pub fn only(&mut self, bytes: &[u8], is_right: impl FnMut(&[u8]) -> bool) -> Option<Flip> {
        only(self.candidates(bytes, is_right))
    }
}

/// The item, if there is exactly one.
pub(crate) fn only<T>(items: impl IntoIterator<Item = T>) -> Option<T> {
    items.into_iter().exactly_one().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_flipped_bit_is_found_and_two_are_not() {
        let original = *b"a structure with a checksum";
        let is_right = |bytes: &[u8]| crc32fast::hash(bytes) == crc32fast::hash(&original);
        let flip = Flip { byte: 9, bit: 6 };
        let once = flip.applied_to(&original);
        let twice = Flip { byte: 2, bit: 0 }.applied_to(&once);
        assert_eq!(FlipSearch::new().only(&once, is_right), Some(flip));
        assert_eq!(FlipSearch::new().only(&twice, is_right), None);
        assert_eq!(FlipSearch::new().only(&original, is_right), None);
    }
}
