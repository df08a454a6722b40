//! The hashes that order the names in an indexed directory. Linux numbers them in
//! `fs/ext4/ext4.h`.

use std::borrow::Cow;
use std::iter::once;

use caseless::Caseless;
use fearless_simd::{Level, dispatch};
use unicode_normalization::UnicodeNormalization;

use super::EXT2_FLAGS_UNSIGNED_HASH;
use crate::rows::ExtSuperblock;
use crate::{Convert, widen_char, words};

pub const DX_HASH_LEGACY: u8 = 0;
pub const DX_HASH_HALF_MD4: u8 = 1;
pub const DX_HASH_TEA: u8 = 2;
/// Keyed by a secret, so each entry stores its own hash.
pub const DX_HASH_SIPHASH: u8 = 6;
/// No hash has this bit. In a key, it says that the block before has names of the same hash.
pub const CONTINUED: u32 = 1;

/// How many names [`NameHash::of_each`] takes.
pub const LANES: usize = 16;

/// MD4's initial state (RFC 1320), which stands in for a seed of zeros.
const DEFAULT_SEED: [u32; 4] = [0x6745_2301, 0xefcd_ab89, 0x98ba_dcfe, 0x1032_5476];

#[derive(Clone, Copy, Debug)]
enum Algorithm {
    Legacy,
    HalfMd4,
    Tea,
}

/// The hash of one directory.
#[derive(Clone, Copy, Debug)]
pub struct NameHash {
    algorithm: Algorithm,
    /// Whether bytes above 127 count as negative, as on the machine that made the file system.
    is_signed: bool,
    seed: [u32; 4],
    casefold: bool,
}

impl NameHash {
    /// The hash that an index names by `version`, if it can be computed.
    pub fn new(version: u8, ext: &ExtSuperblock, casefold: bool) -> Option<Self> {
        let algorithm = match version {
            DX_HASH_LEGACY => Algorithm::Legacy,
            DX_HASH_HALF_MD4 => Algorithm::HalfMd4,
            DX_HASH_TEA => Algorithm::Tea,
            _ => return None,
        };
        let mut seed = DEFAULT_SEED;
        if !ext.hash_seed.is_nil() {
            for (word, stored) in seed.iter_mut().zip(words(&ext.hash_seed.0)) {
                *word = stored;
            }
        }
        let is_signed = ext.flags.0 & EXT2_FLAGS_UNSIGNED_HASH == 0;
        Some(Self {
            algorithm,
            is_signed,
            seed,
            casefold,
        })
    }

    pub fn of(&self, name: &[u8]) -> u32 {
        let name = if self.casefold {
            fold(name)
        } else {
            name.into()
        };
        let hash = match self.algorithm {
            Algorithm::Legacy => self.legacy(&name),
            Algorithm::HalfMd4 => self.digest(&name, half_md4)[1],
            Algorithm::Tea => self.digest(&name, tea)[0],
        };
        hash & !CONTINUED
    }

    /// The hashes of several names. The usual algorithm takes them side by side, since each of its
    /// steps must wait for the one before.
    pub fn of_each(&self, names: [&[u8]; LANES]) -> [u32; LANES] {
        if self.casefold || !matches!(self.algorithm, Algorithm::HalfMd4) {
            return names.map(|name| self.of(name));
        }
        dispatch!(Level::new(), _simd => self.half_md4_of_each(names))
    }

    #[inline(always)]
    fn half_md4_of_each(&self, names: [&[u8]; LANES]) -> [u32; LANES] {
        const CHUNK: usize = size_of::<[u32; 8]>();
        let mut states = self.seed.map(|word| [word; LANES]);
        let longest = names.iter().map(|name| name.len()).max().unwrap_or(0);
        for start in (0..longest).step_by(CHUNK) {
            let rests = names.map(|name| name.get(start..).unwrap_or_default());
            let inputs = self.pack_each(&rests);
            half_md4_each(&mut states, &inputs, rests.map(|rest| !rest.is_empty()));
        }
        states[1].map(|hash| hash & !CONTINUED)
    }

