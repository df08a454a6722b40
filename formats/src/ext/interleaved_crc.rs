//! CRC32C of many short messages at once.
//!
//! The processor's CRC instruction must wait for its own last result, so one message keeps it busy
//! a third of the time. Four messages in turn keep it busy; docs/speed.md gives the gain.

use super::checksum::crc32c;

/// Continues each of `states` over its own message. The messages are of equal length, a multiple
/// of 8.
pub fn crc32c_each(states: &mut [u32], messages: &[u8]) {
    let Some(size) = messages.len().checked_div(states.len()) else {
        return;
    };
    let done = interleaved(states, messages, size);
    for (state, message) in states
        .iter_mut()
        .zip(messages.chunks_exact(size))
        .skip(done)
    {
        *state = crc32c(*state, message);
    }
}

/// Returns how many messages it has dealt with.
#[cfg(target_arch = "x86_64")]
fn interleaved(states: &mut [u32], messages: &[u8], size: usize) -> usize {
    match fearless_simd::Level::new().as_sse4_2() {
        Some(sse) => interleaved_with_sse(sse, states, messages, size),
        None => 0,
    }
}

#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    fn interleaved_with_sse(
        _sse: Sse4_2,
        states: &mut [u32],
        messages: &[u8],
        size: usize,
    ) -> usize {
        const LANES: usize = 4;
        let (sets, _) = states.as_chunks_mut::<LANES>();
        for (set, messages) in sets.iter_mut().zip(messages.chunks_exact(LANES * size)) {
            let words_of = |lane: usize| messages[lane * size..][..size].as_chunks().0.iter();
            let side_by_side = words_of(0)
                .zip(words_of(1))
                .zip(words_of(2))
                .zip(words_of(3));
            let mut running = set.map(u64::from);
            for (((a, b), c), d) in side_by_side {
                for (state, &word) in running.iter_mut().zip([a, b, c, d]) {
                    *state = std::arch::x86_64::_mm_crc32_u64(*state, u64::from_le_bytes(word));
                }
            }
            *set = running.map(fsaudit_base::convert::low32);
        }
        sets.len() * LANES
    }
);

#[cfg(not(target_arch = "x86_64"))]
fn interleaved(_: &mut [u32], _: &[u8], _: usize) -> usize {
    0
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn agrees_with_one_message_at_a_time(cases in vec(any::<(u32, [u8; 24])>(), 0..11)) {
            let one_by_one = cases.iter().map(|(state, message)| crc32c(*state, message));
            let expected: Vec<_> = one_by_one.collect();
            let (mut states, messages): (Vec<_>, Vec<_>) = cases.into_iter().unzip();
            crc32c_each(&mut states, messages.as_flattened());
            prop_assert_eq!(states, expected);
        }
    }
}
