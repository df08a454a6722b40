//! Gathers findings from many threads into one order, and bounds how many are kept.
//!
//! Each code keeps its first findings, up to a share of the total. The share only falls as more are
//! found, so a thread never drops one that belongs in the result.

use std::collections::BTreeMap;

use fsaudit_formats::{Convert, InodeNo, Run, RunSet, Unit};

use crate::catalogue::catalogue;
use crate::facts::Omitted;
use crate::{Facts, Finding};

/// How many findings of one code are kept at most. A note counts the rest.
pub const FINDINGS_PER_CODE: usize = 250_000;
/// How many are kept of all codes together, counted by their weight.
const TOTAL_WEIGHT: u64 = 300_000;
/// A finding weighs 1, and 1 more for so many bytes of a name in it.
const NAME_BYTES_PER_WEIGHT: usize = 32;
/// The shares are worked out afresh when so much more has been kept.
const SLACK: u64 = TOTAL_WEIGHT / 8;

pub(crate) struct Collector {
    /// The inode whose rows are being checked. Each thread sees inodes in ascending order, so the
    /// findings that it keeps include all that come first overall.
    pub owner: InodeNo,
    by_code: BTreeMap<&'static str, OfOneCode>,
    /// The weight at which a code is full.
    share: u64,
    kept_since_trim: u64,
    additions: u64,
}

#[derive(Default)]
struct OfOneCode {
    kept: Vec<Kept>,
    kept_weight: u64,
    /// `total` and `total_weight` count the findings that were not kept too.
    total: u64,
    total_weight: u64,
}

/// A finding whose message is made only once it is sure to be kept.
struct Kept {
    owner: InodeNo,
    weight: u32,
    finding: Box<dyn FnOnce() -> Finding + Send>,
}

impl Default for Collector {
    fn default() -> Self {
        Self {
            owner: InodeNo::NONE,
            by_code: BTreeMap::new(),
            share: TOTAL_WEIGHT,
            kept_since_trim: 0,
            additions: 0,
        }
    }
}

impl Collector {
    #[cold]
    pub fn add(&mut self, facts: impl Facts) {
        let weight = 1 + facts.name_bytes() / NAME_BYTES_PER_WEIGHT;
        self.add_many(1, weight.to_u32(), std::iter::once(facts));
    }

    /// Adds a finding for each unit of `run`, without visiting those that would not be kept.
    #[cold]
    pub fn add_each<T: Unit, F: Facts>(&mut self, run: Run<T>, facts: impl FnMut(T) -> F) {
        self.add_many(run.len(), 1, run.iter().map(facts));
    }

    /// Adds a finding for each unit of `set`.
    pub fn add_all<T: Unit, F: Facts>(&mut self, set: &RunSet<T>, facts: impl Fn(T) -> F) {
        for run in set.runs() {
            self.add_each(run, &facts);
        }
    }

    /// How often something has been added.
    #[inline]
    pub fn additions(&self) -> u64 {
        self.additions
    }

    fn add_many<F: Facts>(&mut self, count: u64, weight: u32, mut facts: impl Iterator<Item = F>) {
        self.additions += 1;
        let of_code = self.by_code.entry(F::KIND.code).or_default();
        of_code.total = of_code.total.saturating_add(count);
        let added_weight = count.saturating_mul(weight.into());
        of_code.total_weight = of_code.total_weight.saturating_add(added_weight);
        while of_code.has_room(self.share)
            && let Some(facts) = facts.next()
        {
            let finding = Box::new(move || facts.into());
            of_code.keep(Kept {
                owner: self.owner,
                weight,
                finding,
            });
            self.kept_since_trim += u64::from(weight);
        }
        if self.kept_since_trim > SLACK {
            self.trim();
        }
    }

    pub fn merge(&mut self, other: Self) {
        for (code, theirs) in other.by_code {
            let ours = self.by_code.entry(code).or_default();
            ours.total = ours.total.saturating_add(theirs.total);
            ours.total_weight = ours.total_weight.saturating_add(theirs.total_weight);
            ours.kept_weight += theirs.kept_weight;
            ours.kept.extend(theirs.kept);
            // The sort is stable, so the findings about one inode keep their order.
            ours.kept.sort_by_key(|kept| kept.owner);
        }
        self.trim();
    }