    /// Like [`NameHash::pack`], with the lanes of each word side by side.
    #[inline(always)]
    fn pack_each(&self, rests: &[&[u8]; LANES]) -> [[u32; LANES]; 8] {
        // All are copied before any is read, since a read right after the copy would wait for it.
        let mut padded = [[[0; size_of::<u32>()]; 8]; LANES];
        for (padded, rest) in padded.iter_mut().zip(rests) {
            pad(rest, padded);
        }
        let is_ascii = padded.as_flattened().as_flattened().is_ascii();
        let mut inputs = [[0; LANES]; 8];
        for (lane, rest) in rests.iter().enumerate() {
            let words = match is_ascii {
                true => words_of(padded[lane], rest.len()),
                false => self.pack(rest),
            };
            for (input, word) in inputs.iter_mut().zip(words) {
                input[lane] = word;
            }
        }
        inputs
    }

    /// Mixes `name` into the seed, `WORDS` words at a time.
    #[inline]
    fn digest<const WORDS: usize>(
        &self,
        name: &[u8],
        mix: impl Fn(&mut [u32; 4], [u32; WORDS]),
    ) -> [u32; 4] {
        let mut state = self.seed;
        for start in (0..name.len()).step_by(WORDS * size_of::<u32>()) {
            mix(&mut state, self.pack(&name[start..]));
        }
        state
    }

    /// The first bytes of `rest` as words, padded with its length.
    #[inline]
    fn pack<const WORDS: usize>(&self, rest: &[u8]) -> [u32; WORDS] {
        let has_negative_byte = self.is_signed && !rest.is_ascii();
        if has_negative_byte || rest.len() > u8::MAX.into() {
            return self.pack_bytewise(rest);
        }
        let mut padded = [[0; size_of::<u32>()]; WORDS];
        pad(rest, &mut padded);
        words_of(padded, rest.len())
    }

    fn pack_bytewise<const WORDS: usize>(&self, rest: &[u8]) -> [u32; WORDS] {
        let length = rest.len().to_u32();
        let half = length | length << 8;
        let mut words = [half | half << 16; WORDS];
        for (word, bytes) in words.iter_mut().zip(rest.chunks(4)) {
            for &byte in bytes {
                *word = (*word << 8).wrapping_add(widen_char(byte, self.is_signed));
            }
        }
        words
    }

    /// Linux's `dx_hack_hash`. Its numbers are arbitrary.
    fn legacy(&self, name: &[u8]) -> u32 {
        const MULTIPLIER: u32 = 7_152_373;
        const MODULUS: u32 = 0x7fff_ffff;
        let mut current: u32 = 0x12a3_fe2d;
        let mut previous: u32 = 0x37ab_e8f9;
        for &byte in name {
            let spread = widen_char(byte, self.is_signed).wrapping_mul(MULTIPLIER);
            let sum = previous.wrapping_add(current ^ spread);
            previous = current;
            current = if sum > MODULUS { sum - MODULUS } else { sum };
        }
        current << 1
    }
}

/// Fills `padded` with the first bytes of `rest`, and then with its length.
#[inline(always)]
fn pad<const WORDS: usize>(rest: &[u8], padded: &mut [[u8; size_of::<u32>()]; WORDS]) {
    let bytes = padded.as_flattened_mut();
    bytes.fill(rest.len().to_u8());
    let taken = rest.len().min(bytes.len());
    bytes[..taken].copy_from_slice(&rest[..taken]);
}

/// Packs `length` padded bytes of which none is negative. It has no loop over them, whose end the
/// processor could not predict.
#[inline(always)]
fn words_of<const WORDS: usize>(
    padded: [[u8; size_of::<u32>()]; WORDS],
    length: usize,
) -> [u32; WORDS] {
    let bits = length.min(usize::from(u8::MAX)).to_u32() * u8::BITS;
    let mut words = padded.map(u32::from_be_bytes);
    for (index, word) in (0..).zip(&mut words) {
        // A word that is not full has its padding first.
        let bits_of_name = bits.saturating_sub(index * u32::BITS).min(u32::BITS);
        *word = word.rotate_left(bits_of_name);
    }
    words
}

