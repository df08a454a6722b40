//! Allocation bitmaps: the lowest bit of each byte comes first, and a set bit is in use.

use std::ops::Range;

use crate::{Convert, Run, Unit, load};

/// The runs of clear bits among `bits`, which must lie inside the bitmap.
fn clear_runs(bitmap: &[u8], bits: Range<u64>) -> impl Iterator<Item = Range<u64>> + '_ {
    let mut position = bits.start;
    std::iter::from_fn(move || {
        let start = find(bitmap, position..bits.end, false);
        position = find(bitmap, start..bits.end, true);
        (start < position).then_some(start..position)
    })
}

/// The free ones among `units`, of which each bit from the first stands for `per_bit`.
pub fn free_runs<T: Unit>(
    bitmap: &[u8],
    units: Run<T>,
    per_bit: u64,
) -> impl Iterator<Item = Run<T>> {
    let bit_count = units.len().div_ceil(per_bit);
    clear_runs(bitmap, 0..bit_count).map(move |bits| {
        let start = units.start() + bits.start * per_bit;
        let end = units.start() + bits.end * per_bit;
        // The last cluster may reach past the last block.
        Run::between(start, end).clip(units)
    })
}

/// How many of `bits` are clear.
pub fn count_clear(bitmap: &[u8], bits: Range<u64>) -> u64 {
    clear_runs(bitmap, bits)
        .map(|run| run.end - run.start)
        .sum()
}

/// The first of `bits` that equals `value`, or the end of the range.
pub fn find(bitmap: &[u8], bits: Range<u64>, value: bool) -> u64 {
    let mut position = bits.start;
    while position < bits.end {
        let rest = bitmap.get((position / 8).to_usize()..).unwrap_or_default();
        let word = u64::from_le_bytes(load(rest));
        let matching = if value { word } else { !word };
        let ahead = matching >> (position % 8);
        if ahead != 0 {
            return bits.end.min(position + u64::from(ahead.trailing_zeros()));
        }
        position += 64 - position % 8;
    }
    bits.end
}

/// Sets or clears one bit, which must lie inside the bitmap.
pub fn set(bitmap: &mut [u8], bit: u64, value: bool) {
    let byte = &mut bitmap[(bit / 8).to_usize()];
    let mask = 1 << (bit % 8);
    *byte = if value { *byte | mask } else { *byte & !mask };
}

/// Sets or clears every bit of `bits`, which must lie inside the bitmap.
pub fn fill(bitmap: &mut [u8], bits: Range<u64>, value: bool) {
    let mut position = bits.start;
    while position < bits.end {
        let whole_bytes = (bits.end - position) / 8;
        if position.is_multiple_of(8) && whole_bytes > 0 {
            let bytes = &mut bitmap[(position / 8).to_usize()..][..whole_bytes.to_usize()];
            bytes.fill(if value { u8::MAX } else { 0 });
            position += whole_bytes * 8;
        } else {
            set(bitmap, position, value);
            position += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    const BITS: u64 = 296;

    fn bit_range() -> impl Strategy<Value = Range<u64>> {
        (0..=BITS, 0..=BITS).prop_map(|(one, other)| one.min(other)..one.max(other))
    }

    proptest! {
        #[test]
        fn runs_match_the_bits_that_were_filled(
            fills in vec((bit_range(), any::<bool>()), 0..6),
            wanted in bit_range(),
        ) {
            let mut bitmap = vec![0; BITS.to_usize() / 8];
            let mut model = vec![false; BITS.to_usize()];
            for (bits, value) in fills {
                model[bits.start.to_usize()..bits.end.to_usize()].fill(value);
                fill(&mut bitmap, bits, value);
            }
            let expected = wanted.clone().filter(|bit| !model[bit.to_usize()]);
            prop_assert!(clear_runs(&bitmap, wanted).flatten().eq(expected));
        }
    }
}
