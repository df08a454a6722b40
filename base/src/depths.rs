//! How many runs cover each unit.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::convert::Convert;
use crate::{Run, RunSet, Unit};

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
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::BlockNo;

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
