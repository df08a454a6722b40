//! What the checksums of `metadata_csum` have in common.

use zerocopy::little_endian::U32;

use crate::{InodeNo, join64, load, store};

/// The size of a whole checksum field.
pub const CHECKSUM_SIZE: usize = 4;

/// CRC32C as ext4 uses it: continued from `state`, and not inverted at either end.
#[inline]
pub fn crc32c(state: u32, bytes: &[u8]) -> u32 {
    !crc32c::crc32c_append(!state, bytes)
}

/// The state that a checksum starts from. It ties a structure to its file system, or to its inode.
#[derive(Clone, Copy, Debug)]
pub struct Seed(pub u32);

impl Seed {
    /// The state before any byte.
    pub const INITIAL: Self = Self(!0);

    /// The state after `bytes`.
    #[inline]
    pub fn then(self, bytes: &[u8]) -> Self {
        Self(crc32c(self.0, bytes))
    }

    /// The checksum of `bytes`.
    #[inline]
    pub fn of(self, bytes: &[u8]) -> u32 {
        self.then(bytes).0
    }

    /// The seed of everything that belongs to one inode: Linux's `i_csum_seed`.
    #[inline]
    pub fn for_inode(self, number: InodeNo, generation: u32) -> Self {
        self.then(&join64(number.0, generation).to_le_bytes())
    }

    /// The checksum of `bytes`, with the `width` bytes at `field` taken as zeros.
    pub fn of_all_but(self, bytes: &[u8], field: usize, width: usize) -> u32 {
        let zeros = &[0; CHECKSUM_SIZE][..width];
        self.then(&bytes[..field])
            .then(zeros)
            .of(&bytes[field + width..])
    }
}

/// Where a block keeps its checksum, and what belongs there.
#[derive(Clone, Copy, Debug)]
pub struct BlockChecksum {
    pub offset: usize,
    pub computed: u32,
}

impl BlockChecksum {
    pub fn stored(self, block: &[u8]) -> u32 {
        load::<U32>(&block[self.offset..]).get()
    }

    pub fn write(self, block: &mut [u8]) {
        store(&mut block[self.offset..], &U32::new(self.computed));
    }
}
