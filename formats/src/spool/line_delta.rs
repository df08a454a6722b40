//! Packs lines that look like earlier ones, at about the speed of a copy. The form never leaves the
//! process. docs/speed.md gives the figures that put it before LZ4.
//!
//! A line is cut into segments of one vector each. Segments of the same length and the same last
//! word usually have their cells in the same places, so they share a template. A record names the
//! template, and gives the words in which the segment differs. Those then become the template's.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, mask32x16, u8x64, u32x16};
use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use crate::convert::{Convert, low16, low32};
use crate::raw::{load, on_disk, store};

const SEGMENT: usize = 64;
const WORD: usize = size_of::<u32>();
const TEMPLATES: usize = 1 << u8::BITS;

type Templates<S> = [u32x16<S>; TEMPLATES];

on_disk! {
    /// Only the `words` that have a bit in `changed` are stored, and the next record follows them.
    pub struct Record[68] {
        template: u8,
        length: u8,
        changed: U16,
        words: [u8; SEGMENT],
    }
}

impl Record {
    #[inline(always)]
    fn stored_size(&self) -> usize {
        size_of::<Self>() - SEGMENT + WORD * self.changed.get().count_ones().to_usize()
    }

    /// Becomes the record of the first `length` bytes of `ahead`, and changes their template.
    #[inline(always)]
    fn describe<S: Simd>(
        &mut self,
        simd: S,
        ahead: &[u8; SEGMENT],
        length: usize,
        templates: &mut Templates<S>,
    ) {
        self.template = template_of(ahead, length);
        self.length = length.to_u8();
        let template = &mut templates[usize::from(self.template)];
        let words: u32x16<S> = u8x64::from_slice(simd, ahead).bitcast();
        let within_segment = (1 << length.div_ceil(WORD)) - 1;
        let changed = !words.simd_eq(*template).to_bitmask() & within_segment;
        self.changed = low16(low32(changed)).into();

        let lanes = mask32x16::from_bitmask(simd, changed);
        self.words = words.compress(lanes).to_bytes().to_array();
        *template = lanes.select(words, *template);
    }

    /// Changes its template, and returns that.
    #[inline(always)]
    fn apply<S: Simd>(&self, simd: S, templates: &mut Templates<S>) -> u8x64<S> {
        let template = &mut templates[usize::from(self.template)];
        let words: u32x16<S> = u8x64::from_slice(simd, &self.words).bitcast();
        let lanes = mask32x16::from_bitmask(simd, self.changed.get().into());
        *template = words.expand_merge(lanes, *template);
        template.to_bytes()
    }
}

/// Packs `text` into `room` and returns the length, unless the room does not suffice.
pub(super) fn pack(text: &[u8], room: &mut [u8]) -> Option<usize> {
    dispatch!(Level::new(), simd => pack_with(simd, text, room))
}

/// Fills `text` with the start of what was packed, unless `packed` ends too early.
pub(super) fn unpack(packed: &[u8], text: &mut [u8]) -> Option<()> {
    dispatch!(Level::new(), simd => unpack_with(simd, packed, text))
}

#[inline(always)]
fn pack_with<S: Simd>(simd: S, mut text: &[u8], room: &mut [u8]) -> Option<usize> {
    let templates = &mut [u32x16::splat(simd, 0); TEMPLATES];
    let mut size = 0;
    while !text.is_empty() {
        let mut spare = None;
        let ahead: &[u8; SEGMENT] = padded_start(text, &mut spare);
        let feeds = u8x64::from_slice(simd, ahead).simd_eq(b'\n').to_bitmask();
        let (record, _) = Record::mut_from_prefix(&mut room[size..]).ok()?;
        // Within a long line, the next segment need not wait for the search.
        if feeds == 0 {
            record.describe(simd, ahead, SEGMENT, templates);
        } else {
            let length = feeds.trailing_zeros().to_usize() + 1;
            record.describe(simd, ahead, length, templates);
        }
        size += record.stored_size();
        text = text.get(record.length.into()..).unwrap_or_default();
    }
    Some(size)
}

