//! The hashes that order the names in an indexed directory.

use std::borrow::Cow;

use caseless::Caseless;
use unicode_normalization::UnicodeNormalization;

use super::superblock::FLAG_UNSIGNED_HASH;
use crate::raw::words;
use crate::rows::ExtSuperblock;

pub const HALF_MD4: u8 = 1;
/// Keyed by a secret, so each entry stores its own hash.
pub const SIPHASH: u8 = 6;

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
    /// Whether bytes above 127 count as negative, as they did on the machine that made the file system.
    signed: bool,
    seed: [u32; 4],
    casefold: bool,
}

impl NameHash {
    /// The hash that an index names by `version`, if it can be computed.
    pub fn new(version: u8, ext: &ExtSuperblock, casefold: bool) -> Option<Self> {
        let algorithm =
            *[Algorithm::Legacy, Algorithm::HalfMd4, Algorithm::Tea].get(usize::from(version))?;
        let mut seed = [0x6745_2301, 0xefcd_ab89, 0x98ba_dcfe, 0x1032_5476];
        if !ext.hash_seed.is_nil() {
            seed.iter_mut()
                .zip(words(&ext.hash_seed.0))
                .for_each(|(word, stored)| *word = stored);
        }
        Some(Self {
            algorithm,
            signed: ext.flags.0 & FLAG_UNSIGNED_HASH == 0,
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
        let mut state = self.seed;
        let pieces = |size| (0..name.len()).step_by(size).map(|start| &name[start..]);
        let hash = match self.algorithm {
            Algorithm::Legacy => self.legacy(&name),
            Algorithm::HalfMd4 => {
                pieces(32).for_each(|rest| half_md4(&mut state, self.pack(rest)));
                state[1]
            }
            Algorithm::Tea => {
                pieces(16).for_each(|rest| tea(&mut state, self.pack(rest)));
                state[0]
            }
        };
        hash & !1
    }

    fn widen(&self, byte: u8) -> u32 {
        if self.signed {
            byte as i8 as u32
        } else {
            byte.into()
        }
    }

    /// The first bytes of `rest` as words, padded with its length.
    fn pack<const WORDS: usize>(&self, rest: &[u8]) -> [u32; WORDS] {
        let length = rest.len() as u32;
        let half = length | length << 8;
        let mut words = [half | half << 16; WORDS];
        for (word, bytes) in words.iter_mut().zip(rest.chunks(4)) {
            *word = bytes.iter().fold(*word, |word, &byte| {
                (word << 8).wrapping_add(self.widen(byte))
            });
        }
        words
    }

    fn legacy(&self, name: &[u8]) -> u32 {
        let step = |(current, previous): (u32, u32), &byte| {
            let next = previous.wrapping_add(current ^ self.widen(byte).wrapping_mul(7_152_373));
            (
                if next >> 31 == 1 {
                    next - 0x7fff_ffff
                } else {
                    next
                },
                current,
            )
        };
        name.iter().fold((0x12a3_fe2d, 0x37ab_e8f9), step).0 << 1
    }
}

fn half_md4(state: &mut [u32; 4], input: [u32; 8]) {
    #[inline(always)]
    fn round(
        state: [u32; 4],
        words: [u32; 8],
        constant: u32,
        shifts: [u32; 4],
        mix: fn(u32, u32, u32) -> u32,
    ) -> [u32; 4] {
        (0..8).fold(state, |[a, b, c, d], step| {
            let sum = a
                .wrapping_add(mix(b, c, d))
                .wrapping_add(words[step])
                .wrapping_add(constant);
            [d, sum.rotate_left(shifts[step % 4]), b, c]
        })
    }
    let ordered = |order: [usize; 8]| order.map(|index| input[index]);
    let mixed = round(*state, input, 0, [3, 7, 11, 19], |x, y, z| x & y | !x & z);
    let mixed = round(
        mixed,
        ordered([1, 3, 5, 7, 0, 2, 4, 6]),
        0x5a82_7999,
        [3, 5, 9, 13],
        |x, y, z| x & y | z & (x | y),
    );
    let mixed = round(
        mixed,
        ordered([3, 7, 2, 6, 1, 5, 0, 4]),
        0x6ed9_eba1,
        [3, 9, 11, 15],
        |x, y, z| x ^ y ^ z,
    );
    *state = std::array::from_fn(|index| state[index].wrapping_add(mixed[index]));
}

fn tea(state: &mut [u32; 4], key: [u32; 4]) {
    let mix = |half: u32, sum: u32, key: &[u32]| {
        (half << 4).wrapping_add(key[0]) ^ half.wrapping_add(sum) ^ (half >> 5).wrapping_add(key[1])
    };
    let [mut left, mut right, ..] = *state;
    for cycle in 1..=16u32 {
        let sum = cycle.wrapping_mul(0x9e37_79b9);
        left = left.wrapping_add(mix(right, sum, &key[..2]));
        right = right.wrapping_add(mix(left, sum, &key[2..]));
    }
    (state[0], state[1]) = (state[0].wrapping_add(left), state[1].wrapping_add(right));
}

/// The form in which a casefolded directory compares and hashes `name`. Invalid UTF-8 stays as it is.
pub fn fold(name: &[u8]) -> Cow<'_, [u8]> {
    match str::from_utf8(name) {
        Ok(text) if text.is_ascii() => name.to_ascii_lowercase().into(),
        Ok(text) => {
            let folded = text
                .chars()
                .filter(|&character| !is_ignorable(character))
                .nfd()
                .default_case_fold()
                .nfd();
            folded.collect::<String>().into_bytes().into()
        }
        Err(_) => name.into(),
    }
}

/// Unicode's default ignorable code points.
fn is_ignorable(character: char) -> bool {
    matches!(u32::from(character),
        0xad | 0x34f | 0x61c | 0x115f..=0x1160 | 0x17b4..=0x17b5 | 0x180b..=0x180e | 0x200b..=0x200f
        | 0x202a..=0x202e | 0x2060..=0x206f | 0x3164 | 0xfe00..=0xfe0f | 0xfeff | 0xffa0 | 0xfff0..=0xfff8
        | 0x1bca0..=0x1bca3 | 0x1d173..=0x1d17a | 0xe0000..=0xe0fff)
}
