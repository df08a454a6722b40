//! How much the compressed and piped streams of one input may unpack to.

use crate::Limit;

/// How many bytes of data any input may unpack to, unless the caller says otherwise.
pub const UNPACK_LIMIT: u64 = 64 << 30;
/// A large input may unpack to so many times its size in addition. Real files pack far worse.
const DATA_PER_PACKED_BYTE: u64 = 32;
/// The superblocks and descriptors of an empty ext4 are more than this share of it, at any size.
const ZEROS_PER_DATA_BYTE: u64 = 100_000;
/// Even bzip2 packs zeros less well than this. Only one compression inside another gets further.
const ZEROS_PER_PACKED_BYTE: u64 = 2_000_000;
/// A caller who lowers the limit on data also wants to wait less long.
const ZEROS_PER_ALLOWED_BYTE: u64 = 1024;

/// Data takes room in `TMPDIR`. Zeros take only time, so far more of them are allowed.
#[derive(Debug)]
pub struct Quota {
    most_data: u64,
    /// So many zeros need no data around them.
    free_zeros: u64,
    most_zeros: u64,
    data: u64,
    zeros: u64,
}

impl Quota {
    /// The quota of an input that arrived in `packed` bytes. `limit` is the caller's limit on data.
    pub fn for_packed(packed: u64, limit: Option<u64>) -> Self {
        let share = packed.saturating_mul(DATA_PER_PACKED_BYTE);
        let most_data = limit.unwrap_or(UNPACK_LIMIT.saturating_add(share));
        let free_zeros = limit.unwrap_or(UNPACK_LIMIT);
        let further_zeros = packed
            .saturating_mul(ZEROS_PER_PACKED_BYTE)
            .min(most_data.saturating_mul(ZEROS_PER_ALLOWED_BYTE));
        Self {
            most_data,
            free_zeros,
            most_zeros: free_zeros.saturating_add(further_zeros),
            data: 0,
            zeros: 0,
        }
    }

    /// The quota of a stream that is not packed, so that each of its bytes has really arrived.
    pub fn for_pipe(limit: Option<u64>) -> Self {
        Self::for_packed(u64::MAX, limit)
    }

    pub(super) fn count_data(&mut self, bytes: u64) -> Result<(), Limit> {
        self.data += bytes;
        if self.data > self.most_data {
            let bytes = self.most_data;
            return Err(Limit::Unpacked { bytes });
        }
        Ok(())
    }

    pub(super) fn count_zeros(&mut self, bytes: u64) -> Result<(), Limit> {
        self.zeros += bytes;
        let earned = self.data.saturating_mul(ZEROS_PER_DATA_BYTE);
        let bytes = self.free_zeros.saturating_add(earned).min(self.most_zeros);
        if self.zeros > bytes {
            return Err(Limit::Zeros { bytes });
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: u64 = 1 << 20;
    const GIB: u64 = 1 << 30;

    fn admits(packed: u64, data: u64, zeros: u64) -> bool {
        let mut quota = Quota::for_packed(packed, None);
        quota.count_data(data).is_ok() && quota.count_zeros(zeros).is_ok()
    }

    #[test]
    fn large_disks_are_admitted_whether_empty_or_full() {
        assert!(admits(2 * MIB, 4 * MIB, 70 * GIB));
        assert!(admits(MIB, 20 * MIB, 1024 * GIB));
        assert!(admits(100 * GIB, 900 * GIB, 100 * GIB));
    }

    #[test]
    fn bombs_are_not() {
        assert!(!admits(32 * MIB, MIB, 1024 * GIB), "zeros after a header");
        assert!(!admits(10_000, GIB, 100 * GIB), "nested compression");
        assert!(!admits(4 * MIB, 65 * GIB, 0), "a repeated pattern");
    }
}
