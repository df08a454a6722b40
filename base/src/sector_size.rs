//! The unit in which a partition table counts.

use std::fmt;

/// The size of a disk's logical sectors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SectorSize(u32);

impl SectorSize {
    /// What nearly every disk has.
    pub const USUAL: Self = Self(512);
    /// That of a 4Kn disk.
    pub const LARGE: Self = Self(4096);
    /// Each size that a disk can have, the commonest first.
    pub const ALL: [Self; 4] = [Self::USUAL, Self::LARGE, Self(2048), Self(1024)];

    /// The size of so many bytes, if a disk can have it.
    pub fn new(bytes: u64) -> Option<Self> {
        Self::ALL.into_iter().find(|size| size.bytes() == bytes)
    }

    /// How many bytes a sector has.
    pub fn bytes(self) -> u64 {
        self.0.into()
    }
}

impl fmt::Display for SectorSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
