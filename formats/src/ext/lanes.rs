//! CRC32C of many short records at once.
//!
//! The processor's CRC instruction must wait for its own last result, so one record keeps it busy a
//! third of the time. Four records in turn keep it busy; docs/speed.md gives the gain.

use super::checksum::crc32c;

/// Continues each of `states` over its own record. The records are of equal length, a multiple of 8.
pub fn crc32c_each(states: &mut [u32], records: &[u8]) {
    let Some(size) = records.len().checked_div(states.len()) else {
        return;
    };
    let done = interleaved(states, records, size);
    for (state, record) in states.iter_mut().zip(records.chunks_exact(size)).skip(done) {
        *state = crc32c(*state, record);
    }
}

/// Returns how many records it has dealt with.
#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
fn interleaved(states: &mut [u32], records: &[u8], size: usize) -> usize {
    #[target_feature(enable = "sse4.2")]
    fn with_sse(states: &mut [u32], records: &[u8], size: usize) -> usize {
        let fours = states.as_chunks_mut::<4>().0;
        for (four, records) in fours.iter_mut().zip(records.chunks_exact(4 * size)) {
            let (lane, mut running) = (
                |index| records[index * size..][..size].as_chunks().0.iter(),
                four.map(u64::from),
            );
            for (((a, b), c), d) in lane(0).zip(lane(1)).zip(lane(2)).zip(lane(3)) {
                for (state, &word) in running.iter_mut().zip([a, b, c, d]) {
                    *state = std::arch::x86_64::_mm_crc32_u64(*state, u64::from_le_bytes(word));
                }
            }
            *four = running.map(|state| state as u32);
        }
        fours.len() * 4
    }
    // SAFETY: the function is safe Rust; all that it needs is the instruction, which has just been detected.
    if std::arch::is_x86_feature_detected!("sse4.2") {
        unsafe { with_sse(states, records, size) }
    } else {
        0
    }
}

#[cfg(not(target_arch = "x86_64"))]
fn interleaved(_: &mut [u32], _: &[u8], _: usize) -> usize {
    0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_one_record_at_a_time() {
        let mut random = fastrand::Rng::with_seed(5);
        for (count, size) in (0..11).flat_map(|count| [(count, 8), (count, 256)]) {
            let records: Vec<u8> = (0..count * size).map(|_| random.u8(..)).collect();
            let mut states: Vec<u32> = (0..count).map(|_| random.u32(..)).collect();
            let expected: Vec<_> = states
                .iter()
                .zip(records.chunks(size))
                .map(|(&state, record)| crc32c(state, record))
                .collect();
            crc32c_each(&mut states, &records);
            assert_eq!(states, expected);
        }
    }
}
