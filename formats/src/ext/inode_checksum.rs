//! The checksums of inodes, many at a time.

use std::mem::offset_of;

use zerocopy::IntoBytes;
use zerocopy::little_endian::{U16, U32};

use super::checksum::Seed;
use super::inode::{RawInode, fields_length};
use super::lanes::crc32c_each;
use crate::InodeNo;
use crate::raw::{load, store};

/// How many inodes to take at once, so that they are still in the nearest cache when they are read next.
pub const AT_ONCE: usize = 32;

const LOW_AT: usize = offset_of!(RawInode, i_checksum_lo);
const HIGH_AT: usize = offset_of!(RawInode, i_checksum_hi);

/// An inode's checksum, as far as the inode has room for it.
#[derive(Clone, Copy, Debug, Default)]
pub struct InodeSum {
    pub stored: u32,
    pub computed: u32,
}

/// The checksums of up to `N` consecutive inodes of `size` bytes. Their fields in `slots` are left zeroed.
#[inline]
pub fn take<const N: usize>(
    file_system: Seed,
    first: InodeNo,
    slots: &mut [u8],
    size: usize,
) -> [InodeSum; N] {
    let count = slots.len() / size;
    let (mut sums, mut masks) = ([InodeSum::default(); N], [0xffff; N]);
    let mut identities = [[U32::ZERO; 2]; N];
    for (index, slot) in slots.chunks_exact_mut(size).enumerate() {
        sums[index].stored = take_half(slot, LOW_AT);
        if has_high_half(slot) {
            sums[index].stored |= take_half(slot, HIGH_AT) << 16;
            masks[index] = !0;
        }
        let number = U32::new(first.0.wrapping_add(index as u32));
        identities[index] = [number, load(&slot[offset_of!(RawInode, i_generation)..])];
    }
    let mut states = [file_system.0; N];
    crc32c_each(&mut states[..count], identities[..count].as_bytes());
    crc32c_each(&mut states[..count], slots);
    std::array::from_fn(|index| InodeSum {
        computed: states[index] & masks[index],
        ..sums[index]
    })
}

pub fn seal(file_system: Seed, number: InodeNo, slot: &mut [u8]) {
    let [InodeSum { computed, .. }] = take(file_system, number, slot, slot.len());
    store(&mut slot[LOW_AT..], &U16::new(computed as u16));
    if has_high_half(slot) {
        store(&mut slot[HIGH_AT..], &U16::new((computed >> 16) as u16));
    }
}

#[inline]
fn take_half(slot: &mut [u8], at: usize) -> u32 {
    let field = &mut slot[at..][..2];
    let half = load::<U16>(field).get();
    field.fill(0);
    half.into()
}

#[inline]
fn has_high_half(slot: &[u8]) -> bool {
    fields_length(slot) >= HIGH_AT + 2
}
