//! Compares which files share blocks, wherever those blocks lie.

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::quality::FixedState;
use foldhash::{HashMap, HashSet};
use fsaudit_formats::counted;

use super::pairs::{PairNo, PairPath};
use super::{Difference, Field};
use crate::tree::{LinkId, StreamedFile};
use crate::{Body, Content};

/// Bytes of the image that several segments cover, and the same files throughout.
struct Shared {
    start: u64,
    end: u64,
    /// Stands for the files that share the bytes. To list them would take the square of their
    /// number.
    fingerprint: u64,
    /// The first and the last of the files that share the bytes.
    examples: [PairNo; 2],
}

/// What one file shares.
#[derive(Clone, Copy, Default)]
struct FileSharing {
    bytes: u64,
    fingerprint: u64,
    partner: Option<PairNo>,
}

/// The regular files of each side, each under its first name. Only those that both sides have
/// count, so a missing one is not reported again here.
#[derive(Default)]
pub(super) struct Sharers {
    files: [Vec<(PairNo, Arc<Content>)>; 2],
    links: [HashSet<LinkId>; 2],
    paths: BTreeMap<PairNo, PairPath>,
}

impl Sharers {
    pub fn add(&mut self, path: &PairPath, entries: [&StreamedFile<'_>; 2]) {
        for (side, entry) in entries.into_iter().enumerate() {
            if let Body::File(content) = entry.node.body()
                && entry.link.is_none_or(|link| self.links[side].insert(link))
            {
                self.files[side].push((path.number, Arc::clone(content)));
                self.paths.insert(path.number, path.clone());
            }
        }
    }

    pub fn differences(&self) -> Vec<(PairPath, Difference)> {
        let sides = self.files.each_ref().map(|files| summaries(files));
        let describe = |summary: &FileSharing| match summary.partner {
            Some(partner) => format!(
                "{} in blocks shared with {}",
                counted(summary.bytes, "byte"),
                self.paths[&partner]
            ),
            None => "no shared blocks".to_owned(),
        };
        let mut found = Vec::new();
        for (number, path) in &self.paths {
            let [Some(left), Some(right)] = sides.each_ref().map(|side| side.get(number)) else {
                continue;
            };
            if left.bytes != right.bytes || left.fingerprint != right.fingerprint {
                let unlike = Difference::new(Field::Sharing, [left, right].map(describe));
                found.push((path.clone(), unlike));
            }
        }
        found
    }
}

fn summaries(files: &[(PairNo, Arc<Content>)]) -> HashMap<PairNo, FileSharing> {
    let shared = sweep(files);
    let summarise = |&(number, ref content): &(PairNo, Arc<Content>)| {
        let mut summary = FileSharing::default();
        for segment in content.segments() {
            let first = shared.partition_point(|piece| piece.end <= segment.at);
            let end = segment.at + segment.run().len();
            for piece in shared[first..].iter().take_while(|piece| piece.start < end) {
                let length = piece.end - piece.start;
                summary.bytes += length;
                let weighted = piece.fingerprint.wrapping_mul(length);
                summary.fingerprint = summary.fingerprint.wrapping_add(weighted);
                // A file may also share blocks with itself alone.
                if summary.partner.is_none_or(|partner| partner == number) {
                    let [first, last] = piece.examples;
                    summary.partner = Some(if first == number { last } else { first });
                }
            }
        }
        (number, summary)
    };
    files.iter().map(summarise).collect()
}

fn sweep(files: &[(PairNo, Arc<Content>)]) -> Vec<Shared> {
    // Where each segment starts and ends, and how that changes the count of its file.
    let mut edges: Vec<(u64, i64, PairNo)> = Vec::new();
    for &(number, ref content) in files {
        for segment in content.segments() {
            edges.push((segment.at, 1, number));
            edges.push((segment.at + segment.run().len(), -1, number));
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
        let hash = FixedState::default().hash_one(number);
        fingerprint = fingerprint.wrapping_add(hash.wrapping_mul(change.cast_unsigned()));
        let count = open.entry(number).or_default();
        *count += change;
        if *count == 0 {
            open.remove(&number);
        }
    }
    shared
}
