//! Runs of consecutive blocks or inodes. Their memory follows fragmentation, not capacity.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fmt;
use std::marker::PhantomData;

use crate::Convert;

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

    /// Grows by `next` if that starts inside it, or where it ends.
    fn join(&mut self, next: &Self) -> bool {
        let joins = (self.start..=self.end).contains(&next.start);
        if joins {
            self.end = self.end.max(next.end);
        }
        joins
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

    /// The run's units, in runs of at most `len`.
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
        leading_within(&self.0[skipped..], bounds)
    }

    /// How many units of `bounds` are in the set.
    pub fn count_within(&self, bounds: Run<T>) -> u64 {
        self.within(bounds).map(Run::len).sum()
    }

    /// The parts of `bounds` that are not in the set.
    pub fn gaps(&self, bounds: Run<T>) -> impl Iterator<Item = Run<T>> + '_ {
        gaps_between(self.within(bounds), bounds)
    }

    /// The units in either set.
    pub fn union(&self, other: &Self) -> Self {
        other.with_each(self.runs())
    }

    /// The units in the set, or in any of `runs`. It is quickest if they ascend.
    pub fn with_each(&self, runs: impl Iterator<Item = Run<T>>) -> Self {
        let mut ours = self.runs().peekable();
        let mut theirs = runs.peekable();
        let lowest = || match (ours.peek(), theirs.peek()) {
            (Some(our), Some(their)) if their < our => theirs.next(),
            (Some(_), _) => ours.next(),
            (None, _) => theirs.next(),
        };
        std::iter::from_fn(lowest).collect()
    }

    /// The units in both sets.
    pub fn intersection(&self, other: &Self) -> Self {
        other.within_each(self.runs())
    }

    /// The units of the set that lie in any of `runs`, which ascend by their starts.
    pub fn within_each(&self, runs: impl Iterator<Item = Run<T>>) -> Self {
        let mut found = Vec::new();
        let mut ahead = &self.0[..];
        for run in runs {
            ahead = ending_after(ahead, run.start);
            found.extend(leading_within(ahead, run));
        }
        Self::from_vec(found)
    }

    /// The units that are not in `other`.
    pub fn minus(&self, other: &Self) -> Self {
        other.gaps_in_each(self.runs())
    }

    /// The units of `runs` that are not in the set. They ascend by their starts.
    pub fn gaps_in_each(&self, runs: impl Iterator<Item = Run<T>>) -> Self {
        let mut found = Vec::new();
        let mut ahead = &self.0[..];
        for run in runs {
            ahead = ending_after(ahead, run.start);
            gaps_between(leading_within(ahead, run), run).for_each(|gap| found.push(gap));
        }
        Self::from_vec(found)
    }

    /// Makes a set of `runs` as `collect` does, but in the memory that they have.
    pub fn from_vec(mut runs: Vec<Run<T>>) -> Self {
        if !runs.is_sorted_by_key(|run| run.start) {
            // A stable sort merges the ascending stretches that callers usually bring.
            runs.sort_by_key(|run| run.start);
        }
        runs.retain(|run| !run.is_empty());
        runs.dedup_by(|next, last| last.join(next));
        Self(runs)
    }
}

/// Drops the ascending `runs` that end by `position`. It is quick if they are few, and
/// logarithmic if they are many.
fn ending_after<T>(runs: &[Run<T>], position: u64) -> &[Run<T>] {
    const NEARBY: usize = 4;
    let is_passed = |run: &Run<T>| run.end <= position;
    let nearby = runs.iter().take(NEARBY).position(|run| !is_passed(run));
    &runs[nearby.unwrap_or_else(|| runs.partition_point(is_passed))..]
}

/// The parts inside `bounds` of ascending `runs`, none of which ends before it.
fn leading_within<T: Unit>(runs: &[Run<T>], bounds: Run<T>) -> impl Iterator<Item = Run<T>> {
    runs.iter()
        .map(move |run| run.clip(bounds))
        .take_while(|run| !run.is_empty())
}

