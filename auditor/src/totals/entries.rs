//! Each entry against the inode that it names.
//!
//! The survey's runs show which directories have a fault. Only those are read again, for the names.

use fsaudit_formats::ext::dirent::is_dot;
use fsaudit_formats::layout::Family;
use fsaudit_formats::rows::{EntryType, Features, FileKind, InodeRows, ReadError};
use fsaudit_formats::{InodeNo, Run, RunSet};
use rayon::prelude::*;

use crate::catalogue::classic::EntryUnallocated;
use crate::catalogue::directories::{EntryForbidden, EntryTypeUnset, EntryTypeWrong};
use crate::collector::Collector;
use crate::context::Context;
use crate::survey::{Links, Role, Survey, Traits};

enum Fault {
    Forbidden(&'static str),
    TypeUnset,
    TypeWrong(FileKind),
    TypeUnwanted,
}

struct Judge<'a> {
    context: &'a Context<'a>,
    survey: &'a Survey,
    on_bad_blocks: RunSet<InodeNo>,
    has_encryption: bool,
}

pub(super) fn check(
    context: &Context<'_>,
    survey: &Survey,
    found: &mut Collector,
) -> Result<(), ReadError> {
    let has_encryption = survey
        .inodes
        .iter()
        .any(|(_, traits)| traits.policy.is_some());
    let judge = Judge {
        context,
        survey,
        on_bad_blocks: inodes_on_bad_blocks(context, survey),
        has_encryption,
    };
    let suspects = survey
        .links
        .par_iter()
        .with_min_len(4096)
        .filter(|links| judge.suspects(links));
    let suspects: Vec<_> = suspects.map(|links| Run::one(links.directory)).collect();
    survey.recheck(
        context,
        &suspects.into_iter().collect(),
        found,
        |rows, found| judge.report(rows, found),
    )
}

impl Judge<'_> {
    fn suspects(&self, links: &Links) -> bool {
        let mut in_use = 0;
        let has_fault = self.survey.within(links.targets()).any(|(inodes, traits)| {
            in_use += inodes.len();
            self.fault(links, traits).is_some()
        });
        has_fault || in_use < links.count.into() || self.on_bad_blocks.overlaps(links.targets())
    }

    fn fault(&self, links: &Links, target: &Traits) -> Option<Fault> {
        let policy = self
            .has_encryption
            .then(|| self.survey.traits(links.directory)?.policy)
            .flatten();
        let stated = links.entry_type;
        Some(match (target.role, self.context.layout.family) {
            (Role::System, _) => Fault::Forbidden("is reserved for the file system's own use"),
            (Role::Value, _) => Fault::Forbidden("holds an attribute's value"),
            _ if policy.is_some()
                && target.policy != policy
                && !links.is_dot
                && !target.kind.is_special() =>
            {
                Fault::Forbidden("is not encrypted with the directory's policy")
            }
            (_, Family::Classic) => return None,
            (_, Family::Ext) if !self.context.has(Features::FILETYPE) => {
                (stated != EntryType::UNKNOWN).then_some(Fault::TypeUnwanted)?
            }
            _ if stated == target.kind.into() || target.kind == FileKind::Unknown => return None,
            (_, Family::Ext) if stated == EntryType::UNKNOWN => Fault::TypeUnset,
            _ => Fault::TypeWrong(target.kind),
        })
    }

    fn report(&self, rows: &InodeRows, found: &mut Collector) {
        let (directory, context) = (rows.number, self.context);
        for entry in &rows.entries {
            let Some(inode) = entry
                .target
                .inode()
                .filter(|inode| inode.0 <= context.layout.inodes)
            else {
                continue;
            };
            let (name, stated) = (rows.bytes(entry.name), entry.entry_type.0);
            let links = Links {
                directory,
                first: inode,
                count: 1,
                entry_type: entry.entry_type,
                is_dot: is_dot(name),
            };
            let fault = match self.survey.traits(inode) {
                _ if self.on_bad_blocks.contains(inode) => {
                    Some(Fault::Forbidden("lies on a bad block"))
                }
                Some(target) => self.fault(&links, target),
                None if context.unread_inodes.contains(inode) => None,
                None => {
                    found.add(EntryUnallocated {
                        directory,
                        name: name.into(),
                        inode,
                    });
                    None
                }
            };
            let mut wrong_type = |expected| {
                found.add(EntryTypeWrong {
                    directory,
                    name: name.into(),
                    inode,
                    stated,
                    expected,
                })
            };
            match fault {
                Some(Fault::TypeWrong(kind)) => {
                    wrong_type(format!("{}, for {}", EntryType::from(kind).0, kind.noun()))
                }
                Some(Fault::TypeUnwanted) => wrong_type("0 without filetype".to_owned()),
                Some(Fault::TypeUnset) => found.add(EntryTypeUnset {
                    directory,
                    name: name.into(),
                    inode,
                }),
                Some(Fault::Forbidden(fault)) => found.add(EntryForbidden {
                    directory,
                    name: name.into(),
                    inode,
                    fault,
                }),
                None => {}
            }
        }
    }
}

fn inodes_on_bad_blocks(context: &Context<'_>, survey: &Survey) -> RunSet<InodeNo> {
    let (layout, bad): (_, RunSet<_>) =
        (&context.layout, survey.bad_blocks.iter().copied().collect());
    let per_block = u64::from(layout.inodes_per_block());
    let of_group = context.groups().iter().flat_map(|group| {
        let inode_at = move |block: u64| {
            layout.group_inodes(group.index).start() + (block - group.inode_table.0) * per_block
        };
        bad.within(Run::new(group.inode_table, layout.table_blocks()))
            .map(move |blocks| Run::between(inode_at(blocks.start()), inode_at(blocks.end())))
    });
    of_group.collect()
}