#[inline(always)]
fn unpack_with<S: Simd>(simd: S, mut packed: &[u8], mut text: &mut [u8]) -> Option<()> {
    let templates = &mut [u32x16::splat(simd, 0); TEMPLATES];
    while !text.is_empty() {
        let mut spare = None;
        let record: &Record = padded_start(packed, &mut spare);
        packed = packed.get(record.stored_size()..)?;
        // What lies beyond the segment's length is overwritten by the next.
        let bytes = record.apply(simd, templates);
        match text.first_chunk_mut() {
            Some(whole) => bytes.store_array(whole),
            None => store(text, &bytes.to_array()),
        }
        text = text.get_mut(record.length.into()..).unwrap_or_default();
    }
    Some(())
}

/// The start of `bytes`, in place; or if they are too few, in `spare` with zeros after them.
#[inline(always)]
fn padded_start<'a, T>(bytes: &'a [u8], spare: &'a mut Option<T>) -> &'a T
where
    T: FromBytes + IntoBytes + KnownLayout + Immutable,
{
    match T::ref_from_prefix(bytes) {
        Ok((start, _)) => start,
        Err(_) => spare.insert(load(bytes)),
    }
}

/// Hashes the length and the last word of the segment that `ahead` starts with.
#[inline(always)]
fn template_of(ahead: &[u8; SEGMENT], length: usize) -> u8 {
    /// 2^64 over the golden ratio. A product with it has every bit stirred into its highest ones.
    const FIBONACCI: u64 = 0x9e37_79b9_7f4a_7c15;
    let last_word = load::<U32>(&ahead[length.saturating_sub(WORD)..]).get();
    let key = length.to_u64() << u32::BITS | u64::from(last_word);
    key.wrapping_mul(FIBONACCI).to_be_bytes()[0]
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    /// The widest vectors here, and those that every processor of this kind has.
    fn levels() -> [Level; 2] {
        [Level::new(), Level::baseline()]
    }

    fn packed(level: Level, text: &[u8]) -> Vec<u8> {
        let mut room = vec![0; (text.len() + 1) * size_of::<Record>()];
        let size = dispatch!(level, simd => pack_with(simd, text, &mut room));
        room[..size.unwrap()].to_vec()
    }

    /// Lines of any bytes, and lines that are much alike.
    fn text() -> impl Strategy<Value = Vec<u8>> {
        let alike = "A{70}[0-2]{1,2},B{0,1},C{60}\n".prop_map(String::into_bytes);
        let part = prop_oneof![alike, vec(any::<u8>(), 0..150), Just(b"\n".to_vec())];
        vec(part, 0..20).prop_map(|parts| parts.concat())
    }

    proptest! {
        #[test]
        fn any_start_of_any_text_comes_back(text in text(), left_out in 0..200_usize) {
            for level in levels() {
                let packed = packed(level, &text);
                for length in [text.len(), text.len().saturating_sub(left_out)] {
                    let mut back = vec![1; length];
                    dispatch!(level, simd => unpack_with(simd, &packed, &mut back)).unwrap();
                    prop_assert_eq!(back, &text[..length]);
                }
            }
        }

        #[test]
        fn text_that_has_lost_its_end_is_refused(text in text(), lost in 1..200_usize) {
            prop_assume!(!text.is_empty());
            let packed = packed(Level::new(), &text);
            let kept = &packed[..packed.len().saturating_sub(lost)];
            prop_assert_eq!(unpack(kept, &mut vec![0; text.len()]), None);
        }
    }

    #[test]
    fn a_line_costs_a_header_and_the_words_that_have_changed() {
        let first = b"EXTENT,1000,0,20000,1,0,0,0\n";
        let both = [&first[..], b"EXTENT,1001,0,20001,1,0,0,0\n"].concat();
        let size = |text| packed(Level::new(), text).len();
        assert_eq!(size(&both) - size(first), 4 + 2 * WORD);
    }
}
