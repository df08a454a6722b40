//! Finds the ends of many lines at once. A search for each would wait for the one before it.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, u8x64};

use crate::Convert;

/// As many bytes as a word has bits.
const BLOCK: usize = 64;
/// How many bytes are searched at once.
const WINDOW: usize = 4096;
/// Few blocks have more line feeds.
const USUAL_PER_BLOCK: usize = 2;

/// The line feeds that lie just ahead in one text.
#[derive(Default)]
pub(super) struct LineEnds {
    /// Where the window starts in the text.
    start: usize,
    /// Positions in the window, and then room for more.
    found: Vec<u16>,
    count: usize,
    taken: usize,
}

impl LineEnds {
    /// The first line feed at or after `from`, or else the end of `text`. Each call must start
    /// after the result of the last.
    #[inline(always)]
    pub fn next(&mut self, text: &[u8], from: usize) -> usize {
        while self.taken < self.count {
            let end = self.start + usize::from(self.found[self.taken]);
            self.taken += 1;
            if end >= from {
                return end;
            }
        }
        self.search(text, from)
    }

    /// Finds one line's end, and looks ahead from there if the text is long enough.
    #[inline(never)]
    fn search(&mut self, text: &[u8], from: usize) -> usize {
        let end = line_end(text, from);
        self.start = end + 1;
        if let Some(window) = text.get(self.start..).and_then(<[u8]>::first_chunk) {
            self.found.resize(WINDOW + USUAL_PER_BLOCK, 0);
            self.count = dispatch!(Level::new(), simd => find_all(simd, window, &mut self.found));
            self.taken = 0;
        }
        end
    }
}

/// The first line feed at or after `from`, or else the end of `text`.
pub(super) fn line_end(text: &[u8], from: usize) -> usize {
    memchr::memchr(b'\n', &text[from..]).map_or(text.len(), |end| from + end)
}

/// Returns how many positions it has put into `found`.
#[inline(always)]
fn find_all(simd: impl Simd, window: &[u8; WINDOW], found: &mut [u16]) -> usize {
    let mut count = 0;
    let mut start = 0;
    for block in window.as_chunks::<BLOCK>().0 {
        let mut feeds = u8x64::from_slice(simd, block).simd_eq(b'\n').to_bitmask();
        let mut position = count;
        count += feeds.count_ones().to_usize();
        // To store a position that is not counted is faster than to ask whether there is one.
        loop {
            for slot in &mut found[position..][..USUAL_PER_BLOCK] {
                *slot = start + feeds.trailing_zeros().to_u16();
                feeds &= feeds.wrapping_sub(1);
            }
            position += USUAL_PER_BLOCK;
            if feeds == 0 {
                break;
            }
        }
        start += BLOCK.to_u16();
    }
    count
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn finds_what_a_search_for_each_finds(
            lengths in vec(prop_oneof![20 => 0..3_usize, 20 => 0..300_usize, 1 => 0..2 * WINDOW], 0..300),
            skipped in prop_oneof![Just(0), 0..40_usize],
        ) {
            let lines: Vec<_> = lengths.iter().map(|&length| vec![b'x'; length]).collect();
            let text = lines.join(&b'\n');
            let mut ends = LineEnds::default();
            let mut from = 0;
            while from < text.len() {
                let end = ends.next(&text, from);
                prop_assert_eq!(end, line_end(&text, from));
                from = end + 1 + skipped;
            }
        }
    }
}
