//! Work that runs on every thread, and whose results are used in their order.

use rayon::prelude::*;

/// Has `make` turn each of `items` into a result, `width` of them at a time, and gives the results
/// to `take` in their order. While `take` has one round, the next is made, so up to twice `width`
/// results exist at once. Each call of `make` is lent a state that an earlier round has used.
pub fn in_order<I: Send, S: Default + Send, T: Send, E>(
    items: impl IntoIterator<Item = I>,
    width: usize,
    make: impl Fn(I, &mut S) -> T + Sync,
    mut take: impl FnMut(T) -> Result<(), E>,
) -> Result<(), E> {
    let mut items = items.into_iter().fuse();
    let mut states = Vec::new();
    let mut made = Vec::new();
    loop {
        let round: Vec<_> = items.by_ref().take(width.max(1)).collect();
        let ready = std::mem::take(&mut made);
        if round.is_empty() {
            return ready.into_iter().try_for_each(take);
        }
        states.resize_with(round.len(), S::default);
        let round = round.into_par_iter().zip(&mut states).with_max_len(1);
        rayon::in_place_scope(|scope| {
            scope.spawn(|_| {
                round
                    .map(|(item, state)| make(item, state))
                    .collect_into_vec(&mut made)
            });
            ready.into_iter().try_for_each(&mut take)
        })?;
    }
}

/// A `width` for [`in_order`] that keeps every thread busy with items of about the same size.
pub fn usual_width() -> usize {
    4 * rayon::current_num_threads()
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};

    use super::*;

    #[test]
    fn results_keep_their_order_at_any_width() {
        for width in 0..9 {
            let mut squares = Vec::new();
            let keep = |square| {
                squares.push(square);
                Ok::<_, ()>(())
            };
            in_order(0..7, width, |number, ()| number * number, keep).unwrap();
            assert_eq!(squares, [0, 1, 4, 9, 16, 25, 36]);
        }
    }

    #[test]
    fn a_failure_ends_the_work_after_the_next_round() {
        let made = AtomicUsize::new(0);
        let make = |_, (): &mut ()| made.fetch_add(1, Ordering::Relaxed);
        assert_eq!(in_order(0.., 3, make, |_| Err("full")), Err("full"));
        assert_eq!(made.into_inner(), 6);
    }
}
