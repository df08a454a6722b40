//! The first pass: checks each inode by itself, and notes what the checks across inodes need.

mod attributes;
mod blocks;
mod directory;
mod extents;
mod fields;
mod htree;
mod minivsfs;
mod names;
mod reserved;
mod size;
mod subject;

use std::sync::atomic::{AtomicU64, Ordering};

use fsaudit_formats::ext::plain::{PlainFile, ShortCut};
use fsaudit_formats::ext::{Owners, quota};
use fsaudit_formats::rows::{
    Features, FileKind, InodeFlags, InodeRows, InodeVisitor, Part, QuotaKind, SameAttributes,
    Scratch, fold_batches,
};
use fsaudit_formats::{Budget, Convert, InodeNo, ReadError, Run, SECTOR_SIZE, Unit};

use crate::damage::{report_checksum, report_unreadable};
use crate::survey::{Batch, InodeRole, InodeSummary, QuotaCharge, QuotaOwner};
use crate::{Collector, Context, Survey};
use blocks::{BlockChecker, MapTotals};
use names::NameChecker;
use subject::Subject;

/// Reads every inode once, on all threads.
pub(crate) fn check_all(context: &Context<'_>, found: &mut Collector) -> Result<Survey, ReadError> {
    let short_cut = ShortCut::new(context.volume, &context.layout, &context.metadata);
    let held = AtomicU64::new(0);
    let inspectors = fold_batches(
        context.source.batch_count(),
        || Inspector::new(context, &held),
        |inspector, batch, scratch| inspector.read_batch(batch, scratch, short_cut.as_ref()),
    )?;

    let mut surveys = Vec::new();
    for inspector in inspectors {
        found.merge(inspector.found);
        surveys.push(inspector.survey);
    }
    Ok(Survey::join(surveys, &context.layout))
}

/// One thread's state.
struct Inspector<'a> {
    context: &'a Context<'a>,
    found: Collector,
    survey: Survey,
    blocks: BlockChecker<'a>,
    names: NameChecker,
    /// From the first to the latest inode of the current batch.
    seen: Run<InodeNo>,
    /// What the latest inodes use that all have the same owners, as neighbours mostly do.
    uncharged: Option<(Owners, QuotaCharge)>,
    budget: Budget,
    /// The footprints of all threads' surveys, as of their last batches.
    held: &'a AtomicU64,
}

impl InodeVisitor for Inspector<'_> {
    /// The short cut has found it healthy, so it only has to be noted.
    fn plain_file(&mut self, file: PlainFile) {
        self.see(file.number);
        file.blocks.append_to(&mut self.survey.claims);
        let summary = InodeSummary {
            kind: FileKind::File,
            role: InodeRole::Named,
            links: file.links.into(),
            is_indexed: false,
            policy: None,
        };
        self.survey.add_inode(file.number, summary);
        if self.context.has(Features::QUOTA) {
            let bytes = self.context.layout.bytes_in(file.blocks.len());
            self.charge(file.owners, QuotaCharge { bytes, inodes: 1 });
        }
    }

    fn rows(&mut self, rows: &InodeRows) -> SameAttributes {
        if self.budget.may_hold(self.survey.footprint()).is_err() {
            // The end of the batch reports it.
            return SameAttributes::MustShow;
        }
        let traces = |it: &Self| it.found.additions() + it.survey.value_uses.len().to_u64();
        let traces_before = traces(self);
        self.check(rows);
        if traces(self) == traces_before {
            SameAttributes::MaySkip
        } else {
            SameAttributes::MustShow
        }
    }
}

impl<'a> Inspector<'a> {
    fn new(context: &'a Context<'a>, held: &'a AtomicU64) -> Self {
        Self {
            context,
            found: Collector::default(),
            survey: Survey::default(),
            blocks: BlockChecker::new(context),
            names: NameChecker::default(),
            seen: Run::default(),
            uncharged: None,
            budget: context.source.budget(),
            held,
        }
    }

