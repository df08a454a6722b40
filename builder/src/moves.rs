//! Where a resize takes blocks or inodes.

use fsaudit_formats::rows::Mapped;
use fsaudit_formats::{BlockNo, Mapping, Run, RunSet, Unit};

/// Runs of units, each with the place that it moves to. All other units stay where they are.
#[derive(Clone, Default)]
pub struct Moves<T>(Vec<(Run<T>, T)>);

impl<T: Unit> Moves<T> {
    /// Moves `units` into `room`, both in their order. There must be enough room.
    pub fn pour(
        units: impl IntoIterator<Item = Run<T>>,
        room: impl IntoIterator<Item = Run<T>>,
    ) -> Self {
        let (mut room, mut free) = (room.into_iter(), Run::between(0, 0));
        let mut moves = Vec::new();
        for mut run in units {
            while !run.is_empty()
                && let Some(next) = Some(free)
                    .filter(|it| !it.is_empty())
                    .or_else(|| room.next())
            {
                let length = run.len().min(next.len());
                moves.push((Run::new(run.first(), length), next.first()));
                run = Run::between(run.start() + length, run.end());
                free = Run::between(next.start() + length, next.end());
            }
        }
        moves.into_iter().collect()
    }

    /// Each run that moves, in ascending order, and its new first unit.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (Run<T>, T)> + '_ {
        self.0.iter().copied()
    }

    pub fn destinations(&self) -> RunSet<T> {
        let moves = self.iter();
        moves.map(|(from, to)| Run::new(to, from.len())).collect()
    }

    /// The moves that take each unit back.
    pub fn reversed(&self) -> Self {
        let back = |(from, to): (Run<T>, T)| (Run::new(to, from.len()), from.first());
        self.iter().map(back).collect()
    }

    pub fn of(&self, unit: T) -> T {
        self.split(Run::one(unit)).next().map_or(unit, Run::first)
    }

    /// Where the parts of `run` lie afterwards, in their order.
    pub fn split(&self, mut run: Run<T>) -> impl Iterator<Item = Run<T>> + '_ {
        let mut ahead = &self.0[self.0.partition_point(|(it, _)| it.end() <= run.start())..];
        std::iter::from_fn(move || {
            let part = match ahead.split_first() {
                _ if run.is_empty() => return None,
                Some((&(from, to), rest)) if from.start() <= run.start() => {
                    ahead = rest;
                    let first = T::at(to.index() + (run.start() - from.start()));
                    Run::new(first, from.clip(run).len())
                }
                Some(((from, _), _)) => run.clip(Run::between(0, from.start())),
                None => run,
            };
            run = Run::between(run.start() + part.len(), run.end());
            Some(part)
        })
    }
}

impl Moves<BlockNo> {
    /// The parts of `mapped` in their new places, each with its place in the file.
    pub fn mappings(&self, mapped: Mapped) -> impl Iterator<Item = Mapping> + '_ {
        let mut next = mapped.logical;
        self.split(mapped.blocks().unwrap_or_default())
            .map(move |blocks| {
                let logical = next;
                next = next + blocks.len();
                Mapping {
                    logical,
                    blocks,
                    is_unwritten: mapped.unwritten,
                }
            })
    }
}

impl<T: Unit> FromIterator<(Run<T>, T)> for Moves<T> {
    fn from_iter<I: IntoIterator<Item = (Run<T>, T)>>(moves: I) -> Self {
        let mut moves = Vec::from_iter(moves);
        moves.sort_unstable();
        Self(moves)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn runs(bounds: &[(u64, u64)]) -> Vec<Run<BlockNo>> {
        bounds.iter().map(|&(a, b)| Run::between(a, b)).collect()
    }

    #[test]
    fn a_run_is_split_where_its_parts_go_different_ways() {
        let moves = Moves::pour(runs(&[(100, 105), (110, 112)]), runs(&[(20, 23), (7, 50)]));
        let parts: Vec<_> = moves.split(Run::between(98, 111)).collect();
        let expected = [(98, 100), (20, 23), (7, 9), (105, 110), (9, 10)];
        assert_eq!(parts, runs(&expected));
        assert_eq!(moves.of(BlockNo(111)), BlockNo(10));
        assert_eq!(moves.reversed().of(BlockNo(10)), BlockNo(111));
        assert_eq!(moves.destinations().count(), 7);
    }
}
