//! Runs of consecutive blocks or inodes. Their memory follows fragmentation, not capacity.

use std::fmt;
use std::marker::PhantomData;

use crate::convert::Convert;

/// Something that is numbered consecutively.
pub trait Unit: Copy + Ord + Send + Sync {
    /// This unit's number.
    fn index(self) -> u64;
    /// The unit with that number.
    fn at(index: u64) -> Self;
}

/// Consecutive units; possibly none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Run<T> {
    start: u64,
    end: u64,
    unit: PhantomData<T>,
}

impl<T: Unit> Run<T> {
    /// `len` units from `first`, cut short at the end of the number range.
    pub fn new(first: T, len: u64) -> Self {
        Self::between(first.index(), first.index().saturating_add(len))
    }

    /// A single unit.
    pub fn one(unit: T) -> Self {
        Self::new(unit, 1)
    }

    /// The units numbered `start..end`.
    pub fn between(start: u64, end: u64) -> Self {
        Self {
            start,
            end: end.max(start),
            unit: PhantomData,
        }
    }

    /// The first unit.
    pub fn first(self) -> T {
        T::at(self.start)
    }

    /// The last unit of a run that is not empty.
    pub fn last(self) -> T {
        T::at(self.end.saturating_sub(1))
    }

    /// The number of the first unit.
    pub fn start(self) -> u64 {
        self.start
    }

    /// The number just past the last unit.
    pub fn end(self) -> u64 {
        self.end
    }

    /// How many units there are.
    pub fn len(self) -> u64 {
        self.end - self.start
    }

    /// Whether there are none.
    pub fn is_empty(self) -> bool {
        self.start == self.end
    }

    /// Whether `unit` is one of them.
    pub fn contains(self, unit: T) -> bool {
        (self.start..self.end).contains(&unit.index())
    }

    /// Whether `other` lies wholly inside.
    pub fn covers(self, other: Self) -> bool {
        self.start <= other.start && other.end <= self.end && other.start < self.end
    }

    /// The units in both.
    pub fn clip(self, other: Self) -> Self {
        Self::between(self.start.max(other.start), self.end.min(other.end))
    }

    /// Grows by `next` if that starts exactly where this ends.
    pub fn absorb(&mut self, next: Self) -> bool {
        let adjacent = self.end == next.start;
        if adjacent {
            self.end = next.end;
        }
        adjacent
    }

    /// Appends this run to a list, growing the last one where it can.
    pub fn append_to(self, runs: &mut Vec<Self>) {
        if self.is_empty() {
            return;
        }
        match runs.last_mut() {
            Some(last) if last.end == self.start => last.end = self.end,
            _ => runs.push(self),
        }
    }

    /// The same units, in runs of at most `len`.
    #[doc(hidden)]
    pub fn pieces(self, len: u64) -> impl Iterator<Item = Self> {
        let starts = (self.start..self.end).step_by(len.to_usize());
        starts.map(move |start| Self::between(start, self.end.min(start.saturating_add(len))))
    }

    /// Each unit in turn.
    pub fn iter(self) -> impl DoubleEndedIterator<Item = T> {
        (self.start..self.end).map(T::at)
    }
}

impl<T> fmt::Display for Run<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.end - self.start {
            0 | 1 => write!(f, "{}", self.start),
            _ => write!(f, "{}-{}", self.start, self.end - 1),
        }
    }
}

/// A set of units, kept as sorted runs that neither touch nor overlap.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct RunSet<T>(Vec<Run<T>>);

impl<T: Unit> RunSet<T> {
    /// The runs, in ascending order.
    pub fn runs(&self) -> impl Iterator<Item = Run<T>> + '_ {
        self.0.iter().copied()
    }

    /// Each unit, in ascending order.
    pub fn units(&self) -> impl Iterator<Item = T> + '_ {
        self.runs().flat_map(Run::iter)
    }

    /// Whether the set has no unit.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// How many units the set has.
    pub fn count(&self) -> u64 {
        self.runs().map(Run::len).sum()
    }

    /// Whether `unit` is in the set.
    pub fn contains(&self, unit: T) -> bool {
        self.overlaps(Run::one(unit))
    }

    /// Whether any unit of `run` is in the set.
    pub fn overlaps(&self, run: Run<T>) -> bool {
        self.within(run).next().is_some()
    }

    /// The whole run of the set that has `unit`.
    pub fn run_at(&self, unit: T) -> Option<Run<T>> {
        let skipped = self.0.partition_point(|run| run.end <= unit.index());
        self.0
            .get(skipped)
            .copied()
            .filter(|run| run.contains(unit))
    }

    /// The parts of the set that lie inside `bounds`.
    pub fn within(&self, bounds: Run<T>) -> impl Iterator<Item = Run<T>> + '_ {
        let skipped = self.0.partition_point(|run| run.end <= bounds.start);
        self.0[skipped..]
            .iter()
            .map(move |run| run.clip(bounds))
            .take_while(|run| !run.is_empty())
    }

    /// How many units of `bounds` are in the set.
    pub fn count_within(&self, bounds: Run<T>) -> u64 {
        self.within(bounds).map(Run::len).sum()
    }

    /// The parts of `bounds` that are not in the set.
    pub fn gaps(&self, bounds: Run<T>) -> impl Iterator<Item = Run<T>> + '_ {
        // An empty run at the end closes the last gap.
        let closing = Run::between(bounds.end, bounds.end);
        let mut start = bounds.start;
        self.within(bounds).chain([closing]).filter_map(move |run| {
            let gap = Run::between(start, run.start);
            start = run.end;
            (!gap.is_empty()).then_some(gap)
        })
    }

    /// The units in either set.
    pub fn union(&self, other: &Self) -> Self {
        self.runs().chain(other.runs()).collect()
    }

    /// The units in both sets.
    pub fn intersection(&self, other: &Self) -> Self {
        Self(self.runs().flat_map(|run| other.within(run)).collect())
    }

    /// The units that are not in `other`.
    pub fn minus(&self, other: &Self) -> Self {
        Self(self.runs().flat_map(|run| other.gaps(run)).collect())
    }
}

