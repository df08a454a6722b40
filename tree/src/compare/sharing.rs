//! Compares which files share blocks, wherever those blocks lie.

use std::collections::BTreeMap;
use std::hash::BuildHasher;

use foldhash::quality::FixedState;
use foldhash::{HashMap, HashSet};

use super::Field;
use super::fields::Unlike;
use super::pairs::{PairNo, Pairing};
use crate::{Body, Content};

/// Bytes of the image that several segments cover, and the same files throughout.
struct Shared {
    start: u64,
    end: u64,
    /// Stands for those files. To list them would take the square of their number.
    fingerprint: u64,
    /// The first and the last of them.
    examples: [PairNo; 2],
}

/// What one file shares.
#[derive(Clone, Copy, Default)]
struct Summary {
    bytes: u64,
    fingerprint: u64,
    partner: Option<PairNo>,
}

/// Only files that both sides have count, so a missing one is not reported again here.
pub(super) fn differences(pairing: &Pairing<'_>) -> Vec<(PairNo, Unlike)> {
    let sides = [0, 1].map(|side| summaries(&files(pairing, side)));
    let mut found = Vec::new();
    for (number, _) in pairing.in_both() {
        let [Some(left), Some(right)] = [0, 1].map(|side| sides[side].get(&number)) else {
            continue;
        };
        if left.bytes != right.bytes || left.fingerprint != right.fingerprint {
            let sides = [left, right].map(|summary| match summary.partner {
                Some(partner) => format!(
                    "{} bytes in blocks shared with {}",
                    summary.bytes,
                    pairing.path(partner)
                ),
                None => "no shared blocks".to_owned(),
            });
            found.push((
                number,
                Unlike {
                    field: Field::Sharing,
                    sides,
                },
            ));
        }
    }
    found
}

/// Each regular file of one side, under its first name.
fn files<'a>(pairing: &Pairing<'a>, side: usize) -> Vec<(PairNo, &'a Content)> {
    let mut seen = HashSet::default();
    let firsts = pairing
        .in_both()
        .filter(|(_, nodes)| seen.insert(nodes[side]));
    let with_content =
        firsts.filter_map(
            |(number, nodes)| match pairing.trees[side][nodes[side]].body() {
                Body::File(content) => Some((number, &**content)),
                _ => None,
            },
        );
    with_content.collect()
}

fn summaries(files: &[(PairNo, &Content)]) -> HashMap<PairNo, Summary> {
    let shared = sweep(files);
    let summarise = |&(number, content): &(PairNo, &Content)| {
        let mut summary = Summary::default();
        for segment in content.segments() {
            let first = shared.partition_point(|piece| piece.end <= segment.at);
            for piece in shared[first..]
                .iter()
                .take_while(|piece| piece.start < segment.at + segment.length())
            {
                let length = piece.end - piece.start;
                summary.bytes += length;
                summary.fingerprint = summary
                    .fingerprint
                    .wrapping_add(piece.fingerprint.wrapping_mul(length));
                // A file may also share blocks with itself alone.
                if summary.partner.is_none_or(|partner| partner == number) {
                    summary.partner = piece
                        .examples
                        .into_iter()
                        .find(|&other| other != number)
                        .or(Some(number));
                }
            }
        }
        (number, summary)
    };
    files.iter().map(summarise).collect()
}

fn sweep(files: &[(PairNo, &Content)]) -> Vec<Shared> {
    // Where each segment starts and ends, and how that changes the count of its file.
    let mut edges: Vec<(u64, i64, PairNo)> = Vec::new();
    for &(number, content) in files {
        for segment in content.segments() {
            edges.push((segment.at, 1, number));
            edges.push((segment.at + segment.length(), -1, number));
        }
    }
    edges.sort_unstable();
    let mut shared = Vec::new();
    let mut open: BTreeMap<PairNo, i64> = BTreeMap::new();
    let mut depth = 0;
    let mut fingerprint: u64 = 0;
    let mut start = 0;
    for (end, change, number) in edges {
        if let (Some((&first, _)), Some((&last, _))) =
            (open.first_key_value(), open.last_key_value())
            && depth > 1
            && start < end
        {
            shared.push(Shared {
                start,
                end,
                fingerprint,
                examples: [first, last],
            });
        }
        start = end;
        depth += change;
        fingerprint = fingerprint.wrapping_add(
            FixedState::default()
                .hash_one(number)
                .wrapping_mul(change.cast_unsigned()),
        );
        let count = open.entry(number).or_default();
        *count += change;
        if *count == 0 {
            open.remove(&number);
        }
    }
    shared
}
