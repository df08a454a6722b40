//! What the regions of an input hold: its partitions and other volumes, or the whole of it.

use std::fmt;

use crate::SectorSize;
use crate::rows::FileSystem;

/// What a region holds. Formats are named with their article, as in "a FAT file system".
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Content {
    /// A file system that fsaudit reads.
    FileSystem(FileSystem),
    /// A dump of a file system.
    Dump,
    /// Further regions, such as the partitions of a table.
    Container(&'static str),
    /// Something that holds no ext: another file system, swap space or a boot loader.
    Foreign(&'static str),
    /// Something that may hold ext, and that fsaudit cannot open.
    Opaque(&'static str),
    /// Nothing recognisable.
    Unrecognised,
    /// Nothing at all, since it starts past the end of what holds it.
    Missing,
    /// The region could not be opened, for this reason.
    Unreadable(String),
}

impl fmt::Display for Content {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::FileSystem(file_system) => file_system.fmt(f),
            Self::Dump => f.write_str("a dump"),
            Self::Container(what) | Self::Foreign(what) | Self::Opaque(what) => f.write_str(what),
            Self::Unrecognised => f.write_str("nothing recognisable"),
            Self::Missing => f.write_str("missing"),
            Self::Unreadable(why) => write!(f, "unreadable: {why}"),
        }
    }
}

/// Something that is amiss with a region itself, whatever it holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    /// The region runs past the end of what holds it.
    PastTheEnd {
        /// How many bytes the region should have.
        size: u64,
        /// How many bytes the region has.
        present: u64,
    },
    /// The region is a partition that shares bytes with another.
    Overlaps {
        /// The other's number.
        partition: u32,
    },
    /// The region's partition table is damaged, and was read as far as possible.
    Table(TableFlaw),
    /// The region has a partition table, and at its start also a file system, which is not read.
    StaleFileSystem,
    /// Something else lies over the start of what it held, but a backup is left.
    Overwritten(Lingering),
    /// The region's MBR is read with unusual sectors, which its partitions suggest but do not
    /// prove.
    GuessedSectors(SectorSize),
    /// The region's compressed stream is followed by data that is not read.
    Trailer {
        /// How much, not counting padding.
        bytes: u64,
    },
    /// The region is a tar archive whose end mark is followed by data that is not read.
    AfterEndMark {
        /// How much, not counting zeros.
        bytes: u64,
    },
}

/// A backup that has outlived its original.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Lingering {
    /// A backup of the superblock of an ext file system.
    #[error("a backup superblock of an earlier ext file system")]
    Superblock,
    /// A backup of a GPT, at the end of the disk.
    #[error("a backup of an earlier GPT")]
    Gpt,
}

/// What is amiss with a partition table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TableFlaw {
    /// The primary GPT header is missing or fails its checksum. The backup was read.
    #[error("the primary GPT header is missing or fails its CRC, so the backup is used")]
    PrimaryHeader,
    /// The primary GPT's entries fail their checksum. The backup was read.
    #[error("the entries of the primary GPT fail their CRC, so the backup is used")]
    PrimaryEntries,
    /// A GPT has no protective MBR before it.
    #[error("the GPT has no protective MBR, so Linux ignores it")]
    NoProtectiveMbr,
    /// The chain of logical partitions leads to a sector that holds no link.
    #[error(
        "the chain of logical partitions breaks off at sector {sector}, so some may be missing"
    )]
    BrokenChain {
        /// The sector without a link.
        sector: u64,
    },
    /// The chain of logical partitions leads back into itself.
    #[error("the chain of logical partitions leads back into itself")]
    Loop,
    /// There are more partitions than are read.
    #[error("the table goes on past the limit of {limit} partitions, and the rest is not read")]
    TooMany {
        /// How many are read.
        limit: usize,
    },
}
