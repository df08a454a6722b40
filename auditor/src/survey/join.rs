//! Makes one survey of those that the threads have filled.

use fsaudit_formats::{Layout, Run};
use rayon::prelude::*;

use super::Survey;
use super::records::InodeIndex;

impl Survey {
    /// In the result, inodes can be looked up.
    pub fn join(mut parts: Vec<Self>, layout: &Layout) -> Self {
        parts.par_iter_mut().for_each(Self::sort_long_lists);
        let whole = parts.into_par_iter().reduce_with(Self::merged_with);
        let mut whole = whole.unwrap_or_default();
        whole.sort_short_lists();
        whole.claim_xattr_blocks(layout);
        whole.inode_index = InodeIndex::new(&whole.inodes, |run| run.last);
        whole.directory_index = InodeIndex::new(&whole.directories, |&directory| directory);
        whole
    }

    fn sort_long_lists(&mut self) {
        self.entries.sort_unstable_by_key(|run| run.first);
        self.claims.sort_unstable_by_key(|run| run.start());
        self.claims.dedup_by(|next, last| last.absorb(*next));
        self.claims.shrink_to_fit();
    }

    fn merged_with(mut self, other: Self) -> Self {
        rayon::join(
            || merge(&mut self.claims, other.claims, |run| run.start()),
            || {
                merge(&mut self.inodes, other.inodes, |run| run.first);
                merge(&mut self.entries, other.entries, |run| run.first);
            },
        );
        self.batches.extend(other.batches);
        self.xattr_blocks.extend(other.xattr_blocks);
        self.directories.extend(other.directories);
        self.dotdots.extend(other.dotdots);
        self.value_uses.extend(other.value_uses);
        self.value_inodes.extend(other.value_inodes);
        self.bad_blocks.extend(other.bad_blocks);
        for (owner, usage) in other.usage {
            self.charge_quota(owner, usage);
        }
        self.has_broken_map |= other.has_broken_map;
        self.cut_off_blocks = self.cut_off_blocks.saturating_add(other.cut_off_blocks);
        self.has_broken_directory |= other.has_broken_directory;
        self.lost_and_found = self.lost_and_found.or(other.lost_and_found);
        self.refmap_file = self.refmap_file.or(other.refmap_file);
        self
    }

    /// Each thread's lists ascend already, and a stable sort only has to merge them.
    fn sort_short_lists(&mut self) {
        self.batches.sort_by_key(|batch| batch.index);
        self.xattr_blocks.sort();
        self.directories.sort();
        self.directories.dedup();
        self.dotdots.sort_by_key(|dotdot| dotdot.directory);
        self.value_uses.sort();
        self.value_inodes.sort_by_key(|value| value.inode);
    }

    fn claim_xattr_blocks(&mut self, layout: &Layout) {
        let claims = self
            .xattr_block_users()
            .map(|users| layout.whole_clusters(Run::one(users[0].block)))
            .collect();
        merge(&mut self.claims, claims, |run| run.start());
    }
}

/// Merges two ascending lists. Working from their ends, it needs no third one, as a sort would.
fn merge<T: Copy, K: Ord>(ours: &mut Vec<T>, theirs: Vec<T>, key: impl Fn(&T) -> K) {
    let mut unmoved = ours.len();
    ours.extend_from_slice(&theirs);
    for (earlier, their) in theirs.iter().enumerate().rev() {
        while unmoved > 0 && key(&ours[unmoved - 1]) > key(their) {
            ours[unmoved + earlier] = ours[unmoved - 1];
            unmoved -= 1;
        }
        ours[unmoved + earlier] = *their;
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::merge;

    proptest! {
        #[test]
        fn a_merge_is_a_sort_of_both(mut ours in vec(0..30, 0..20), mut theirs in vec(0..30, 0..20)) {
            let mut expected = [&ours[..], &theirs].concat();
            for list in [&mut ours, &mut theirs, &mut expected] {
                list.sort();
            }
            merge(&mut ours, theirs, |&item| item);
            prop_assert_eq!(ours, expected);
        }
    }
}
