//! What a partition table says, whichever kind it is.

use fsaudit_formats::region::TableFlaw;
use fsaudit_formats::{ByteNo, Device, Run, SectorSize};

/// As many as Linux numbers.
pub(super) const PARTITION_LIMIT: usize = 256;
pub(super) const TOO_MANY: TableFlaw = TableFlaw::TooMany {
    limit: PARTITION_LIMIT,
};

/// A partition, numbered as Linux numbers it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Partition {
    /// From 1; logical partitions from 5.
    pub number: u32,
    /// The partition's first byte.
    pub start: u64,
    /// The partition's length in bytes.
    pub size: u64,
}

impl Partition {
    /// The byte after the partition's last.
    pub fn end(self) -> u64 {
        self.start.saturating_add(self.size)
    }
}

/// What a partition's type says that it is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// The type is Linux's, or is not known.
    MayHoldExt,
    /// The type's name, with its article.
    Other(&'static str),
    /// The partition holds the logical partitions.
    Extended,
}

// The purposes that both kinds of table know.
pub(super) const BOOT_LOADER: &str = "a partition for a boot loader";
pub(super) const BSD: &str = "a partition for BSD";
pub(super) const SWAP: &str = "a partition for swap";
pub(super) const WINDOWS: &str = "a partition for Windows";

#[derive(Clone, Debug)]
pub struct PartitionEntry {
    pub partition: Partition,
    pub purpose: Purpose,
    /// The partition's type, flags and name, in words.
    pub description: String,
    /// The partition's GUID; empty in an MBR.
    pub identifier: String,
    /// The byte of the disk at which the table has this entry.
    pub(super) place: u64,
}

/// A partition table; without entries if the disk has none.
#[derive(Debug, Default)]
pub struct PartitionTable {
    /// For example, "a GPT".
    pub name: &'static str,
    /// The disk's GUID or signature.
    pub identifier: String,
    /// The bytes of the disk that hold the table and its backup, without any boot code.
    pub bytes: Vec<Run<ByteNo>>,
    pub entries: Vec<PartitionEntry>,
    pub flaws: Vec<TableFlaw>,
    /// The size of the sectors that the table counts in.
    pub sector_size: Option<SectorSize>,
    /// The size that an MBR was read with, if another is likely too.
    pub guessed_sectors: Option<SectorSize>,
}

impl PartitionTable {
    /// The partitions that can hold data.
    pub fn partitions(&self) -> Vec<Partition> {
        let entries = self.entries.iter();
        let holding_data = entries.filter(|entry| entry.purpose != Purpose::Extended);
        holding_data.map(|entry| entry.partition).collect()
    }

    /// The byte after the table's last partition.
    pub fn end(&self) -> u64 {
        let ends = self.entries.iter().map(|entry| entry.partition.end());
        ends.max().unwrap_or_default()
    }

    pub(super) fn fits(&self, disk: &dyn Device) -> bool {
        self.end() <= disk.size()
    }

    /// Whether a tool could have made the table for `disk`. Boot code hardly ever reads as such a table.
    pub fn is_well_formed(&self, disk: &dyn Device) -> bool {
        let overlaps = |entry| self.overlapped_by(entry).is_some();
        let is_sound = self.flaws.is_empty() && !self.entries.iter().any(overlaps);
        !self.entries.is_empty() && is_sound && self.fits(disk)
    }

    /// Says whether there was room for `entry`.
    pub(super) fn add(&mut self, entry: PartitionEntry) -> bool {
        if self.entries.len() == PARTITION_LIMIT {
            self.flaws.push(TOO_MANY);
            return false;
        }
        self.entries.push(entry);
        true
    }

    /// The first other partition that shares bytes with `entry`. An extended one is meant to.
    pub fn overlapped_by(&self, entry: &PartitionEntry) -> Option<u32> {
        let own = entry.partition;
        let overlaps = |other: &&PartitionEntry| {
            let is_rival =
                other.partition.number != own.number && other.purpose != Purpose::Extended;
            is_rival && own.start.max(other.partition.start) < own.end().min(other.partition.end())
        };
        let other = self.entries.iter().find(overlaps)?;
        (entry.purpose != Purpose::Extended).then_some(other.partition.number)
    }
}
