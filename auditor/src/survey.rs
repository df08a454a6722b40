//! The first pass: checks each inode by itself, and folds it into what the checks across inodes need.
//!
//! Neighbours usually look alike, so nearly everything is kept as runs.

use foldhash::HashMap;
use fsaudit_formats::rows::{EntryType, FileKind, InodeRows, QuotaKind, ReadError, fold_batches};
use fsaudit_formats::{BlockNo, EntryTarget, InodeNo, Run, RunSet};

use crate::collector::Collector;
use crate::context::Context;
use crate::inode::Inspector;
use crate::signposts::Signposts;

/// Why an inode exists.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Named,
    /// It is reserved, or the superblock points to it.
    System,
    /// It holds an attribute's value.
    Value,
    /// It may do without a name: an orphan without links, or an AFS inode.
    Unnamed,
}

/// A digest of an encryption policy.
pub(crate) type Policy = Option<std::num::NonZeroU32>;

/// What others need to know about an inode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Traits {
    pub kind: FileKind,
    pub role: Role,
    pub links: u32,
    pub is_indexed: bool,
    pub policy: Policy,
}

/// Entries of one directory that name consecutive inodes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Links {
    pub directory: InodeNo,
    pub first: InodeNo,
    pub count: u16,
    pub entry_type: EntryType,
    pub is_dot: bool,
}

impl Links {
    pub fn targets(&self) -> Run<InodeNo> {
        Run::new(self.first, self.count.into())
    }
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
    /// The attribute block and the offset in it, which all inodes that share the block have in common.
    pub shared_entry: Option<(BlockNo, u32)>,
    pub owner: InodeNo,
    pub size: u32,
    pub legacy: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct ValueInode {
    pub inode: InodeNo,
    pub size: u64,
    pub references: Option<u64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Usage {
    pub bytes: u64,
    pub inodes: u64,
}

#[derive(Default)]
pub(crate) struct Survey {
    /// The inodes in each batch, in ascending order.
    batches: Vec<(Run<InodeNo>, usize)>,
    /// Every inode in use, in ascending order.
    pub inodes: Vec<(Run<InodeNo>, Traits)>,
    inode_posts: Signposts,
    /// Every reference to a block, in whole clusters. Attribute blocks are not among them.
    pub claims: Vec<Run<BlockNo>>,
    /// In ascending order.
    pub xattr_blocks: Vec<XattrBlockUse>,
    pub links: Vec<Links>,
    /// Every inode that is a directory or has entries, in ascending order.
    pub directories: Vec<InodeNo>,
    directory_posts: Signposts,
    /// Each `..` entry, by directory.
    pub parents: Vec<(InodeNo, EntryTarget)>,
    pub value_uses: Vec<ValueUse>,
    pub value_inodes: Vec<ValueInode>,
    pub usage: HashMap<(QuotaKind, u32), Usage>,
    pub bad_blocks: Vec<Run<BlockNo>>,
    /// How many blocks inodes say they hold beyond those that their broken trees still lead to.
    pub cut_off_blocks: u64,
    pub has_broken_directory: bool,
    /// The root's entries that have a meaning of their own.
    pub lost_and_found: Option<EntryTarget>,
    pub refmap_file: Option<EntryTarget>,
}

impl Survey {
    pub fn take(context: &Context<'_>, found: &mut Collector) -> Result<Self, ReadError> {
        let source = context.source;
        let inspectors = fold_batches(
            source.batch_count(),
            || Inspector::new(context),
            |inspector, batch, scratch| {
                source.skim_batch(batch, scratch, inspector)?;
                let inodes = inspector.take_seen();
                inspector.survey.batches.push((inodes, batch));
                Ok::<_, ReadError>(())
            },
        )?;
        let mut whole = Self::default();
        for inspector in inspectors {
            found.merge(inspector.found);
            whole.merge(inspector.survey);
        }
        whole.sort();
        Ok(whole)
    }

    fn merge(&mut self, other: Self) {
        fn join<T>(ours: &mut Vec<T>, theirs: Vec<T>) {
            if ours.is_empty() {
                *ours = theirs
            } else {
                ours.extend(theirs)
            }
        }
        join(&mut self.batches, other.batches);
        join(&mut self.inodes, other.inodes);
        join(&mut self.claims, other.claims);
        join(&mut self.xattr_blocks, other.xattr_blocks);
        join(&mut self.links, other.links);
        join(&mut self.directories, other.directories);
        join(&mut self.parents, other.parents);
        join(&mut self.value_uses, other.value_uses);
        join(&mut self.value_inodes, other.value_inodes);
        join(&mut self.bad_blocks, other.bad_blocks);
        other
            .usage
            .into_iter()
            .for_each(|(owner, usage)| self.charge(owner, usage));
        self.cut_off_blocks = self.cut_off_blocks.saturating_add(other.cut_off_blocks);
        self.has_broken_directory |= other.has_broken_directory;
        self.lost_and_found = self.lost_and_found.or(other.lost_and_found);
        self.refmap_file = self.refmap_file.or(other.refmap_file);
    }

    fn sort(&mut self) {
        self.batches.sort_unstable();
        self.inodes.sort_by_key(|(inodes, _)| inodes.start());
        self.xattr_blocks.sort();
        self.directories.sort();
        self.directories.dedup();
        self.parents.sort_by_key(|(directory, _)| *directory);
        self.value_uses.sort();
        self.value_inodes.sort_by_key(|value| value.inode);
        self.inode_posts = Signposts::new(&self.inodes, |(run, _)| run.last());
        self.directory_posts = Signposts::new(&self.directories, |&directory| directory);
    }

    pub fn charge(&mut self, owner: (QuotaKind, u32), usage: Usage) {
        let total = self.usage.entry(owner).or_default();
        (total.bytes, total.inodes) = (
            total.bytes.saturating_add(usage.bytes),
            total.inodes + usage.inodes,
        );
    }

    /// The inodes in use among `inodes`.
    pub fn within(&self, inodes: Run<InodeNo>) -> impl Iterator<Item = (Run<InodeNo>, &Traits)> {
        let skipped = self
            .inode_posts
            .find(&self.inodes, |(run, _)| run.last(), inodes.first());
        self.inodes[skipped..]
            .iter()
            .map(move |(run, traits)| (run.clip(inodes), traits))
            .take_while(|(run, _)| !run.is_empty())
    }

    /// The positions in `directories` of those among `inodes`.
    #[inline]
    pub fn directories_within(&self, inodes: Run<InodeNo>) -> impl Iterator<Item = usize> {
        let first =
            self.directory_posts
                .find(&self.directories, |&directory| directory, inodes.first());
        (first..self.directories.len())
            .take_while(move |&position| inodes.contains(self.directories[position]))
    }

    pub fn traits(&self, inode: InodeNo) -> Option<&Traits> {
        self.within(Run::one(inode))
            .next()
            .map(|(_, traits)| traits)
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
            .filter(|(inodes, _)| wanted.overlaps(*inodes))
            .collect();
        fold_batches(batches.len(), S::default, |state, index, scratch| {
            context
                .source
                .read_batch(batches[index].1, scratch, &mut |rows| {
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
        let collectors = self.revisit(context, wanted, |found: &mut Collector, rows| {
            found.owner = rows.number;
            check(rows, found);
        })?;
        collectors
            .into_iter()
            .for_each(|collector| found.merge(collector));
        Ok(())
    }
}
