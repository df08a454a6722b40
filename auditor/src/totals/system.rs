//! The inodes that serve the file system: those that the superblock points to, and lost+found.

use fsaudit_formats::ext::inode::{EXT4_GRP_QUOTA_INO, EXT4_RESIZE_INO, EXT4_USR_QUOTA_INO};
use fsaudit_formats::rows::{ExtSuperblock, Features, FileKind};
use fsaudit_formats::{InodeNo, Unit};

use crate::collector::Collector;
use crate::context::Context;
use crate::facts::{
    ExpectedValue, InodeField, InodeFieldName, LostFound, LostFoundState, ResizeFault, ResizeInode,
    SuperblockField, SuperblockFieldName,
};
use crate::survey::Survey;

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
        // Its entry may be among those that could not be read.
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