/// What ascending `runs`, which lie inside `bounds`, leave of it.
fn gaps_between<T: Unit>(
    runs: impl Iterator<Item = Run<T>>,
    bounds: Run<T>,
) -> impl Iterator<Item = Run<T>> {
    // An empty run at the end closes the last gap.
    let closing = Run::between(bounds.end, bounds.end);
    let mut start = bounds.start;
    runs.chain([closing]).filter_map(move |run| {
        let gap = Run::between(start, run.start);
        start = run.end;
        (!gap.is_empty()).then_some(gap)
    })
}

impl<T: Unit> FromIterator<Run<T>> for RunSet<T> {
    fn from_iter<I: IntoIterator<Item = Run<T>>>(runs: I) -> Self {
        let mut kept: Vec<Run<T>> = Vec::new();
        for run in runs.into_iter().filter(|run| !run.is_empty()) {
            let is_joined = kept.last_mut().is_some_and(|last| last.join(&run));
            if !is_joined {
                kept.push(run);
            }
        }
        Self::from_vec(kept)
    }
}

impl<T: Unit> From<Run<T>> for RunSet<T> {
    fn from(run: Run<T>) -> Self {
        [run].into_iter().collect()
    }
}

/// The units that more than one of `runs` covers.
pub fn contested<T: Unit>(runs: impl Iterator<Item = Run<T>>) -> RunSet<T> {
    each_depth(by_start(runs))
        .filter(|&(_, depth)| depth > 1)
        .map(|(run, _)| run)
        .collect()
}

/// Splits whatever `runs` cover into ascending pieces, each with the number of runs that cover it.
pub fn depths<T: Unit>(runs: impl Iterator<Item = Run<T>>) -> Vec<(Run<T>, u64)> {
    let mut pieces: Vec<(Run<T>, u64)> = Vec::new();
    for (piece, depth) in each_depth(by_start(runs)) {
        let is_absorbed = pieces
            .last_mut()
            .is_some_and(|(last, last_depth)| *last_depth == depth && last.absorb(piece));
        if !is_absorbed {
            pieces.push((piece, depth));
        }
    }
    pieces
}

fn by_start<T: Unit>(runs: impl Iterator<Item = Run<T>>) -> impl Iterator<Item = Run<T>> {
    let mut runs: Vec<_> = runs.collect();
    runs.sort_unstable_by_key(|run| run.start());
    runs.into_iter()
}

/// Like [`depths`], for runs that ascend by their starts. Neighbours may have the same depth.
pub fn each_depth<T: Unit>(
    ascending: impl Iterator<Item = Run<T>>,
) -> impl Iterator<Item = (Run<T>, u64)> {
    let mut waiting = ascending.filter(|run| !run.is_empty()).peekable();
    // The ends of the runs that cover `position`, the nearest on top.
    let mut open = BinaryHeap::new();
    let mut position = 0;
    std::iter::from_fn(move || {
        if open.is_empty() {
            position = waiting.peek()?.start();
        }
        while let Some(run) = waiting.next_if(|run| run.start() <= position) {
            open.push(Reverse(run.end()));
        }
        let &Reverse(next_end) = open.peek()?;
        let next_start = waiting.peek().map_or(u64::MAX, |run| run.start());
        let piece = Run::between(position, next_start.min(next_end));
        let depth = open.len().to_u64();

        position = piece.end();
        while open.peek() == Some(&Reverse(position)) {
            open.pop();
        }
        Some((piece, depth))
    })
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
    }

    proptest! {
        #[test]
        fn depths_count_every_covering_run(runs in vec((0..60_u64, 0..9_u64), 0..12)) {
            let runs = runs.iter().map(|&(first, len)| Run::new(BlockNo(first), len));
            let mut found = Vec::new();
            for (piece, depth) in depths(runs.clone()) {
                found.extend(piece.iter().map(|block| (block, depth.to_usize())));
            }
            let covering = |block| runs.clone().filter(|run| run.contains(block)).count();
            let counted = (0..70).map(BlockNo).map(|block| (block, covering(block)));
            let expected: Vec<_> = counted.filter(|&(_, count)| count > 0).collect();
            prop_assert_eq!(found, expected);
        }
    }
}
