//! Gathers findings from many threads into one order, and bounds how many are kept.

use std::collections::BTreeMap;

use fsaudit_formats::convert::Convert;
use fsaudit_formats::{InodeNo, Run, RunSet, Unit};

use crate::catalogue::catalogue;
use crate::facts::Omitted;
use crate::finding::{Facts, Finding};

/// How many findings of one code are kept. A note counts the rest.
pub const FINDINGS_PER_CODE: usize = 250_000;

#[derive(Default)]
pub(crate) struct Collector {
    /// The inode whose rows are being checked. Each thread sees inodes in ascending order, so the
    /// findings that it keeps include all that come first overall.
    pub owner: InodeNo,
    by_code: BTreeMap<&'static str, OfOneCode>,
}

#[derive(Default)]
struct OfOneCode {
    kept: Vec<Kept>,
    /// Counts those that were not kept too.
    total: u64,
}

struct Kept {
    owner: InodeNo,
    finding: Finding,
}

impl Collector {
    #[cold]
    pub fn add(&mut self, facts: impl Facts) {
        self.add_many(1, std::iter::once(facts));
    }

    /// Adds a finding for each unit of `run`, without visiting those that would not be kept.
    #[cold]
    pub fn add_each<T: Unit, F: Facts>(&mut self, run: Run<T>, facts: impl FnMut(T) -> F) {
        self.add_many(run.len(), run.iter().map(facts));
    }

    /// Adds a finding for each unit of `set`.
    pub fn add_all<T: Unit, F: Facts>(&mut self, set: &RunSet<T>, facts: impl Fn(T) -> F) {
        for run in set.runs() {
            self.add_each(run, &facts);
        }
    }

    fn add_many<F: Facts>(&mut self, count: u64, facts: impl Iterator<Item = F>) {
        let of_code = self.by_code.entry(F::KIND.code).or_default();
        of_code.total = of_code.total.saturating_add(count);

        let room = FINDINGS_PER_CODE.saturating_sub(of_code.kept.len());
        of_code.kept.extend(facts.take(room).map(|facts| Kept {
            owner: self.owner,
            finding: facts.into(),
        }));
    }

    pub fn merge(&mut self, other: Self) {
        for (code, theirs) in other.by_code {
            let ours = self.by_code.entry(code).or_default();
            ours.total = ours.total.saturating_add(theirs.total);
            ours.kept.extend(theirs.kept);
            // The sort is stable, so the findings about one inode keep their order.
            ours.kept.sort_by_key(|kept| kept.owner);
            ours.kept.truncate(FINDINGS_PER_CODE);
        }
    }

    /// The findings in the order of the catalogue, and then the notes on those left out.
    pub fn finish(mut self) -> Vec<Finding> {
        let mut findings = Vec::new();
        let mut notes = Vec::new();
        for kind in catalogue() {
            let Some(of_code) = self.by_code.remove(kind.code) else {
                continue;
            };
            let count = of_code.total - of_code.kept.len().to_u64();
            if count > 0 {
                let limit = FINDINGS_PER_CODE;
                notes.push(Omitted { kind, count, limit }.into());
            }
            findings.extend(of_code.kept.into_iter().map(|kept| kept.finding));
        }
        findings.extend(notes);
        findings
    }
}

#[cfg(test)]
mod tests {
    use fsaudit_formats::BlockNo;

    use super::*;
    use crate::facts::{BlockUnreferenced, InodeTime};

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
