//! The inodes that serve the file system: orphans, quota files, attribute values and lost+found.

use std::collections::BTreeMap;

use fsaudit_formats::ext::inode::RESIZE;
use fsaudit_formats::ext::quota;
use fsaudit_formats::rows::{ExtSuperblock, Features, FileKind, OrphanSource, Part};
use fsaudit_formats::{InodeNo, Unit};

use crate::catalogue::directories::LostFound;
use crate::catalogue::files::{InodeField, XattrValueInode, XattrValueRefcount};
use crate::catalogue::recovery::{OrphanInvalid, OrphanPending, QuotaUsage};
use crate::catalogue::volume::{ResizeInode, SuperblockField};
use crate::collector::Collector;
use crate::context::Context;
use crate::survey::{Survey, Usage};

pub(super) fn check(context: &Context<'_>, survey: &Survey, found: &mut Collector) {
    let Some(ext) = context.ext.filter(|_| context.unread_inodes.is_empty()) else { return };
    if ext.has(Features::RESIZE_INODE) && survey.traits(RESIZE).is_none() {
        found.add(ResizeInode { inode: RESIZE, fault: "is blank, but resize_inode is on".to_owned() });
    }
    for &inode in context
        .system_files
        .iter()
        .filter(|&&inode| survey.traits(inode).is_none_or(|traits| traits.links == 0))
    {
        found.add(InodeField {
            inode,
            field: "link count",
            value: 0,
            expected: "1, since the superblock points to it",
        });
    }
    check_pointers(context, ext, survey, found);
    check_orphans(context, ext, survey, found);
    check_quotas(context, ext, survey, found);
    check_value_inodes(survey, found);

    let inode = survey.lost_and_found.and_then(|target| target.inode());
    let state = match inode.map(|inode| survey.traits(inode)) {
        None if !survey.has_broken_directory => "missing",
        Some(Some(traits)) if traits.kind != FileKind::Directory => "no directory",
        Some(Some(traits)) if traits.policy.is_some() => "encrypted",
        _ => return,
    };
    found.add(LostFound { inode: inode.unwrap_or(InodeNo::NONE), state });
}

/// Without its feature, a pointer in the superblock matters only if e2fsck would act on it.
fn check_pointers(context: &Context<'_>, ext: &ExtSuperblock, survey: &Survey, found: &mut Collector) {
    let pointers = [
        ("user quota inode", ext.user_quota, Features::QUOTA),
        ("group quota inode", ext.group_quota, Features::QUOTA),
        ("project quota inode", ext.project_quota, Features::QUOTA),
        ("orphan file's inode", ext.orphan_file, Features::ORPHAN_FILE),
    ];
    for (field, inode, feature) in pointers.into_iter().filter(|(_, inode, _)| !matches!(inode.0, 0 | 3 | 4))
    {
        let is_ordinary = (context.layout.first_inode.0..=context.layout.inodes).contains(&inode.0);
        let expected = match is_ordinary {
            false if feature == Features::QUOTA => "3, 4 or an ordinary inode".to_owned(),
            true if !ext.has(feature) && survey.traits(inode).is_some() => format!("0 without {feature}"),
            _ => continue,
        };
        found.add(SuperblockField { field, value: inode.index(), expected });
    }
}

fn check_orphans(context: &Context<'_>, ext: &ExtSuperblock, survey: &Survey, found: &mut Collector) {
    for listings in context.volume.orphans.chunk_by(|one, next| one.inode == next.inode) {
        let inode = listings[0].inode;
        let fault = match survey.traits(inode) {
            _ if context.is_system(inode) || inode == context.root || inode.0 > context.layout.inodes => {
                "is no ordinary inode"
            }
            _ if listings.len() > 1 => "is listed more than once",
            _ if listings[0].source == OrphanSource::File && !ext.has(Features::ORPHAN_PRESENT) => {
                "is in the orphan file, but orphan_present is off"
            }
            None => "is blank",
            Some(traits) => {
                found.add(OrphanPending {
                    inode,
                    action: if traits.links == 0 { "deleted" } else { "truncated" },
                });
                continue;
            }
        };
        found.add(OrphanInvalid { inode, fault });
    }
}

fn check_quotas(context: &Context<'_>, ext: &ExtSuperblock, survey: &Survey, found: &mut Collector) {
    let is_readable = |inode: InodeNo| {
        !context
            .volume
            .unreadable
            .iter()
            .any(|row| (row.part, row.location) == (Part::QuotaFile, inode.index()))
    };
    let kinds: Vec<_> =
        quota::files(ext).filter(|(_, inode)| is_readable(*inode)).map(|(kind, _)| kind).collect();
    let mut both: BTreeMap<_, _> =
        survey.usage.iter().map(|(&owner, &actual)| (owner, (actual, Usage::default()))).collect();
    for row in &context.volume.quotas {
        both.entry((row.kind, row.id)).or_default().1 = Usage { bytes: row.bytes, inodes: row.inodes };
    }
    for ((kind, id), (actual, recorded)) in both {
        if actual != recorded && kinds.contains(&kind) {
            found.add(QuotaUsage {
                kind,
                id,
                recorded_bytes: recorded.bytes,
                recorded_inodes: recorded.inodes,
                bytes: actual.bytes,
                inodes: actual.inodes,
            });
        }
    }
}

fn check_value_inodes(survey: &Survey, found: &mut Collector) {
    let (values, uses) = (&survey.value_inodes, &survey.value_uses);
    for used in uses {
        let fault = match values
            .binary_search_by_key(&used.value_inode, |value| value.inode)
            .map(|at| values[at].size)
        {
            Ok(size) if size == used.size.into() || used.legacy => continue,
            Ok(size) => format!("has {size} bytes, not {}", used.size),
            Err(_) if survey.traits(used.value_inode).is_some() => "lacks the ea_inode flag".to_owned(),
            Err(_) => "is not in use".to_owned(),
        };
        found.add(XattrValueInode { inode: used.owner, value_inode: used.value_inode, fault });
    }
    for value in values {
        let own = &uses[uses.partition_point(|used| used.value_inode < value.inode)
            ..uses.partition_point(|used| used.value_inode <= value.inode)];
        let counted = own
            .chunk_by(|one, next| one.shared_entry.is_some() && one.shared_entry == next.shared_entry)
            .count() as u64;
        let recorded =
            value.references.filter(|_| !own.iter().any(|used| used.legacy)).unwrap_or(counted.max(1));
        let is_awaiting_deletion = survey.traits(value.inode).is_some_and(|traits| traits.links == 0);
        if (recorded != counted || counted == 0) && !is_awaiting_deletion {
            found.add(XattrValueRefcount { inode: value.inode, recorded, counted });
        }
    }
}