impl<T: Unit> FromIterator<Run<T>> for RunSet<T> {
    fn from_iter<I: IntoIterator<Item = Run<T>>>(runs: I) -> Self {
        let mut runs: Vec<_> = runs.into_iter().filter(|run| !run.is_empty()).collect();
        // A stable sort merges the ascending stretches that callers usually bring.
        runs.sort_by_key(|run| run.start);
        runs.dedup_by(|next, kept| {
            let joins = next.start <= kept.end;
            if joins {
                kept.end = kept.end.max(next.end);
            }
            joins
        });
        Self(runs)
    }
}

impl<T: Unit> From<Run<T>> for RunSet<T> {
    fn from(run: Run<T>) -> Self {
        [run].into_iter().collect()
    }
}

/// The units that more than one of `runs` covers.
pub fn contested<T: Unit>(runs: impl Iterator<Item = Run<T>>) -> RunSet<T> {
    depths(runs)
        .into_iter()
        .filter(|&(_, depth)| depth > 1)
        .map(|(run, _)| run)
        .collect()
}

/// Splits whatever `runs` cover into ascending pieces, each with the number of runs that cover it.
pub fn depths<T: Unit>(runs: impl Iterator<Item = Run<T>>) -> Vec<(Run<T>, u64)> {
    let edges = runs
        .filter(|run| !run.is_empty())
        .map(|run| (run.start, run.end));
    let (mut starts, mut ends): (Vec<u64>, Vec<u64>) = edges.unzip();
    rayon::join(|| starts.sort_unstable(), || ends.sort_unstable());

    // Sweep over the edges. The depth is how many runs have opened and not yet closed.
    let mut pieces: Vec<(Run<T>, u64)> = Vec::new();
    let mut opened = 0;
    let mut closed = 0;
    let mut position = 0;
    while let Some(&next_end) = ends.get(closed) {
        let next = starts
            .get(opened)
            .map_or(next_end, |&start| start.min(next_end));
        let depth = (opened - closed).to_u64();
        match pieces.last_mut() {
            _ if depth == 0 => {}
            Some((last, last_depth)) if *last_depth == depth && last.end == position => {
                last.end = next
            }
            _ => pieces.push((Run::between(position, next), depth)),
        }
        opened += starts[opened..]
            .iter()
            .take_while(|&&start| start == next)
            .count();
        closed += ends[closed..]
            .iter()
            .take_while(|&&end| end == next)
            .count();
        position = next;
    }
    pieces
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::BlockNo;

    fn runs() -> impl Strategy<Value = Vec<Run<BlockNo>>> {
        let run = (0..60_u64, 0..9_u64).prop_map(|(first, len)| Run::new(BlockNo(first), len));
        vec(run, 0..12)
    }

    fn model(runs: &[Run<BlockNo>]) -> BTreeSet<BlockNo> {
        runs.iter().flat_map(|run| run.iter()).collect()
    }

    proptest! {
        #[test]
        fn set_operations_match_a_plain_set(left in runs(), right in runs()) {
            let (left_model, right_model) = (model(&left), model(&right));
            let (left, right) = (RunSet::from_iter(left), RunSet::from_iter(right));
            prop_assert!(left.union(&right).units().eq(&left_model | &right_model));
            prop_assert!(left.intersection(&right).units().eq(&left_model & &right_model));
            prop_assert!(left.minus(&right).units().eq(&left_model - &right_model));
        }

        #[test]
        fn depths_count_every_covering_run(runs in runs()) {
            let mut found = Vec::new();
            for (piece, depth) in depths(runs.iter().copied()) {
                found.extend(piece.iter().map(|block| (block, depth.to_usize())));
            }
            let covering = |block| runs.iter().filter(|run| run.contains(block)).count();
            let expected = model(&runs).into_iter().map(|block| (block, covering(block)));
            prop_assert_eq!(found, Vec::from_iter(expected));
        }
    }
}
