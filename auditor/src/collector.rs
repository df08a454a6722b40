//! Gathers findings from many threads into one order, and bounds how many are kept.

use std::collections::BTreeMap;

use fsaudit_formats::{InodeNo, Run, Unit};

use crate::catalogue::catalogue;
use crate::catalogue::volume::Omitted;
use crate::finding::{Finding, Problem};

/// How many findings of one code are kept. A note counts the rest.
pub const FINDINGS_PER_CODE: usize = 250_000;

#[derive(Default)]
struct Bucket {
    kept: Vec<(InodeNo, Finding)>,
    total: u64,
}

#[derive(Default)]
pub(crate) struct Collector {
    /// The inode whose rows are being checked. Each thread sees inodes in ascending order, so the
    /// findings that it keeps include all that come first overall.
    pub owner: InodeNo,
    buckets: BTreeMap<&'static str, Bucket>,
}

impl Collector {
    #[cold]
    pub fn add<P: Problem>(&mut self, problem: P) {
        self.add_many(1, std::iter::once(problem));
    }

    /// Adds a finding for each unit of `run`, without visiting those that would not be kept.
    #[cold]
    pub fn add_each<T: Unit, P: Problem>(&mut self, run: Run<T>, problem: impl FnMut(T) -> P) {
        self.add_many(run.len(), run.iter().map(problem));
    }

    fn add_many<P: Problem>(&mut self, count: u64, problems: impl Iterator<Item = P>) {
        let bucket = self.buckets.entry(P::KIND.code).or_default();
        bucket.total = bucket.total.saturating_add(count);
        let room = FINDINGS_PER_CODE.saturating_sub(bucket.kept.len());
        bucket.kept.extend(
            problems
                .take(room)
                .map(|problem| (self.owner, problem.describe())),
        );
    }

    pub fn merge(&mut self, other: Self) {
        for (code, theirs) in other.buckets {
            let ours = self.buckets.entry(code).or_default();
            ours.total = ours.total.saturating_add(theirs.total);
            ours.kept.extend(theirs.kept);
            ours.kept.sort_by_key(|(owner, _)| *owner);
            ours.kept.truncate(FINDINGS_PER_CODE);
        }
    }

    pub fn finish(mut self) -> Vec<Finding> {
        let (mut findings, mut notes) = (Vec::new(), Vec::new());
        for (code, bucket) in catalogue().filter_map(|kind| self.buckets.remove_entry(kind.code)) {
            let count = bucket.total - bucket.kept.len() as u64;
            notes.extend((count > 0).then(|| {
                Omitted {
                    count,
                    code,
                    limit: FINDINGS_PER_CODE,
                }
                .describe()
            }));
            findings.extend(bucket.kept.into_iter().map(|(_, finding)| finding));
        }
        findings.extend(notes);
        findings
    }
}
