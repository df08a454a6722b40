//! The items in the survey's lists.

use std::num::NonZeroU32;

use fsaudit_formats::rows::{EntryType, FileKind, QuotaKind};
use fsaudit_formats::{BlockNo, Convert, EntryTarget, InodeNo, Run, Unit};

/// A batch of the source, and the span of the inodes in it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Batch {
    pub index: usize,
    pub inodes: Run<InodeNo>,
}

/// Why an inode exists.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum InodeRole {
    /// A directory lists the inode, or should.
    Named,
    /// The inode is reserved, or the superblock points to it.
    System,
    /// The inode holds an attribute's value.
    Value,
    /// The inode may do without a name: an orphan without links, or an AFS inode.
    Unnamed,
}

/// A digest of an encryption policy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Policy(pub NonZeroU32);

/// What the checks of other inodes need to know about one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct InodeSummary {
    pub kind: FileKind,
    pub role: InodeRole,
    pub links: u32,
    pub is_indexed: bool,
    pub policy: Option<Policy>,
}

/// Consecutive inodes that look alike.
#[derive(Clone, Copy, Debug)]
pub(crate) struct InodeRun {
    pub inodes: Run<InodeNo>,
    pub summary: InodeSummary,
}

impl InodeRun {
    #[inline]
    pub fn clip(self, bounds: Run<InodeNo>) -> Self {
        Self {
            inodes: self.inodes.clip(bounds),
            ..self
        }
    }
}

/// An [`InodeRun`] as it is kept, in five eighths of the memory.
#[derive(Clone, Copy, Debug)]
pub(super) struct CompactRun {
    pub first: InodeNo,
    pub last: InodeNo,
    pub summary: InodeSummary,
}

impl CompactRun {
    #[inline]
    pub fn expand(&self) -> InodeRun {
        InodeRun {
            inodes: Run::between(self.first.index(), self.last.index() + 1),
            summary: self.summary,
        }
    }
}

/// Entries of one directory that name consecutive inodes. There can be one for each name in the
/// file system, so it is kept small.
#[derive(Clone, Copy, Debug)]
pub(crate) struct EntryRun {
    pub directory: InodeNo,
    pub first: InodeNo,
    pub count: u16,
    pub entry_type: EntryType,
    pub is_dot: bool,
}

impl EntryRun {
    #[inline]
    pub fn targets(&self) -> Run<InodeNo> {
        Run::new(self.first, self.count.into())
    }

    /// Grows by `next` if that continues it.
    #[inline]
    pub(super) fn absorb(&mut self, next: &Self) -> bool {
        let continues = self.is_continued_by(next);
        if continues {
            self.count += next.count;
        }
        continues
    }

    #[inline]
    fn is_continued_by(&self, next: &Self) -> bool {
        self.directory == next.directory
            && self.entry_type == next.entry_type
            && self.is_dot == next.is_dot
            && self.targets().end() == next.first.index()
            && self.count.checked_add(next.count).is_some()
    }
}

/// A `..` entry.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DotDot {
    pub directory: InodeNo,
    pub target: EntryTarget,
}

/// An inode's pointer to an attribute block.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct XattrBlockUse {
    pub block: BlockNo,
    pub inode: InodeNo,
    /// How many users the block says that it has.
    pub recorded: u32,
}

/// An attribute whose value is in an inode.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ValueUse {
    pub value_inode: InodeNo,
    /// The attribute block that has the entry, unless its owner's inode has it.
    pub block: Option<BlockNo>,
    /// The entry's offset in that block, or 0.
    pub offset: u32,
    pub owner: InodeNo,
    pub size: u32,
    pub is_legacy: bool,
}

impl ValueUse {
    /// Whether both are one entry, in a block that their owners share.
    pub fn is_same_entry(&self, other: &Self) -> bool {
        self.block.is_some() && self.block == other.block && self.offset == other.offset
    }
}

/// An inode that holds an attribute's value.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ValueInode {
    pub inode: InodeNo,
    pub size: u64,
    /// The early kind, which Lustre wrote, has no count.
    pub references: Option<u64>,
}

/// A user, group or project.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct QuotaOwner {
    pub kind: QuotaKind,
    pub id: u32,
}

/// What counts against a quota.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct QuotaCharge {
    pub bytes: u64,
    pub inodes: u64,
}

impl QuotaCharge {
    #[inline]
    pub fn add(&mut self, more: Self) {
        self.bytes = self.bytes.saturating_add(more.bytes);
        self.inodes += more.inodes;
    }
}

/// Divides inode numbers into equal buckets, and knows where each starts in the list.
#[derive(Default)]
pub(super) struct InodeIndex {
    /// A bucket spans 2 to this power.
    bucket_bits: u32,
    /// The position of the first item in or after each bucket.
    starts: Vec<u32>,
}

impl InodeIndex {
    /// There are about as many buckets as items, however far apart the numbers are.
    pub fn new<T>(items: &[T], key: impl Fn(&T) -> InodeNo) -> Self {
        let highest = items.last().map(&key).unwrap_or_default();
        let mean_distance = highest.0.to_usize() / items.len().max(1);
        let mut index = Self {
            bucket_bits: mean_distance.checked_ilog2().map_or(0, |bits| bits + 1),
            starts: Vec::new(),
        };
        for (position, item) in items.iter().enumerate() {
            let bucket = index.bucket(key(item).min(highest));
            if bucket >= index.starts.len() {
                index.starts.resize(bucket + 1, position.to_u32());
            }
        }
        index
    }

    /// The position of the first of the same `items` whose `key` is not below `inode`.
    #[inline]
    pub fn find<T>(&self, items: &[T], key: impl Fn(&T) -> InodeNo, inode: InodeNo) -> usize {
        let start_of = |bucket: usize| {
            self.starts
                .get(bucket)
                .map_or(items.len(), |start| start.to_usize())
        };
        let bucket = self.bucket(inode);
        let start = start_of(bucket);
        let end = start_of(bucket + 1);
        start + items[start..end].partition_point(|item| key(item) < inode)
    }

    #[inline]
    fn bucket(&self, inode: InodeNo) -> usize {
        inode.0.unbounded_shr(self.bucket_bits).to_usize()
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    /// Dense and sparse numbers, so that buckets are both crowded and empty.
    fn inode() -> impl Strategy<Value = InodeNo> {
        prop_oneof![0..100_u32, any::<u32>()].prop_map(InodeNo)
    }

    proptest! {
        #[test]
        fn finds_what_a_search_of_the_whole_list_finds(
            mut items in vec(inode(), 0..60),
            others in vec(inode(), 20),
        ) {
            items.sort();
            let index = InodeIndex::new(&items, |&item| item);
            for &wanted in items.iter().chain(&others) {
                let expected = items.partition_point(|&item| item < wanted);
                prop_assert_eq!(index.find(&items, |&item| item, wanted), expected);
            }
        }
    }
}
