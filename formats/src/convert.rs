//! Conversions between integer types. The workspace forbids `as`, which truncates in silence.

/// Converts a number that is expected to fit.
///
/// One that does not becomes the largest of the new type. A wild value from a disk thus stays out
/// of range, where the next bounds check refuses it, instead of wrapping into range.
pub trait Convert:
    Copy + TryInto<u8> + TryInto<u16> + TryInto<u32> + TryInto<u64> + TryInto<usize> + TryInto<i64>
{
    #[inline]
    fn to_u8(self) -> u8 {
        self.try_into().unwrap_or(u8::MAX)
    }

    #[inline]
    fn to_u16(self) -> u16 {
        self.try_into().unwrap_or(u16::MAX)
    }

    #[inline]
    fn to_u32(self) -> u32 {
        self.try_into().unwrap_or(u32::MAX)
    }

    #[inline]
    fn to_u64(self) -> u64 {
        self.try_into().unwrap_or(u64::MAX)
    }

    #[inline]
    fn to_usize(self) -> usize {
        self.try_into().unwrap_or(usize::MAX)
    }

    #[inline]
    fn to_i64(self) -> i64 {
        self.try_into().unwrap_or(i64::MAX)
    }
}

impl Convert for u32 {}
impl Convert for u64 {}
impl Convert for usize {}

/// The value of a pair of 16-bit `_lo` and `_hi` fields.
#[inline]
pub fn join32(low: impl Into<u16>, high: impl Into<u16>) -> u32 {
    u32::from(high.into()) << 16 | u32::from(low.into())
}

/// The value of a 32-bit `_lo` field and its `_hi` field.
#[inline]
pub fn join64(low: impl Into<u32>, high: impl Into<u32>) -> u64 {
    u64::from(high.into()) << 32 | u64::from(low.into())
}

/// Bits 0 to 15.
#[inline]
pub fn low16(value: u32) -> u16 {
    (value & 0xffff).to_u16()
}

/// Bits 16 to 31.
#[inline]
pub fn high16(value: u32) -> u16 {
    (value >> 16).to_u16()
}

/// Bits 0 to 31.
#[inline]
pub fn low32(value: u64) -> u32 {
    (value & 0xffff_ffff).to_u32()
}

/// Bits 32 to 63.
#[inline]
pub fn high32(value: u64) -> u32 {
    (value >> 32).to_u32()
}

/// A byte as C widens a `char`, which is signed on some machines and unsigned on others.
#[inline]
pub fn widen_char(byte: u8, is_signed: bool) -> u32 {
    if is_signed {
        i32::from(byte.cast_signed()).cast_unsigned()
    } else {
        byte.into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_that_does_not_fit_stays_out_of_range() {
        assert_eq!(0x1_0000_0005_u64.to_u32(), u32::MAX);
        assert_eq!(u64::MAX.to_i64(), i64::MAX);
        assert_eq!(5_usize.to_u8(), 5);
    }

    #[test]
    fn halves_join_to_the_value_that_they_came_from() {
        let value = 0x0123_4567_89ab_cdef;
        assert_eq!(join64(low32(value), high32(value)), value);
        assert_eq!(join32(low16(0x89ab_cdef), high16(0x89ab_cdef)), 0x89ab_cdef);
    }
}