    /// Codes with few findings keep them all, and the others share the rest equally.
    fn trim(&mut self) {
        let mut weights: Vec<_> = self
            .by_code
            .values()
            .map(|of_code| of_code.total_weight)
            .collect();
        weights.sort_unstable();
        let mut left = TOTAL_WEIGHT;
        for (position, &weight) in weights.iter().enumerate() {
            let equal_share = left / (weights.len() - position).to_u64();
            if weight > equal_share {
                self.share = equal_share;
                break;
            }
            left -= weight;
        }
        for of_code in self.by_code.values_mut() {
            of_code.trim(self.share);
        }
        self.kept_since_trim = 0;
    }

    /// The findings in the order of the catalogue, and then the notes on those left out.
    pub fn finish(mut self) -> Vec<Finding> {
        self.trim();
        // A note may follow for each code.
        let most = self
            .by_code
            .values()
            .map(|of_code| of_code.kept.len() + 1)
            .sum();
        let mut findings = Vec::with_capacity(most);
        let mut notes = Vec::new();
        for kind in catalogue() {
            let Some(of_code) = self.by_code.remove(kind.code) else {
                continue;
            };
            let limit = of_code.kept.len();
            let count = of_code.total - limit.to_u64();
            if count > 0 {
                notes.push(Omitted { kind, count, limit }.into());
            }
            findings.extend(of_code.kept.into_iter().map(|kept| (kept.finding)()));
        }
        findings.extend(notes);
        findings
    }
}

impl OfOneCode {
    fn has_room(&self, share: u64) -> bool {
        self.kept_weight < share && self.kept.len() < FINDINGS_PER_CODE
    }

    fn keep(&mut self, kept: Kept) {
        self.kept_weight += u64::from(kept.weight);
        self.kept.push(kept);
    }

    /// Drops the findings for which there would have been no room.
    fn trim(&mut self, share: u64) {
        let before = self.kept.len();
        while let Some(last) = self.kept.pop() {
            self.kept_weight -= u64::from(last.weight);
            if self.has_room(share) {
                self.keep(last);
                break;
            }
        }
        if self.kept.len() < before {
            self.kept.shrink_to_fit();
        }
    }
}

#[cfg(test)]
mod tests {
    use fsaudit_formats::BlockNo;

    use super::*;
    use crate::facts::{BlockUnreferenced, EntryDuplicate, InodeTime};

    #[test]
    fn findings_come_in_the_order_of_their_inodes_whichever_thread_made_them() {
        let of_thread = |inodes: [u32; 2]| {
            let mut found = Collector::default();
            for inode in inodes.map(InodeNo) {
                found.owner = inode;
                found.add(InodeTime { inode });
            }
            found
        };
        let mut found = of_thread([13, 14]);
        found.merge(of_thread([12, 15]));

        let inodes: Vec<_> = found.finish().iter().map(|finding| finding.inode).collect();
        assert_eq!(inodes, [12, 13, 14, 15].map(InodeNo).map(Some));
    }

    #[test]
    fn codes_share_the_total_in_the_same_way_on_any_number_of_threads() {
        let collect = |threads: u32| {
            let mut parts: Vec<_> = (0..threads).map(|_| Collector::default()).collect();
            for number in 0..200_000 {
                let inode = InodeNo(number);
                let found = &mut parts[(number / 999 % threads).to_usize()];
                found.owner = inode;
                found.add(InodeTime { inode });
                let name = vec![b'x'; number.to_usize() % 100][..].into();
                found.add(EntryDuplicate {
                    directory: inode,
                    name,
                });
            }
            let mut all = Collector::default();
            parts.into_iter().for_each(|part| all.merge(part));
            all.add(BlockUnreferenced { block: BlockNo(1) });
            all.finish()
        };
        let findings = collect(1);
        assert!(findings == collect(3));
        let count =
            |is: fn(&Finding) -> bool| findings.iter().filter(|finding| is(finding)).count();
        assert_eq!(count(Finding::is::<InodeTime>), 149_999);
        assert_eq!(count(Finding::is::<BlockUnreferenced>), 1);
        assert_eq!(count(Finding::is::<Omitted>), 2);
    }

    #[test]
    fn a_huge_run_is_counted_but_not_visited() {
        let mut found = Collector::default();
        found.add_each(Run::new(BlockNo(0), 1 << 60), |block| BlockUnreferenced {
            block,
        });

        let findings = found.finish();
        assert_eq!(findings.len(), FINDINGS_PER_CODE + 1);
        let note: &Omitted = findings[FINDINGS_PER_CODE].facts().unwrap();
        assert_eq!(note.count, (1 << 60) - 250_000);
    }
}
