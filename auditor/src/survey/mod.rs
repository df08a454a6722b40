//! What the checks across inodes need to know of each inode. The first pass gathers it.
//!
//! Neighbouring inodes usually look alike, so nearly everything is kept as runs.

mod index;
mod records;

use foldhash::HashMap;
use fsaudit_formats::convert::Convert;
use fsaudit_formats::layout::Layout;
use fsaudit_formats::rows::{InodeRows, ReadError, fold_batches};
use fsaudit_formats::{BlockNo, EntryTarget, InodeNo, Run, RunSet};
use index::InodeIndex;
pub(crate) use records::{
    Batch, DotDot, EntryRun, InodeRun, InodeSummary, Policy, QuotaOwner, Role, Usage, ValueInode,
    ValueUse, XattrBlockUse,
};

use crate::collector::Collector;
use crate::context::Context;

/// With its node in the graph of directories.
const HELD_PER_DIRECTORY: usize = 48;

/// Each thread fills one. Once they are [joined](Survey::join), all lists but `claims`, `entries`
/// and `bad_blocks` are in ascending order.
#[derive(Default)]
pub(crate) struct Survey {
    pub batches: Vec<Batch>,
    /// Every inode that has a row.
    pub inodes: Vec<InodeRun>,
    inode_index: InodeIndex,
    /// Every reference to a block, in whole clusters. Attribute blocks are not among them.
    pub claims: Vec<Run<BlockNo>>,
    pub xattr_blocks: Vec<XattrBlockUse>,
    /// The entries of one directory follow each other.
    pub entries: Vec<EntryRun>,
    /// Every inode that is a directory or has entries.
    pub directories: Vec<InodeNo>,
    directory_index: InodeIndex,
    pub dotdots: Vec<DotDot>,
    pub value_uses: Vec<ValueUse>,
    pub value_inodes: Vec<ValueInode>,
    pub usage: HashMap<QuotaOwner, Usage>,
    pub bad_blocks: Vec<Run<BlockNo>>,
    /// Whether some block map or extent tree could not be followed to its end.
    pub has_broken_map: bool,
    /// How many blocks inodes say they hold beyond those that their broken maps still lead to.
    pub cut_off_blocks: u64,
    pub has_broken_directory: bool,
    /// The root's entries that have a meaning of their own.
    pub lost_and_found: Option<EntryTarget>,
    pub refmap_file: Option<EntryTarget>,
}

impl Survey {
    /// Makes one survey of the threads' own, in which inodes can be looked up.
    pub fn join(parts: Vec<Self>) -> Self {
        let mut whole = Self::default();
        for part in parts {
            whole.merge(part);
        }
        whole.sort();
        whole.inode_index = InodeIndex::new(&whole.inodes, |run| run.inodes.last());
        whole.directory_index = InodeIndex::new(&whole.directories, |&directory| directory);
        whole
    }

    /// Roughly how much memory it takes.
    pub fn footprint(&self) -> u64 {
        let lists = [
            size_of_val(&self.inodes[..]),
            size_of_val(&self.claims[..]),
            size_of_val(&self.xattr_blocks[..]),
            size_of_val(&self.entries[..]),
            size_of_val(&self.dotdots[..]),
            size_of_val(&self.value_uses[..]),
            size_of_val(&self.value_inodes[..]),
            size_of_val(&self.bad_blocks[..]),
            self.usage.len() * size_of::<(QuotaOwner, Usage)>(),
            self.directories.len() * HELD_PER_DIRECTORY,
        ];
        lists.iter().sum::<usize>().to_u64()
    }

    fn merge(&mut self, other: Self) {
        append(&mut self.batches, other.batches);
        append(&mut self.inodes, other.inodes);
        append(&mut self.claims, other.claims);
        append(&mut self.xattr_blocks, other.xattr_blocks);
        append(&mut self.entries, other.entries);
        append(&mut self.directories, other.directories);
        append(&mut self.dotdots, other.dotdots);
        append(&mut self.value_uses, other.value_uses);
        append(&mut self.value_inodes, other.value_inodes);
        append(&mut self.bad_blocks, other.bad_blocks);
        for (owner, usage) in other.usage {
            self.charge_quota(owner, usage);
        }
        self.has_broken_map |= other.has_broken_map;
        self.cut_off_blocks = self.cut_off_blocks.saturating_add(other.cut_off_blocks);
        self.has_broken_directory |= other.has_broken_directory;
        self.lost_and_found = self.lost_and_found.or(other.lost_and_found);
        self.refmap_file = self.refmap_file.or(other.refmap_file);
    }

