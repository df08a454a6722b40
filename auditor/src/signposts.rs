//! Narrows the search for an inode in an ascending list, since every entry needs one or two.

use fsaudit_formats::InodeNo;

/// For evenly spaced inode numbers, the position of the first item at or past each.
#[derive(Default)]
pub(crate) struct Signposts {
    spacing_bits: u32,
    positions: Vec<usize>,
}

impl Signposts {
    /// There are about as many posts as items, however far apart the numbers are.
    pub fn new<T>(items: &[T], key: impl Fn(&T) -> InodeNo) -> Self {
        let highest = items.last().map_or(0, |last| key(last).0 as usize);
        let spacing_bits = (highest / items.len().max(1))
            .checked_ilog2()
            .map_or(0, |bits| bits + 1);
        let mut positions = Vec::new();
        for (position, item) in items.iter().enumerate() {
            let posts = (key(item).0.min(highest as u32).unbounded_shr(spacing_bits)) as usize + 1;
            positions.resize(posts.max(positions.len()), position);
        }
        Self {
            spacing_bits,
            positions,
        }
    }

    /// The position of the first of the same `items` whose `key` is not below `inode`.
    #[inline]
    pub fn find<T>(&self, items: &[T], key: impl Fn(&T) -> InodeNo, inode: InodeNo) -> usize {
        let post = inode.0.unbounded_shr(self.spacing_bits) as usize;
        let position = |post: usize| self.positions.get(post).copied().unwrap_or(items.len());
        let start = position(post);
        start + items[start..position(post + 1)].partition_point(|item| key(item) < inode)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_what_a_binary_search_finds() {
        let mut random = fastrand::Rng::with_seed(8);
        for bits in (0..32).cycle().take(640) {
            let mut items: Vec<_> = (0..random.usize(..40))
                .map(|_| InodeNo(random.u32(..) >> bits))
                .collect();
            items.sort();
            let posts = Signposts::new(&items, |&item| item);
            assert!(posts.positions.len() <= items.len() + 1);
            let others = [0, u32::MAX, random.u32(..) >> bits].map(InodeNo);
            for &inode in items.iter().chain(&others) {
                assert_eq!(
                    posts.find(&items, |&item| item, inode),
                    items.partition_point(|&item| item < inode)
                );
            }
        }
    }
}
