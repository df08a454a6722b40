//! Numbers that must not be mixed up.

use std::fmt;
use std::ops::Add;

use crate::Convert;
use crate::runs::Unit;

macro_rules! numbers {
    ($($(#[$doc:meta])* $name:ident($inner:ty);)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize)]
        pub struct $name(pub $inner);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    )*};
}

numbers! {
    /// A block's position in the file system.
    BlockNo(u64);
    /// A block's position within a file.
    LogicalBlock(u64);
    /// A byte's position, for sets of them.
    ByteNo(u64);
    /// An inode's number. The first is 1, and 0 stands for none.
    InodeNo(u32);
    /// A block group's index.
    GroupNo(u32);
    /// An unchecked block pointer. It is signed because classic dumps may hold negative ones.
    Pointer(i64);
    /// The unchecked inode number in a directory entry. It is signed for the same reason.
    EntryTarget(i64);
    /// Seconds since 1970, in UTC.
    Timestamp(i64);
}

macro_rules! wide_units {
    ($($name:ident),*) => {$(
        impl Unit for $name {
            #[inline]
            fn index(self) -> u64 {
                self.0
            }
            #[inline]
            fn at(index: u64) -> Self {
                Self(index)
            }
        }

        /// Saturates, so that a wild value stays out of range instead of wrapping into it.
        impl Add<u64> for $name {
            type Output = Self;
            #[inline]
            fn add(self, count: u64) -> Self {
                Self(self.0.saturating_add(count))
            }
        }
    )*};
}

wide_units!(BlockNo, LogicalBlock, ByteNo);

impl Unit for InodeNo {
    #[inline]
    fn index(self) -> u64 {
        self.0.into()
    }
    #[inline]
    fn at(index: u64) -> Self {
        Self(index.to_u32())
    }
}

impl BlockNo {
    /// The number that stands for no block. Block 0 itself never belongs to a file.
    pub const NONE: Self = Self(0);
}

impl GroupNo {
    /// The group's position in a list of all groups.
    #[inline]
    pub fn position(self) -> usize {
        self.0.to_usize()
    }
}

impl InodeNo {
    /// The number that stands for no inode.
    pub const NONE: Self = Self(0);
}

impl Pointer {
    /// Zero points at nothing.
    #[inline]
    pub fn is_hole(self) -> bool {
        self.0 == 0
    }

    /// The block pointed to, unless the pointer is a hole or negative.
    #[inline]
    pub fn block(self) -> Option<BlockNo> {
        u64::try_from(self.0)
            .ok()
            .filter(|&block| block != 0)
            .map(BlockNo)
    }
}

impl From<BlockNo> for Pointer {
    #[inline]
    fn from(block: BlockNo) -> Self {
        Self(block.0.to_i64())
    }
}

impl EntryTarget {
    /// The inode named, if the number could be one.
    #[inline]
    pub fn inode(self) -> Option<InodeNo> {
        u32::try_from(self.0)
            .ok()
            .filter(|&inode| inode != 0)
            .map(InodeNo)
    }
}

impl From<InodeNo> for EntryTarget {
    #[inline]
    fn from(inode: InodeNo) -> Self {
        Self(inode.0.into())
    }
}

/// A 16-byte identifier or seed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Uuid(pub [u8; 16]);

impl Uuid {
    /// Whether every byte is zero.
    pub fn is_nil(self) -> bool {
        self == Self::default()
    }

    /// Reads 32 hexadecimal digits, with or without dashes.
    pub fn parse(text: &str) -> Option<Self> {
        let digits = text.replace('-', "");
        let uuid = uuid::Uuid::try_parse(&digits).ok()?;
        Some(Self(uuid.into_bytes()))
    }
}

impl fmt::Display for Uuid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        uuid::Uuid::from_bytes(self.0).fmt(f)
    }
}

impl Timestamp {
    /// The calendar date and time in UTC; 1970 for a time outside the calendar.
    pub fn civil(self) -> jiff::civil::DateTime {
        let instant = jiff::Timestamp::from_second(self.0).unwrap_or_default();
        jiff::tz::Offset::UTC.to_datetime(instant)
    }

    /// The time as `2001-02-03 04:05:06`, in UTC.
    pub fn readable(self) -> String {
        let time = self.civil();
        format!("{} {}", time.date(), time.time())
    }
}

/// A time to the nanosecond.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FileTime {
    /// The whole seconds.
    pub seconds: Timestamp,
    /// The fraction of a second; 0 where the file system does not keep it.
    pub nanoseconds: u32,
}

/// RFC 3339 in UTC, with a fraction only if it has one.
impl fmt::Display for FileTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = self.seconds.civil();
        write!(f, "{}T{}", time.date(), time.time())?;
        if self.nanoseconds != 0 {
            write!(f, ".{:09}", self.nanoseconds)?;
        }
        f.write_str("Z")
    }
}

impl From<Timestamp> for FileTime {
    fn from(seconds: Timestamp) -> Self {
        Self {
            seconds,
            nanoseconds: 0,
        }
    }
}

/// The device that a special file stands for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct DeviceNumber {
    /// The driver.
    pub major: u32,
    /// The unit.
    pub minor: u32,
}

impl fmt::Display for DeviceNumber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.major, self.minor)
    }
}

/// The size of a disk's logical sectors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SectorSize(u32);

impl SectorSize {
    /// What nearly every disk has.
    pub const USUAL: Self = Self(512);
    /// The sector size of a 4Kn disk.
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
