//! What the regions of an input hold: its partitions and other volumes, or the whole of it.

use std::fmt;

use crate::SectorSize;
use crate::rows::FileSystem;

/// What a region holds. Formats are named with their article, as in "a FAT file system".
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Content {
    /// A file system that fsaudit reads.
    FileSystem(FileSystem),
    /// A dump of one.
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
    /// It could not be opened, for this reason.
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
    /// It runs past the end of what holds it.
    PastTheEnd {
        /// How many bytes it should have.
        size: u64,
        /// How many it has.
        present: u64,
    },
    /// It is a partition that shares bytes with another.
    Overlaps {
        /// The other's number.
        partition: u32,
    },
    /// Its partition table is damaged, and was read as far as possible.
    Table(TableFlaw),
    /// It has a partition table, and at its start also a file system, which is not read.
    StaleFileSystem,
    /// Something else lies over the start of what it held, but a backup is left.
    Overwritten(Lingering),
    /// Its MBR is read with unusual sectors, which its partitions suggest but do not prove.
    GuessedSectors(SectorSize),
    /// Its compressed stream is followed by data that is not read.
    Trailer {
        /// How much, not counting padding.
        bytes: u64,
    },
    /// It is a tar archive whose end mark is followed by data that is not read.
    AfterEndMark {
        /// How much, not counting zeros.
        bytes: u64,
    },
}

/// A backup that has outlived its original.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lingering {
    /// Of the superblock of an ext file system.
    Superblock,
    /// Of a GPT, at the end of the disk.
    Gpt,
}

impl fmt::Display for Lingering {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Superblock => "a backup superblock of an earlier ext file system",
            Self::Gpt => "a backup of an earlier GPT",
        })
    }
}

/// What is amiss with a partition table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TableFlaw {
    /// The primary GPT header is missing or fails its checksum. The backup was read.
    PrimaryHeader,
    /// The primary GPT's entries fail their checksum. The backup was read.
    PrimaryEntries,
    /// A GPT has no protective MBR before it.
    NoProtectiveMbr,
    /// The chain of logical partitions leads to a sector that holds no link.
    BrokenChain {
        /// That sector.
        sector: u64,
    },
    /// The chain of logical partitions leads back into itself.
    Loop,
    /// There are more partitions than are read.
    TooMany {
        /// How many are read.
        limit: usize,
    },
}

impl fmt::Display for TableFlaw {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::PrimaryHeader => f.write_str(
                "the primary GPT header is missing or fails its CRC, so the backup is used",
            ),
            Self::PrimaryEntries => {
                f.write_str("the entries of the primary GPT fail their CRC, so the backup is used")
            }
            Self::NoProtectiveMbr => {
                f.write_str("the GPT has no protective MBR, so Linux ignores it")
            }
            Self::BrokenChain { sector } => write!(
                f,
                "the chain of logical partitions breaks off at sector {sector}, so some may be missing"
            ),
            Self::Loop => f.write_str("the chain of logical partitions leads back into itself"),
            Self::TooMany { limit } => {
                write!(
                    f,
                    "the table goes on past the limit of {limit} partitions, and the rest is not read"
                )
            }
        }
    }
}
