//! Packed structures, moving them in and out of bytes, and fast work on buffers.

use std::ops::Range;

use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

use crate::Convert;

/// Where a field lies in its structure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FieldSpan {
    /// What the kernel calls it.
    pub name: &'static str,
    /// The field's distance from the start, in bytes.
    pub at: usize,
    /// How many bytes the field has.
    pub width: usize,
}

/// Declares packed structures, each with the size that the format gives it.
#[macro_export]
macro_rules! on_disk {
    ($(
        $(#[$doc:meta])*
        pub struct $name:ident[$size:literal] { $($field:ident: $type:ty,)* }
    )*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[derive(zerocopy::FromBytes, zerocopy::IntoBytes)]
        #[derive(zerocopy::KnownLayout, zerocopy::Immutable, zerocopy::Unaligned)]
        #[repr(C)]
        pub struct $name {
            $(pub $field: $type,)*
        }

        impl $name {
            #[allow(dead_code, reason = "only some structures are shown field by field")]
            pub const FIELDS: &[$crate::FieldSpan] = &[$($crate::FieldSpan {
                name: stringify!($field),
                at: std::mem::offset_of!($name, $field),
                width: size_of::<$type>(),
            }),*];
        }

        const _: () = assert!(size_of::<$name>() == $size);
    )*};
}

/// Reads a structure from the start of `bytes`. Fields that they are too short for are zero.
#[inline]
pub fn load<T: FromBytes + IntoBytes>(bytes: &[u8]) -> T {
    // Kept apart, so that a whole structure goes straight to registers.
    #[cold]
    #[inline(never)]
    fn padded<T: FromBytes + IntoBytes>(bytes: &[u8]) -> T {
        let mut value = <T as FromZeros>::new_zeroed();
        value.as_mut_bytes()[..bytes.len()].copy_from_slice(bytes);
        value
    }
    T::read_from_prefix(bytes).map_or_else(|_| padded(bytes), |(value, _)| value)
}

/// Writes as much of a structure as `bytes` have room for.
#[inline]
pub fn store<T: IntoBytes + Immutable + ?Sized>(bytes: &mut [u8], value: &T) {
    let length = bytes.len().min(size_of_val(value));
    bytes[..length].copy_from_slice(&value.as_bytes()[..length]);
}

/// Changes the structure at the start of `bytes`.
pub fn update<T: FromBytes + IntoBytes + Immutable>(bytes: &mut [u8], change: impl FnOnce(&mut T)) {
    let mut value = load(bytes);
    change(&mut value);
    store(bytes, &value);
}

/// The little-endian words of `bytes`.
#[inline]
pub fn words(bytes: &[u8]) -> impl ExactSizeIterator<Item = u32> + '_ {
    bytes
        .as_chunks()
        .0
        .iter()
        .map(|&word| u32::from_le_bytes(word))
}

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
