//! How many runs cover each unit.

use crate::convert::Convert;
use crate::{Run, RunSet, Unit};

/// The units that more than one of `runs` covers.
pub fn contested<T: Unit>(runs: impl Iterator<Item = Run<T>>) -> RunSet<T> {
    each_depth(runs)
        .filter(|&(_, depth)| depth > 1)
        .map(|(run, _)| run)
        .collect()
}

/// Splits whatever `runs` cover into ascending pieces, each with the number of runs that cover it.
pub fn depths<T: Unit>(runs: impl Iterator<Item = Run<T>>) -> Vec<(Run<T>, u64)> {
    let mut pieces: Vec<(Run<T>, u64)> = Vec::new();
    for (piece, depth) in each_depth(runs) {
        let is_absorbed = pieces
            .last_mut()
            .is_some_and(|(last, last_depth)| *last_depth == depth && last.absorb(piece));
        if !is_absorbed {
            pieces.push((piece, depth));
        }
    }
    pieces
}

/// Like [`depths`], but one piece at a time, and neighbours may have the same depth.
pub fn each_depth<T: Unit>(
    runs: impl Iterator<Item = Run<T>>,
) -> impl Iterator<Item = (Run<T>, u64)> {
    // An empty run opens and closes at once, and so counts nowhere.
    let edges = runs.map(|run| (run.start(), run.end()));
    let (mut starts, mut ends): (Vec<u64>, Vec<u64>) = edges.unzip();
    rayon::join(|| starts.sort_unstable(), || ends.sort_unstable());

    // Sweep over the edges. The depth is how many runs have opened and not yet closed.
    let mut opened = 0;
    let mut closed = 0;
    let mut position = 0;
    let step = move || {
        let next_end = *ends.get(closed)?;
        let next_start = starts.get(opened).copied();
        let next = next_start.map_or(next_end, |start| start.min(next_end));
        let piece = (Run::between(position, next), (opened - closed).to_u64());
        let count_next = |edges: &[u64]| edges.iter().take_while(|&&edge| edge == next).count();
        opened += count_next(&starts[opened..]);
        closed += count_next(&ends[closed..]);
        position = next;
        Some(piece)
    };
    std::iter::from_fn(step).filter(|&(_, depth)| depth > 0)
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
