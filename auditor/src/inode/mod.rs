//! Checks that need only the rows of one inode.

mod attributes;
mod blocks;
mod directory;
mod extents;
mod fields;
mod htree;
mod minivsfs;
mod names;
mod plain;
mod reserved;
mod size;

use blocks::Held;
pub(crate) use blocks::each_claim;
use fsaudit_formats::ext::plain::PlainFile;
use fsaudit_formats::ext::quota;
use fsaudit_formats::rows::{
    Features, FileKind, Inode, InodeFlags, InodeRows, Part, QuotaKind, Skimmer,
};
use fsaudit_formats::{BlockNo, InodeNo, Run, Unit};
use plain::ShortCut;

use crate::collector::Collector;
use crate::context::Context;
use crate::survey::{Role, Survey, Traits, Usage};
use crate::volume::{report_checksum, report_unreadable};

/// One thread's state in the first pass.
pub(crate) struct Inspector<'a> {
    context: &'a Context<'a>,
    pub found: Collector,
    pub survey: Survey,
    /// A stretch without metadata that a recent file lay in, as the next is likely to.
    open_ground: Run<BlockNo>,
    seen: Run<InodeNo>,
    short_cut: Option<ShortCut>,
    /// The positions of the current directory's entries, by name.
    names: hashbrown::HashTable<usize>,
}

impl Skimmer for Inspector<'_> {
    fn accept(&mut self, file: &PlainFile) -> bool {
        self.see(file.number);
        self.accept_plain_file(file)
    }

    fn visit(&mut self, rows: &InodeRows) {
        self.see(rows.number);
        self.inspect(rows);
    }
}

impl<'a> Inspector<'a> {
    pub fn new(context: &'a Context<'a>) -> Self {
        Self {
            context,
            found: Collector::default(),
            survey: Survey::default(),
            open_ground: Run::default(),
            seen: Run::default(),
            short_cut: ShortCut::of(context),
            names: Default::default(),
        }
    }

    /// The stretch from the first to the last inode that it has seen since it was last asked.
    pub fn take_seen(&mut self) -> Run<InodeNo> {
        std::mem::take(&mut self.seen)
    }

    #[inline]
    fn see(&mut self, inode: InodeNo) {
        let start = if self.seen.is_empty() {
            inode.index()
        } else {
            self.seen.start()
        };
        self.seen = Run::between(start, inode.index() + 1);
    }

    fn inspect(&mut self, rows: &InodeRows) {
        self.found.owner = rows.number;

        rows.checksums
            .iter()
            .for_each(|row| report_checksum(rows.number, row, &mut self.found));
        for row in &rows.unreadable {
            report_unreadable(rows.number, row, &mut self.found);
            self.survey.has_broken_directory |= row.part == Part::Directory;
        }
        if let Some(deleted) = &rows.deleted {
            self.check_deleted(rows.number, deleted);
        }
        let mut held = Held::default();
        self.claim_blocks(rows, &mut held);
        let Some(inode) = &rows.inode else {
            return self.list_entries(rows);
        };

        let role = self.role(rows, inode);
        let mut traits = Traits {
            kind: inode.kind(),
            role,
            links: inode.links,
            is_indexed: inode.flagged(InodeFlags::INDEX),
            policy: None,
        };
        let is_orphan =
            !self.context.orphans.is_empty() && self.context.orphans.contains(rows.number);
        let is_deleted = is_orphan && inode.links == 0;
        if self.context.is_mini() {
            self.check_mini(rows, inode);
        } else {
            let mut value_blocks = 0;
            if self.context.ext.is_some() {
                if rows.number < self.context.layout.first_inode
                    && !self.check_reserved(rows, inode)
                {
                    return self.note_traits(rows.number, traits);
                }
                self.check_fields(rows, inode, is_orphan);
                (value_blocks, traits.policy) = self.check_attributes(rows, inode);
            }
            let is_intact = self.check_extents(rows, inode);
            if !is_deleted {
                self.check_totals(rows, inode, &held, value_blocks, is_intact, is_orphan);
            }
            self.charge_quota(rows, inode, role);
        }
        // A removed directory keeps its blocks until it is closed, but what they list no longer counts.
        if (traits.kind == FileKind::Directory || !rows.entries.is_empty()) && !is_deleted {
            self.list_entries(rows);
            self.check_directory(rows, inode, &held);
        }
        self.note_traits(rows.number, traits);
    }

    #[inline]
    fn role(&self, rows: &InodeRows, inode: &Inode) -> Role {
        if self.context.is_system(rows.number) {
            Role::System
        } else if inode.flagged(InodeFlags::EA_INODE) {
            Role::Value
        } else if inode.links == 0 && self.context.ext.is_some()
            || inode.flagged(InodeFlags::IMAGIC) && self.context.has(Features::IMAGIC_INODES)
        {
            Role::Unnamed
        } else {
            Role::Named
        }
    }

    #[inline]
    fn note_traits(&mut self, inode: InodeNo, traits: Traits) {
        // A classic dump may list an inode twice, and then the first row stands.
        let is_noted = self.survey.inodes.last_mut().is_some_and(|(run, last)| {
            *last == traits && run.absorb(Run::one(inode)) || run.contains(inode)
        });
        if !is_noted {
            self.survey.inodes.push((Run::one(inode), traits));
        }
    }

    #[inline]
    fn charge_quota(&mut self, rows: &InodeRows, inode: &Inode, role: Role) {
        let Some(ext) = self
            .context
            .ext
            .filter(|ext| ext.has(Features::QUOTA) && matches!(role, Role::Named | Role::Unnamed))
        else {
            return;
        };
        let values = rows
            .xattrs
            .iter()
            .filter(|xattr| xattr.value_inode.0 != 0)
            .count() as u64;
        for (kind, _) in quota::files(ext) {
            let id = match kind {
                QuotaKind::User => inode.uid,
                QuotaKind::Group => inode.gid,
                QuotaKind::Project => inode.project,
            };
            self.survey.charge(
                (kind, id),
                Usage {
                    bytes: inode.sectors.saturating_mul(512),
                    inodes: 1 + values,
                },
            );
        }
    }
}
