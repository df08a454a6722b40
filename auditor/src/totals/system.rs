//! The inodes that serve the file system: those that the superblock points to, and lost+found.

use fsaudit_formats::ext::{EXT4_GRP_QUOTA_INO, EXT4_RESIZE_INO, EXT4_USR_QUOTA_INO};
use fsaudit_formats::rows::{ExtSuperblock, Features, FileKind};
use fsaudit_formats::{Convert, InodeNo, Unit};

use crate::facts::{
    ExpectedValue, InodeField, InodeFieldName, LostFound, LostFoundState, ResizeFault, ResizeInode,
    SuperblockField, SuperblockFieldName, ValueInodeFault, XattrValueInode, XattrValueRefcount,
};
use crate::survey::{ValueInode, ValueUse};
use crate::{Collector, Context, Survey};

pub(super) fn check(
    context: &Context<'_>,
    ext: &ExtSuperblock,
    survey: &Survey,
    found: &mut Collector,
) {
    if ext.has(Features::RESIZE_INODE) && survey.summary(EXT4_RESIZE_INO).is_none() {
        found.add(ResizeInode {
            inode: EXT4_RESIZE_INO,
            fault: ResizeFault::Blank,
        });
    }
    for &inode in &context.system_files {
        let links = survey.summary(inode).map_or(0, |summary| summary.links);
        if links == 0 {
            found.add(InodeField {
                inode,
                field: InodeFieldName::LinkCount,
                value: 0,
                expected: ExpectedValue::OneLink,
            });
        }
    }
    check_pointers(context, ext, survey, found);
    check_lost_and_found(survey, found);
}

/// Without its feature, a pointer in the superblock matters only if e2fsck would act on it.
fn check_pointers(
    context: &Context<'_>,
    ext: &ExtSuperblock,
    survey: &Survey,
    found: &mut Collector,
) {
    use SuperblockFieldName as Field;

    let layout = &context.layout;
    let pointers = [
        (Field::UserQuotaInode, ext.user_quota, Features::QUOTA),
        (Field::GroupQuotaInode, ext.group_quota, Features::QUOTA),
        (Field::ProjectQuotaInode, ext.project_quota, Features::QUOTA),
        (
            Field::OrphanFileInode,
            ext.orphan_file,
            Features::ORPHAN_FILE,
        ),
    ];
    for (field, inode, feature) in pointers {
        if matches!(
            inode,
            InodeNo::NONE | EXT4_USR_QUOTA_INO | EXT4_GRP_QUOTA_INO
        ) {
            continue;
        }
        let is_ordinary = inode >= layout.first_inode && inode.0 <= layout.inodes;
        let expected = if !is_ordinary && feature == Features::QUOTA {
            ExpectedValue::QuotaInode
        } else if is_ordinary && !ext.has(feature) && survey.summary(inode).is_some() {
            ExpectedValue::ZeroWithout { feature }
        } else {
            continue;
        };
        found.add(SuperblockField {
            field,
            value: inode.index(),
            expected,
        });
    }
}

fn check_lost_and_found(survey: &Survey, found: &mut Collector) {
    let Some(inode) = survey.lost_and_found.and_then(|target| target.inode()) else {
        // The entry of lost+found may be among those that could not be read.
        if !survey.has_broken_directory {
            found.add(LostFound {
                inode: InodeNo::NONE,
                state: LostFoundState::Missing,
            });
        }
        return;
    };
    let state = match survey.summary(inode) {
        Some(summary) if summary.kind != FileKind::Directory => LostFoundState::NoDirectory,
        Some(summary) if summary.policy.is_some() => LostFoundState::Encrypted,
        _ => return,
    };
    found.add(LostFound { inode, state });
}

pub(super) fn check_value_inodes(survey: &Survey, found: &mut Collector) {
    for used in &survey.value_uses {
        if let Some(fault) = use_fault(survey, used) {
            found.add(XattrValueInode {
                inode: used.owner,
                value_inode: used.value_inode,
                fault,
            });
        }
    }
    for value in &survey.value_inodes {
        check_refcount(survey, value, found);
    }
}

fn use_fault(survey: &Survey, used: &ValueUse) -> Option<ValueInodeFault> {
    let values = &survey.value_inodes;
    let Ok(position) = values.binary_search_by_key(&used.value_inode, |value| value.inode) else {
        return Some(match survey.summary(used.value_inode) {
            Some(_) => ValueInodeFault::NoFlag,
            None => ValueInodeFault::Unused,
        });
    };
    let size = values[position].size;
    let expected = used.size;
    if size != expected.into() && !used.is_legacy {
        return Some(ValueInodeFault::Size { size, expected });
    }
    (expected == 0).then_some(ValueInodeFault::Empty)
}

fn check_refcount(survey: &Survey, value: &ValueInode, found: &mut Collector) {
    let inode = value.inode;
    let awaits_deletion = survey
        .summary(inode)
        .is_some_and(|summary| summary.links == 0);
    if awaits_deletion {
        return;
    }

    let all_uses = &survey.value_uses;
    let start = all_uses.partition_point(|used| used.value_inode < inode);
    let end = all_uses.partition_point(|used| used.value_inode <= inode);
    let uses = &all_uses[start..end];

    // An entry in a shared block holds one reference, however many inodes share the block.
    let counted = uses.chunk_by(ValueUse::is_same_entry).count().to_u64();
    let recorded = match value.references {
        Some(references) if !uses.iter().any(|used| used.is_legacy) => references,
        // The early kind has no count, and is only wrong if nothing uses it.
        _ => counted.max(1),
    };
    if recorded != counted || counted == 0 {
        found.add(XattrValueRefcount {
            inode,
            recorded,
            counted,
        });
    }
}