    fn read_batch(
        &mut self,
        index: usize,
        scratch: &mut Scratch,
        short_cut: Option<&ShortCut>,
    ) -> Result<(), ReadError> {
        let source = self.context.source;
        let footprint_before = self.survey.footprint();
        match short_cut {
            Some(short_cut) => source.skim_batch(index, scratch, short_cut, self)?,
            None => source.read_batch(index, scratch, &mut |rows| _ = self.rows(rows))?,
        }
        self.settle_quotas();
        let inodes = std::mem::take(&mut self.seen);
        self.survey.batches.push(Batch { index, inodes });
        self.survey.make_room();
        let added = self.survey.footprint().saturating_sub(footprint_before);
        let held = self.held.fetch_add(added, Ordering::Relaxed) + added;
        Ok(self.budget.may_hold(held)?)
    }

    #[inline]
    fn check(&mut self, rows: &InodeRows) {
        self.see(rows.number);
        self.found.owner = rows.number;
        self.report_damage(rows);
        if let Some(deleted) = &rows.deleted {
            fields::check_deleted(self.context, rows.number, deleted, &mut self.found);
        }

        // In a classic dump, blocks and entries count even if their inode has no row.
        let totals = self.blocks.check(rows, &mut self.survey, &mut self.found);
        let Some(inode) = &rows.inode else {
            return directory::note_entries(self.context, rows, &mut self.survey, &mut self.found);
        };
        let subject = Subject {
            context: self.context,
            rows,
            inode,
        };
        let summary = self.inspect(subject, &totals);
        self.survey.add_inode(rows.number, summary);
    }

    #[inline]
    fn see(&mut self, inode: InodeNo) {
        let first = if self.seen.is_empty() {
            inode.index()
        } else {
            self.seen.start()
        };
        self.seen = Run::between(first, inode.index() + 1);
    }

    #[inline]
    fn report_damage(&mut self, rows: &InodeRows) {
        if rows.checksums.is_empty() && rows.unreadable.is_empty() {
            return;
        }
        let is_unlinked = rows.inode.as_ref().is_some_and(|inode| inode.links == 0);
        let awaits_deletion = is_unlinked && self.context.is_orphan(rows.number);
        // Deletion reads an inode, its map and its attributes, but none of its content.
        let counts = |part| {
            let is_content = matches!(
                part,
                Part::EaValue | Part::Directory | Part::DirectoryTail | Part::Htree
            );
            !(awaits_deletion && is_content)
        };
        for row in rows.checksums.iter().filter(|row| counts(row.part)) {
            report_checksum(rows.number, row, &mut self.found);
        }
        for row in rows.unreadable.iter().filter(|row| counts(row.part)) {
            report_unreadable(rows.number, row, &mut self.found);
            self.survey.has_broken_directory |= row.part == Part::Directory;
            self.survey.has_broken_map |= row.part == Part::MapBlock;
        }
    }

    #[inline]
    fn inspect(&mut self, subject: Subject<'_>, totals: &MapTotals) -> InodeSummary {
        let Subject {
            context,
            rows,
            inode,
        } = subject;
        let mut summary = InodeSummary {
            kind: inode.kind(),
            role: role(subject),
            links: inode.links,
            is_indexed: inode.flagged(InodeFlags::INDEX),
            policy: None,
        };

        let is_reserved = context.is_ext() && rows.number < context.layout.first_inode;
        if is_reserved {
            reserved::check(subject, &mut self.found);
            if !reserved::is_like_ordinary(subject) {
                return summary;
            }
        }

        let awaits_deletion = subject.awaits_deletion();
        if context.is_mini() {
            minivsfs::check(subject, &mut self.found);
        } else {
            let mut attribute_blocks = 0;
            if context.is_ext() {
                attribute_blocks = attributes::check(subject, &mut self.survey, &mut self.found);
                if !awaits_deletion {
                    fields::check(subject, &mut self.found);
                    summary.policy = attributes::check_encryption(subject, &mut self.found);
                }
            }
            let is_tree_intact = extents::check(subject, &mut self.found);
            self.survey.has_broken_map |= !is_tree_intact;
            if !awaits_deletion {
                self.check_size(subject, totals, attribute_blocks, is_tree_intact);
            }
            self.charge_quotas(subject, summary.role);
        }

        let has_entries = summary.kind == FileKind::Directory || !rows.entries.is_empty();
        if has_entries && !awaits_deletion {
            directory::note_entries(context, rows, &mut self.survey, &mut self.found);
            directory::check(subject, totals, &mut self.names, &mut self.found);
        }
        summary
    }

