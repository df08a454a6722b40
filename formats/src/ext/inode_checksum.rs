//! The checksums of inodes, many at a time.
//!
//! A checksum covers the inode's number, its generation, and its whole slot with the two halves
//! of the checksum taken as zeros.

use std::mem::offset_of;

use fsaudit_base::convert::{Convert, high16, join32, low16};
use zerocopy::IntoBytes;
use zerocopy::little_endian::{U16, U32};

use super::checksum::Seed;
use super::inode::{RawInode, fields_length};
use super::interleaved_crc::crc32c_each;
use crate::InodeNo;
use crate::raw::{load, store};

/// How many inodes to take at once, so that they are still in the nearest cache when they are
/// read next.
pub const AT_ONCE: usize = 32;

const LOW_AT: usize = offset_of!(RawInode, i_checksum_lo);
const HIGH_AT: usize = offset_of!(RawInode, i_checksum_hi);

/// An inode's checksum, as far as the inode has room for it.
#[derive(Clone, Copy, Debug, Default)]
pub struct InodeChecksum {
    pub stored: u32,
    pub computed: u32,
}

/// The checksums of up to `N` consecutive inodes of `size` bytes. Their checksum fields in `slots`
/// are left zeroed.
#[inline]
pub fn take<const N: usize>(
    seed: Seed,
    first: InodeNo,
    slots: &mut [u8],
    size: usize,
) -> [InodeChecksum; N] {
    let mut stored = [0; N];
    let mut masks = [u32::from(u16::MAX); N];
    let mut identities = [[U32::ZERO; 2]; N];
    for (index, slot) in slots.chunks_exact_mut(size).enumerate() {
        let low = take_half(slot, LOW_AT);
        let mut high = 0;
        if has_high_half(slot) {
            high = take_half(slot, HIGH_AT);
            masks[index] = u32::MAX;
        }
        stored[index] = join32(low, high);
        let number = U32::new(first.0.wrapping_add(index.to_u32()));
        let generation = load(&slot[offset_of!(RawInode, i_generation)..]);
        identities[index] = [number, generation];
    }

    let count = slots.len() / size;
    let mut states = [seed.0; N];
    crc32c_each(&mut states[..count], identities[..count].as_bytes());
    crc32c_each(&mut states[..count], slots);
    std::array::from_fn(|index| InodeChecksum {
        stored: stored[index],
        computed: states[index] & masks[index],
    })
}

/// Like [`take`], for one inode.
pub fn take_one(seed: Seed, number: InodeNo, slot: &mut [u8]) -> InodeChecksum {
    let [checksum] = take(seed, number, slot, slot.len());
    checksum
}

/// Gives the inode in `slot` its checksum.
pub fn set(seed: Seed, number: InodeNo, slot: &mut [u8]) {
    let computed = take_one(seed, number, slot).computed;
    store(&mut slot[LOW_AT..], &U16::new(low16(computed)));
    if has_high_half(slot) {
        store(&mut slot[HIGH_AT..], &U16::new(high16(computed)));
    }
}

#[inline]
fn take_half(slot: &mut [u8], at: usize) -> u16 {
    let field = &mut slot[at..][..size_of::<U16>()];
    let half = load::<U16>(field).get();
    field.fill(0);
    half
}

#[inline]
fn has_high_half(slot: &[u8]) -> bool {
    fields_length(slot) >= HIGH_AT + size_of::<U16>()
}