/// One of MD4's three rounds, cut down from sixteen steps to eight.
struct Round {
    /// Which word of the input each step takes.
    order: [usize; 8],
    constant: u32,
    shifts: [u32; 4],
}

const ROUNDS: [Round; 3] = [
    Round {
        order: [0, 1, 2, 3, 4, 5, 6, 7],
        constant: 0,
        shifts: [3, 7, 11, 19],
    },
    Round {
        order: [1, 3, 5, 7, 0, 2, 4, 6],
        constant: 0x5a82_7999,
        shifts: [3, 5, 9, 13],
    },
    Round {
        order: [3, 7, 2, 6, 1, 5, 0, 4],
        constant: 0x6ed9_eba1,
        shifts: [3, 9, 11, 15],
    },
];

impl Round {
    #[inline(always)]
    fn apply(
        &self,
        mut state: [u32; 4],
        input: [u32; 8],
        mix: fn(u32, u32, u32) -> u32,
    ) -> [u32; 4] {
        for step in 0..8 {
            let [a, b, c, d] = state;
            let word = input[self.order[step]].wrapping_add(self.constant);
            let sum = a.wrapping_add(mix(b, c, d)).wrapping_add(word);
            state = [d, sum.rotate_left(self.shifts[step % 4]), b, c];
        }
        state
    }
}

/// Mixes the lanes that are `wanted`. Each word has its lanes side by side, and the loop has no
/// branch, so the compiler makes vector instructions of it.
#[inline(always)]
fn half_md4_each(
    states: &mut [[u32; LANES]; 4],
    inputs: &[[u32; LANES]; 8],
    wanted: [bool; LANES],
) {
    for (lane, is_wanted) in wanted.into_iter().enumerate() {
        let mut state = std::array::from_fn(|word| states[word][lane]);
        half_md4(&mut state, std::array::from_fn(|word| inputs[word][lane]));
        for (lanes, mixed) in states.iter_mut().zip(state) {
            lanes[lane] = if is_wanted { mixed } else { lanes[lane] };
        }
    }
}

#[inline(always)]
fn half_md4(state: &mut [u32; 4], input: [u32; 8]) {
    let select = |x: u32, y: u32, z: u32| x & y | !x & z;
    let majority = |x: u32, y: u32, z: u32| x & y | z & (x | y);
    let parity = |x: u32, y: u32, z: u32| x ^ y ^ z;
    let mixed = ROUNDS[0].apply(*state, input, select);
    let mixed = ROUNDS[1].apply(mixed, input, majority);
    let mixed = ROUNDS[2].apply(mixed, input, parity);
    for (word, mixed) in state.iter_mut().zip(mixed) {
        *word = word.wrapping_add(mixed);
    }
}

/// Sixteen cycles of the Tiny Encryption Algorithm, with the name as the key.
fn tea(state: &mut [u32; 4], key: [u32; 4]) {
    const DELTA: u32 = 0x9e37_79b9;
    let mix = |half: u32, sum: u32, key: &[u32]| {
        (half << 4).wrapping_add(key[0]) ^ half.wrapping_add(sum) ^ (half >> 5).wrapping_add(key[1])
    };
    let [mut left, mut right, ..] = *state;
    for cycle in 1..=16_u32 {
        let sum = cycle.wrapping_mul(DELTA);
        left = left.wrapping_add(mix(right, sum, &key[..2]));
        right = right.wrapping_add(mix(left, sum, &key[2..]));
    }
    state[0] = state[0].wrapping_add(left);
    state[1] = state[1].wrapping_add(right);
}

/// The only value of `s_encoding`, from Linux's `fs/ext4/ext4.h`.
pub const EXT4_ENC_UTF8_12_1: u16 = 1;
/// In `s_encoding_flags`: a name that is not valid in the encoding is refused.
pub const SB_ENC_STRICT_MODE_FL: u32 = 1;