    #[inline]
    fn check_size(
        &mut self,
        subject: Subject<'_>,
        totals: &MapTotals,
        attribute_blocks: u64,
        is_tree_intact: bool,
    ) {
        let sectors_per_block = subject.layout().sectors_per_block();
        let blocks = totals.blocks.saturating_add(attribute_blocks);
        let sectors = blocks.saturating_mul(sectors_per_block);

        let mut unreadable = subject.rows.unreadable.iter();
        if is_tree_intact && !unreadable.any(|row| row.part == Part::MapBlock) {
            return size::check(subject, totals, sectors, &mut self.found);
        }
        // With a broken map the recorded count is the better one, and tells how much is cut off.
        let cut_off = subject.inode.sectors.saturating_sub(sectors) / sectors_per_block;
        self.survey.cut_off_blocks = self.survey.cut_off_blocks.saturating_add(cut_off);
    }

    #[inline]
    fn charge_quotas(&mut self, subject: Subject<'_>, role: InodeRole) {
        if !self.context.has(Features::QUOTA)
            || matches!(role, InodeRole::System | InodeRole::Value)
        {
            return;
        }

        // Only e2fsprogs makes such links, and e2fsck leaves them out of the quotas.
        let inode = subject.inode;
        if inode.kind() == FileKind::Symlink && inode.flagged(InodeFlags::INLINE_DATA) {
            return;
        }

        // The inodes that hold its attribute values count against the same owner.
        let attributes = subject.rows.xattrs.iter();
        let value_inodes = attributes.filter(|row| row.value_inode != InodeNo::NONE);
        let usage = QuotaCharge {
            bytes: inode.sectors.saturating_mul(SECTOR_SIZE),
            inodes: 1 + value_inodes.count().to_u64(),
        };
        let owners = Owners {
            uid: inode.uid,
            gid: inode.gid,
            project: inode.project,
        };
        self.charge(owners, usage);
    }

    #[inline]
    fn charge(&mut self, owners: Owners, usage: QuotaCharge) {
        match &mut self.uncharged {
            Some((same, total)) if *same == owners => total.add(usage),
            _ => {
                self.settle_quotas();
                self.uncharged = Some((owners, usage));
            }
        }
    }

    fn settle_quotas(&mut self) {
        let (Some(ext), Some((owners, usage))) = (self.context.ext, self.uncharged.take()) else {
            return;
        };
        for (kind, _) in quota::files(ext) {
            let id = match kind {
                QuotaKind::User => owners.uid,
                QuotaKind::Group => owners.gid,
                QuotaKind::Project => owners.project,
            };
            self.survey.charge_quota(QuotaOwner { kind, id }, usage);
        }
    }
}

#[inline]
fn role(subject: Subject<'_>) -> InodeRole {
    let Subject { context, inode, .. } = subject;
    let is_unlinked = inode.links == 0 && context.is_ext();
    let is_afs = inode.flagged(InodeFlags::IMAGIC) && context.has(Features::IMAGIC_INODES);
    if context.is_system(subject.number()) {
        InodeRole::System
    } else if inode.flagged(InodeFlags::EA_INODE) {
        InodeRole::Value
    } else if is_unlinked || is_afs {
        InodeRole::Unnamed
    } else {
        InodeRole::Named
    }
}
