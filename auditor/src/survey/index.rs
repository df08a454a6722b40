//! Narrows the search for an inode in an ascending list, since every entry needs one or two.

use fsaudit_base::convert::Convert;
use fsaudit_formats::InodeNo;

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
