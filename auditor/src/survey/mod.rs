//! What the checks across inodes need to know of each inode. The first pass gathers it.
//!
//! Neighbouring inodes usually look alike, so nearly everything is kept as runs.

mod join;
mod records;

use foldhash::HashMap;
use fsaudit_formats::rows::{InodeRows, fold_batches};
use fsaudit_formats::{BlockNo, Convert, EntryTarget, InodeNo, ReadError, Run, RunSet};

use crate::{Collector, Context};
use records::{CompactRun, InodeIndex};

pub(crate) use records::{
    Batch, DotDot, EntryRun, InodeRole, InodeRun, InodeSummary, Policy, QuotaCharge, QuotaOwner,
    ValueInode, ValueUse, XattrBlockUse,
};

/// The bytes that a directory takes in memory, with its node in the graph of directories.
const HELD_PER_DIRECTORY: usize = 48;

/// Each thread fills one. Once they are [joined](Survey::join), all lists but `bad_blocks` are in
/// ascending order.
#[derive(Default)]
pub(crate) struct Survey {
    pub batches: Vec<Batch>,
    /// Every inode that has a row.
    inodes: Vec<CompactRun>,
    inode_index: InodeIndex,
    /// Every reference to a block, in whole clusters. The join adds each attribute block once.
    pub claims: Vec<Run<BlockNo>>,
    pub xattr_blocks: Vec<XattrBlockUse>,
    /// Once joined, they ascend by the inodes that they name.
    pub entries: Vec<EntryRun>,
    /// Every inode that is a directory or has entries.
    pub directories: Vec<InodeNo>,
    directory_index: InodeIndex,
    pub dotdots: Vec<DotDot>,
    pub value_uses: Vec<ValueUse>,
    pub value_inodes: Vec<ValueInode>,
    pub usage: HashMap<QuotaOwner, QuotaCharge>,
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
            self.usage.len() * size_of::<(QuotaOwner, QuotaCharge)>(),
            self.directories.len() * HELD_PER_DIRECTORY,
        ];
        lists.iter().sum::<usize>().to_u64()
    }

    /// Gives each list that is getting long its room in one step. Room that is not used takes no
    /// memory, whereas each doubling would leave the old list behind in the heap.
    pub fn make_room(&mut self) {
        fn grow<T>(list: &mut Vec<T>) {
            const LONG_BYTES: usize = 32 << 10;
            const ROOM_BYTES: usize = 8 << 20;
            if size_of_val(&list[..]) > LONG_BYTES {
                list.reserve_exact((ROOM_BYTES / size_of::<T>()).saturating_sub(list.len()));
            }
        }
        grow(&mut self.inodes);
        grow(&mut self.claims);
        grow(&mut self.entries);
    }

    /// Notes an inode, which must not come before those noted so far.
    #[inline]
    pub fn add_inode(&mut self, inode: InodeNo, summary: InodeSummary) {
        match self.inodes.last_mut() {
            // A classic dump may list an inode twice, and then the first row stands.
            Some(run) if inode <= run.last => {}
            Some(run) if run.summary == summary && inode.0 - 1 == run.last.0 => run.last = inode,
            _ => self.inodes.push(CompactRun {
                first: inode,
                last: inode,
                summary,
            }),
        }
    }

    /// Every inode that has a row.
    pub fn inodes(&self) -> impl Iterator<Item = InodeRun> {
        self.inodes.iter().map(CompactRun::expand)
    }

    /// Notes one directory entry.
    #[inline]
    pub fn add_entry(&mut self, entry: EntryRun) {
        let is_absorbed = self
            .entries
            .last_mut()
            .is_some_and(|last| last.absorb(&entry));
        if !is_absorbed {
            self.entries.push(entry);
        }
    }

    /// Makes fewer runs of those from `start` on, which are one directory's. A hash tree scatters
    /// the names of inodes that lie side by side.
    pub fn compact_entries(&mut self, start: usize) {
        const WORTH_SORTING: usize = 16;
        let runs = &mut self.entries[start..];
        if runs.len() < WORTH_SORTING {
            return;
        }
        runs.sort_unstable_by_key(|run| run.first);
        let mut last = 0;
        for position in 1..runs.len() {
            let next = runs[position];
            if !runs[last].absorb(&next) {
                last += 1;
                runs[last] = next;
            }
        }
        self.entries.truncate(start + last + 1);
    }

    pub fn charge_quota(&mut self, owner: QuotaOwner, usage: QuotaCharge) {
        self.usage.entry(owner).or_default().add(usage);
    }

    /// The users of each attribute block.
    pub fn xattr_block_users(&self) -> impl Iterator<Item = &[XattrBlockUse]> {
        self.xattr_blocks
            .chunk_by(|one, next| one.block == next.block)
    }

    /// The parts of `inodes` that have a row.
    pub fn within(&self, inodes: Run<InodeNo>) -> impl Iterator<Item = InodeRun> {
        let first = self
            .inode_index
            .find(&self.inodes, |run| run.last, inodes.first());
        self.inodes[first..]
            .iter()
            .map(move |run| run.expand().clip(inodes))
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
