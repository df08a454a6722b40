//! The checksums of inodes, many at a time.
//!
//! A checksum covers the inode's number, its generation, and its whole slot with the two halves
//! of the checksum taken as zeros.
//!
//! The processor's CRC instruction must wait for its own last result, so one message keeps it busy
//! a third of the time. Four messages in turn keep it busy; docs/speed.md gives the gain.

use std::mem::offset_of;

use zerocopy::IntoBytes;
use zerocopy::little_endian::{U16, U32};

use super::{RawInode, Seed, crc32c, fields_length};
use crate::{Convert, InodeNo, high16, join32, load, low16, store};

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

/// Continues each of `states` over its own message. The messages are of equal length, a multiple
/// of 8.
pub fn crc32c_each(states: &mut [u32], messages: &[u8]) {
    let Some(size) = messages.len().checked_div(states.len()) else {
        return;
    };
    let done = interleaved(states, messages, size);
    for (state, message) in states
        .iter_mut()
        .zip(messages.chunks_exact(size))
        .skip(done)
    {
        *state = crc32c(*state, message);
    }
}

/// Returns how many messages it has dealt with.
#[cfg(target_arch = "x86_64")]
fn interleaved(states: &mut [u32], messages: &[u8], size: usize) -> usize {
    match fearless_simd::Level::new().as_sse4_2() {
        Some(sse) => interleaved_with_sse(sse, states, messages, size),
        None => 0,
    }
}

#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    fn interleaved_with_sse(
        _sse: Sse4_2,
        states: &mut [u32],
        messages: &[u8],
        size: usize,
    ) -> usize {
        const LANES: usize = 4;
        let (sets, _) = states.as_chunks_mut::<LANES>();
        for (set, messages) in sets.iter_mut().zip(messages.chunks_exact(LANES * size)) {
            let words_of = |lane: usize| messages[lane * size..][..size].as_chunks().0.iter();
            let side_by_side = words_of(0)
                .zip(words_of(1))
                .zip(words_of(2))
                .zip(words_of(3));
            let mut running = set.map(u64::from);
            for (((a, b), c), d) in side_by_side {
                for (state, &word) in running.iter_mut().zip([a, b, c, d]) {
                    *state = std::arch::x86_64::_mm_crc32_u64(*state, u64::from_le_bytes(word));
                }
            }
            *set = running.map(crate::low32);
        }
        sets.len() * LANES
    }
);

#[cfg(not(target_arch = "x86_64"))]
fn interleaved(_: &mut [u32], _: &[u8], _: usize) -> usize {
    0
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn agrees_with_one_message_at_a_time(cases in vec(any::<(u32, [u8; 24])>(), 0..11)) {
            let one_by_one = cases.iter().map(|(state, message)| crc32c(*state, message));
            let expected: Vec<_> = one_by_one.collect();
            let (mut states, messages): (Vec<_>, Vec<_>) = cases.into_iter().unzip();
            crc32c_each(&mut states, messages.as_flattened());
            prop_assert_eq!(states, expected);
        }
    }
}
