//! What the checksums of `metadata_csum` have in common.

use crate::InodeNo;
use crate::raw::{load, store};

/// CRC32C as ext4 uses it: continued from `state`, and not inverted at either end.
#[inline]
pub fn crc32c(state: u32, bytes: &[u8]) -> u32 {
    !crc32c::crc32c_append(!state, bytes)
}

/// The state that a checksum starts from. It ties a structure to its file system, or to its inode.
#[derive(Clone, Copy, Debug)]
pub struct Seed(pub u32);

impl Seed {
    #[inline]
    pub fn then(self, bytes: &[u8]) -> Self {
        Self(crc32c(self.0, bytes))
    }

    #[inline]
    pub fn of(self, bytes: &[u8]) -> u32 {
        self.then(bytes).0
    }

    /// The seed of everything that belongs to one inode.
    #[inline]
    pub fn for_inode(self, number: InodeNo, generation: u32) -> Self {
        self.then(&(u64::from(generation) << 32 | u64::from(number.0)).to_le_bytes())
    }

    /// The checksum of `bytes`, with the `width` bytes at `field` taken as zeros.
    pub fn of_all_but(self, bytes: &[u8], field: usize, width: usize) -> u32 {
        self.then(&bytes[..field])
            .then(&[0; 4][..width])
            .of(&bytes[field + width..])
    }
}

/// Where a block keeps its checksum, and what belongs there.
#[derive(Clone, Copy, Debug)]
pub struct Sum {
    pub at: usize,
    pub computed: u32,
}

impl Sum {
    pub fn stored(self, block: &[u8]) -> u32 {
        load::<zerocopy::little_endian::U32>(&block[self.at..]).get()
    }

    pub fn write(self, block: &mut [u8]) {
        store(&mut block[self.at..], &self.computed.to_le_bytes());
    }
}
