//! Helpers for buffers of bytes.

use std::ops::Range;

use crate::convert::Convert;

const CACHE_LINE: usize = 64;

/// The part of `buffer`, which stands for the bytes from `offset`, that lies within `patch`; and
/// how far into the patch that part starts.
pub fn overlap(buffer: &mut [u8], offset: u64, patch: Range<u64>) -> (&mut [u8], u64) {
    let end = offset + buffer.len().to_u64();
    let from = patch.start.clamp(offset, end);
    let to = patch.end.clamp(offset, end);
    let part = &mut buffer[(from - offset).to_usize()..(to - offset).to_usize()];
    (part, from.saturating_sub(patch.start))
}

/// `length` bytes of `buffer`, which grows as needed, starting on a cache line. The kernel copies
/// faster to such an address than to what the allocator hands out.
pub fn aligned(buffer: &mut Vec<u8>, length: usize) -> &mut [u8] {
    if buffer.len() < length + CACHE_LINE {
        *buffer = vec![0; length + CACHE_LINE];
    }
    let start = buffer.as_ptr().addr().wrapping_neg() % CACHE_LINE;
    &mut buffer[start..][..length]
}

/// Whether every byte is zero.
#[inline]
pub fn is_zero(bytes: &[u8]) -> bool {
    // Without a branch for each byte, the compiler tests a whole chunk in a few instructions.
    let is_zero_chunk = |chunk: &[u8]| chunk.iter().fold(0, |any, byte| any | byte) == 0;
    bytes.chunks(2 * CACHE_LINE).all(is_zero_chunk)
}