    /// Each thread's lists ascend already, and a stable sort only has to merge them.
    fn sort(&mut self) {
        self.batches.sort_by_key(|batch| batch.index);
        self.inodes.sort_by_key(|run| run.inodes.start());
        self.xattr_blocks.sort();
        self.directories.sort();
        self.directories.dedup();
        self.dotdots.sort_by_key(|dotdot| dotdot.directory);
        self.value_uses.sort();
        self.value_inodes.sort_by_key(|value| value.inode);
    }

    /// Notes an inode, which must not come before those noted so far.
    #[inline]
    pub fn add_inode(&mut self, inode: InodeNo, summary: InodeSummary) {
        if let Some(last) = self.inodes.last_mut() {
            if last.summary == summary && last.inodes.absorb(Run::one(inode)) {
                return;
            }
            // A classic dump may list an inode twice, and then the first row stands.
            if last.inodes.contains(inode) {
                return;
            }
        }
        self.inodes.push(InodeRun {
            inodes: Run::one(inode),
            summary,
        });
    }

    /// Notes one directory entry.
    #[inline]
    pub fn add_entry(&mut self, entry: EntryRun) {
        match self.entries.last_mut() {
            Some(last) if last.is_continued_by(&entry) => last.count += 1,
            _ => self.entries.push(entry),
        }
    }

    pub fn charge_quota(&mut self, owner: QuotaOwner, usage: Usage) {
        let total = self.usage.entry(owner).or_default();
        total.bytes = total.bytes.saturating_add(usage.bytes);
        total.inodes += usage.inodes;
    }

    /// The users of each attribute block.
    pub fn xattr_block_users(&self) -> impl Iterator<Item = &[XattrBlockUse]> {
        self.xattr_blocks
            .chunk_by(|one, next| one.block == next.block)
    }

    /// Every reference to a block, with each attribute block once.
    pub fn all_claims(&self, layout: &Layout) -> impl Iterator<Item = Run<BlockNo>> {
        let xattr_blocks = self
            .xattr_block_users()
            .map(|users| layout.whole_clusters(Run::one(users[0].block)));
        self.claims.iter().copied().chain(xattr_blocks)
    }

    /// Those of `inodes` that have a row.
    pub fn within(&self, inodes: Run<InodeNo>) -> impl Iterator<Item = InodeRun> {
        let first = self
            .inode_index
            .find(&self.inodes, |run| run.inodes.last(), inodes.first());
        self.inodes[first..]
            .iter()
            .map(move |run| run.clip(inodes))
            .take_while(|run| !run.inodes.is_empty())
    }

    /// No file can have them, so they are marked as used.
    pub fn inodes_on_bad_blocks(&self, context: &Context<'_>) -> RunSet<InodeNo> {
        let blocks = self.bad_blocks.iter().copied().collect();
        context.layout.inodes_in(context.groups, &blocks)
    }

    pub fn summary(&self, inode: InodeNo) -> Option<InodeSummary> {
        let run = self.within(Run::one(inode)).next()?;
        Some(run.summary)
    }

    /// The positions in `directories` of those among `inodes`.
    #[inline]
    pub fn directories_within(&self, inodes: Run<InodeNo>) -> impl Iterator<Item = usize> {
        let directories = &self.directories;
        let first = self
            .directory_index
            .find(directories, |&directory| directory, inodes.first());
        (first..directories.len()).take_while(move |&at| inodes.contains(directories[at]))
    }

    /// Reads the rows of the inodes in `wanted` again, and returns each thread's state.
    pub fn revisit<S: Default + Send>(
        &self,
        context: &Context<'_>,
        wanted: &RunSet<InodeNo>,
        visit: impl Fn(&mut S, &InodeRows) + Sync,
    ) -> Result<Vec<S>, ReadError> {
        let batches: Vec<_> = self
            .batches
            .iter()
            .filter(|batch| wanted.overlaps(batch.inodes))
            .collect();
        fold_batches(batches.len(), S::default, |state, position, scratch| {
            let index = batches[position].index;
            context.source.read_batch(index, scratch, &mut |rows| {
                if wanted.contains(rows.number) {
                    visit(state, rows);
                }
            })
        })
    }

    /// Like [`Survey::revisit`], for a check.
    pub fn recheck(
        &self,
        context: &Context<'_>,
        wanted: &RunSet<InodeNo>,
        found: &mut Collector,
        check: impl Fn(&InodeRows, &mut Collector) + Sync,
    ) -> Result<(), ReadError> {
        let of_threads = self.revisit(context, wanted, |found: &mut Collector, rows| {
            found.owner = rows.number;
            check(rows, found);
        })?;
        for of_thread in of_threads {
            found.merge(of_thread);
        }
        Ok(())
    }
}

/// Spares the copy of the first thread's list.
fn append<T>(ours: &mut Vec<T>, theirs: Vec<T>) {
    if ours.is_empty() {
        *ours = theirs;
    } else {
        ours.extend(theirs);
    }
}
