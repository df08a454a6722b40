//! Checksums that are computed in a wrong way.
//!
//! A CRC is linear, so another start value, or more or fewer zeros at the end, can be told from the
//! stored and the right value alone.

use std::collections::BTreeMap;
use std::mem::offset_of;

use fsaudit_formats::ext::RawSuperblock;
use fsaudit_formats::minivsfs::{self, BLOCK_SIZE};
use fsaudit_formats::rows::{Hex, Part, Volume};

use crate::Finding;
use crate::facts::{ChecksumWrong, MiniChecksum};
use crate::finding::explain;

/// The polynomials, reflected.
const CRC32: u32 = 0xedb8_8320;
const CRC32C: u32 = 0x82f6_3b78;
/// Of so many wrong checksums of one kind, all must show the same mistake.
const EXAMINED: usize = 64;
/// Fewer may differ by the same bits, or be 0, by chance.
const MANY: usize = 3;

#[derive(Clone, Copy)]
struct Mismatch {
    stored: u32,
    computed: u32,
}

/// How the checksum of one kind of structure is computed.
struct Rule {
    polynomial: u32,
    /// How many bytes the checksum covers, if they are always as many and it starts from all ones.
    length: Option<usize>,
    /// All ones if the result is inverted, and otherwise 0.
    final_xor: u32,
}

pub(super) fn explain_all(volume: &Volume, findings: &mut [Finding]) {
    let mut by_part: BTreeMap<Part, Vec<Mismatch>> = BTreeMap::new();
    let unexplained = findings.iter().filter(|finding| finding.cause.is_none());
    for (part, mismatch) in unexplained.filter_map(mismatch_in) {
        by_part.entry(part).or_default().push(mismatch);
    }
    for (part, mismatches) in by_part {
        let examined = &mismatches[..mismatches.len().min(EXAMINED)];
        if let Some(cause) = Rule::of(part, volume.mini.is_some()).cause(examined) {
            explain(findings, cause, |finding| {
                mismatch_in(finding).is_some_and(|(its, _)| its == part)
            });
        }
    }
}

fn mismatch_in(finding: &Finding) -> Option<(Part, Mismatch)> {
    let (part, Hex(stored), Hex(computed)) = match finding.facts::<ChecksumWrong>() {
        Some(facts) => (facts.what.part, facts.stored, facts.computed),
        None => {
            let facts = finding.facts::<MiniChecksum>()?;
            (Part::Superblock, facts.stored, facts.computed)
        }
    };
    (stored != computed).then_some((part, Mismatch { stored, computed }))
}

impl Rule {
    fn of(part: Part, is_mini: bool) -> Self {
        let length = match (part, is_mini) {
            (Part::Superblock, true) => Some(BLOCK_SIZE - size_of::<u32>()),
            (Part::Inode, true) => Some(offset_of!(minivsfs::RawInode, inode_crc)),
            (Part::Superblock, false) => Some(offset_of!(RawSuperblock, s_checksum)),
            _ => None,
        };
        let (polynomial, final_xor) = if is_mini { (CRC32, !0) } else { (CRC32C, 0) };
        Self {
            polynomial,
            length,
            final_xor,
        }
    }

    /// What the register holds after `state` and each further zero byte.
    fn over_zeros(&self, state: u32) -> impl Iterator<Item = u32> {
        let step = |state: u32, _| (state >> 1) ^ if state & 1 == 1 { self.polynomial } else { 0 };
        std::iter::successors(Some(state), move |&state| {
            Some((0..u8::BITS).fold(state, step))
        })
    }

    /// How many more zeros the checksum `longer` covers than `shorter`, if that is all that differs.
    fn further_zeros(&self, shorter: u32, longer: u32) -> Option<usize> {
        let mut states = self.over_zeros(shorter ^ self.final_xor).take(BLOCK_SIZE);
        states.position(|state| state == longer ^ self.final_xor)
    }

    /// The mistake that all `mismatches` show.
    fn cause(&self, mismatches: &[Mismatch]) -> Option<String> {
        let first = *mismatches.first()?;
        let is_many = mismatches.len() >= MANY;
        // In ext, one checksum of 0 is more often the end of a zeroed block.
        if mismatches.iter().all(|it| it.stored == 0) && (is_many || self.polynomial == CRC32) {
            return Some(
                "checksums are 0, and so were never computed, or have been wiped".to_owned(),
            );
        }
        let cause = self.cause_of_one(first);
        if cause.is_some() && mismatches.iter().all(|&it| self.cause_of_one(it) == cause) {
            return cause;
        }
        let difference = |mismatch: &Mismatch| mismatch.stored ^ mismatch.computed;
        let is_alike = mismatches
            .iter()
            .all(|other| difference(other) == difference(&first));
        (is_many && is_alike).then(|| {
            "checksums all differ from the right ones by the same bits; they start from the wrong \
             value, or the same field changed after each was computed"
                .to_owned()
        })
    }

    fn cause_of_one(&self, Mismatch { stored, computed }: Mismatch) -> Option<String> {
        let is_short = (stored | computed) <= u16::MAX.into();
        if stored == !computed || (is_short && stored ^ computed == u16::MAX.into()) {
            let should = if self.final_xor == 0 {
                "must not be"
            } else {
                "must be"
            };
            return Some(format!(
                "checksums have every bit flipped; the CRC's result {should} inverted at the end"
            ));
        }
        if stored == computed.swap_bytes() {
            return Some("checksums are stored big-endian, but must be little-endian".to_owned());
        }
        let length = self.length?;
        let of_start_value = self.over_zeros(!0).nth(length)?;
        if stored ^ computed == of_start_value {
            return Some("checksums start from 0, but must start from 0xffffffff".to_owned());
        }
        if stored ^ computed == !of_start_value {
            return Some("checksums start from 0 and are inverted wrongly at the end; they must start from 0xffffffff".to_owned());
        }
        let covered = match self.further_zeros(computed, stored) {
            Some(more) => length + more,
            None => length.checked_sub(self.further_zeros(stored, computed)?)?,
        };
        Some(format!(
            "a checksum covers the first {covered} bytes of its structure, but must cover {length}"
        ))
    }
}