/// Folds `name`. Invalid UTF-8 stays as it is.
pub fn fold(name: &[u8]) -> Cow<'_, [u8]> {
    if name.is_ascii() {
        return name.to_ascii_lowercase().into();
    }
    let Ok(text) = str::from_utf8(name) else {
        return name.into();
    };
    // Linux folds each character by itself, and only then sorts the marks. An ignorable character
    // vanishes, but no mark moves across its place.
    let fold_one = |character| {
        once(character)
            .default_case_fold()
            .nfd()
            .default_case_fold()
    };
    let stretches = text.split(is_ignorable);
    let folded: String = stretches
        .flat_map(|stretch| stretch.chars().flat_map(fold_one).nfd())
        .collect();
    folded.into_bytes().into()
}

/// Unicode's `Default_Ignorable_Code_Point`.
fn is_ignorable(character: char) -> bool {
    matches!(u32::from(character),
        0xad | 0x34f | 0x61c | 0x115f..=0x1160 | 0x17b4..=0x17b5 | 0x180b..=0x180e
        | 0x200b..=0x200f | 0x202a..=0x202e | 0x2060..=0x206f | 0x3164 | 0xfe00..=0xfe0f
        | 0xfeff | 0xffa0 | 0xfff0..=0xfff8 | 0x1bca0..=0x1bca3 | 0x1d173..=0x1d17a
        | 0xe0000..=0xe0fff)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The values are those of debugfs's `dx_hash`.
    #[test]
    fn each_hash_gives_what_e2fsprogs_gives() {
        let hash = |version| NameHash::new(version, &ExtSuperblock::default(), false).unwrap();
        assert_eq!(hash(DX_HASH_LEGACY).of(b"lost+found"), 0x5e2a_ba24);
        assert_eq!(hash(DX_HASH_HALF_MD4).of(b"lost+found"), 0x591d_e422);
        assert_eq!(hash(DX_HASH_TEA).of(b"lost+found"), 0x2dbf_9e80);
    }

    #[test]
    fn both_ways_of_packing_agree_at_every_length() {
        let hash = NameHash::new(DX_HASH_HALF_MD4, &ExtSuperblock::default(), false).unwrap();
        let name: Vec<u8> = (0..255).map(|position| b'!' + position % 90).collect();
        for length in 0..=name.len() {
            let rest = &name[..length];
            assert_eq!(hash.pack::<8>(rest), hash.pack_bytewise(rest), "{length}");
        }
    }

    #[test]
    fn names_side_by_side_have_their_own_hashes() {
        let hash = NameHash::new(DX_HASH_HALF_MD4, &ExtSuperblock::default(), false).unwrap();
        for highest_byte in [0x7f, 0xff] {
            let text: Vec<u8> = (0..=highest_byte).cycle().take(400).collect();
            for shortest in 0..70 {
                let names = std::array::from_fn(|lane| &text[lane..][..shortest + lane * lane]);
                assert_eq!(hash.of_each(names), names.map(|name| hash.of(name)));
            }
        }
    }

    #[test]
    fn a_keyed_hash_cannot_be_computed() {
        assert!(NameHash::new(DX_HASH_SIPHASH, &ExtSuperblock::default(), false).is_none());
    }

    #[test]
    fn case_composition_and_ignorables_do_not_matter() {
        assert_eq!(
            fold("STRAẞE-É".as_bytes()),
            fold("stras\u{ad}se-e\u{301}".as_bytes())
        );
    }

    #[test]
    fn an_iota_subscript_becomes_a_letter_before_marks_are_sorted() {
        for name in ["\u{1fb3}\u{301}", "\u{3b1}\u{345}\u{301}"] {
            assert_eq!(*fold(name.as_bytes()), *"\u{3b1}\u{3b9}\u{301}".as_bytes());
        }
    }

    #[test]
    fn marks_are_not_sorted_across_an_ignorable() {
        assert_eq!(
            *fold("a\u{301}\u{323}".as_bytes()),
            *"a\u{323}\u{301}".as_bytes()
        );
        assert_eq!(
            *fold("a\u{301}\u{ad}\u{323}".as_bytes()),
            *"a\u{301}\u{323}".as_bytes()
        );
    }

    #[test]
    fn invalid_text_is_not_folded() {
        assert_eq!(*fold(b"A\xff"), *b"A\xff");
    }
}
