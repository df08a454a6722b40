//! Allocation bitmaps: the lowest bit of each byte comes first, and a set bit is in use.

use std::ops::Range;

use crate::{Run, Unit};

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
    let unit_at = move |bit: u64| units.start() + bit * per_bit;
    clear_runs(bitmap, 0..units.len().div_ceil(per_bit))
        .map(move |bits| Run::between(unit_at(bits.start), unit_at(bits.end)).clip(units))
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
        let rest = bitmap.get((position / 8) as usize..).unwrap_or_default();
        let word = rest.first_chunk().copied().unwrap_or_else(|| {
            let mut padded = [0; 8];
            padded[..rest.len()].copy_from_slice(rest);
            padded
        });
        let word = u64::from_le_bytes(word);
        let wanted = if value { word } else { !word } >> (position % 8);
        if wanted != 0 {
            return bits.end.min(position + u64::from(wanted.trailing_zeros()));
        }
        position += 64 - position % 8;
    }
    bits.end
}

/// Sets or clears every bit of `bits`, which must lie inside the bitmap.
pub fn fill(bitmap: &mut [u8], bits: Range<u64>, value: bool) {
    let mut position = bits.start;
    while position < bits.end {
        let (byte, whole_bytes) = ((position / 8) as usize, (bits.end - position) / 8);
        if position.is_multiple_of(8) && whole_bytes > 0 {
            bitmap[byte..][..whole_bytes as usize].fill(if value { 0xff } else { 0 });
            position += whole_bytes * 8;
        } else {
            let mask = 1 << (position % 8);
            bitmap[byte] = if value {
                bitmap[byte] | mask
            } else {
                bitmap[byte] & !mask
            };
            position += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_match_the_bits_that_were_filled() {
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..300 {
            let (mut bitmap, mut model) = ([0; 37], [false; 37 * 8]);
            for _ in 0..6 {
                let (start, value) = (random.usize(..model.len()), random.bool());
                let end = random.usize(start..=model.len());
                fill(&mut bitmap, start as u64..end as u64, value);
                model[start..end].fill(value);
            }
            let bits = random.u64(..100)..random.u64(100..=296);
            let expected = bits.clone().filter(|&bit| !model[bit as usize]);
            assert!(clear_runs(&bitmap, bits).flatten().eq(expected));
        }
    }
}
