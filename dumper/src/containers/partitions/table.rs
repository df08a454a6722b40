//! What a partition table says, whichever kind it is.

use fsaudit_formats::region::TableFlaw;

/// The commonest first.
pub(super) const SECTOR_SIZES: [u64; 4] = [512, 4096, 2048, 1024];
/// As many as Linux numbers.
pub(super) const PARTITION_LIMIT: usize = 256;

/// A partition, numbered as Linux numbers it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Partition {
    /// From 1; logical partitions from 5.
    pub number: u32,
    /// Its first byte.
    pub start: u64,
    /// Its length in bytes.
    pub size: u64,
}

/// What a partition's type says that it is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// It is Linux's, or of a type that is not known.
    MayHoldExt,
    /// The type's name, with its article.
    Other(&'static str),
    /// It holds the logical partitions.
    Extended,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Entry {
    pub partition: Partition,
    pub purpose: Purpose,
}

#[derive(Debug, Default)]
pub(crate) struct Table {
    /// For example, "a GPT".
    pub name: &'static str,
    pub entries: Vec<Entry>,
    pub flaws: Vec<TableFlaw>,
}

impl Table {
    /// Says whether there was room for it.
    pub(super) fn add(&mut self, partition: Partition, purpose: Purpose) -> bool {
        if self.entries.len() == PARTITION_LIMIT {
            self.flaws.push(TableFlaw::TooMany {
                limit: PARTITION_LIMIT,
            });
            return false;
        }
        self.entries.push(Entry { partition, purpose });
        true
    }

    /// The first other partition that shares bytes with `entry`. An extended one is meant to.
    pub fn overlapped_by(&self, entry: &Entry) -> Option<u32> {
        let end = |partition: Partition| partition.start.saturating_add(partition.size);
        let own = entry.partition;
        let overlaps = |other: &&Entry| {
            let is_rival =
                other.partition.number != own.number && other.purpose != Purpose::Extended;
            is_rival && own.start.max(other.partition.start) < end(own).min(end(other.partition))
        };
        let other = self.entries.iter().find(overlaps)?;
        (entry.purpose != Purpose::Extended).then_some(other.partition.number)
    }
}
