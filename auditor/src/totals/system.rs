//! The inodes that serve the file system: those that the superblock points to, and lost+found.

use fsaudit_formats::ext::inode::EXT4_RESIZE_INO;
use fsaudit_formats::rows::{ExtSuperblock, Features, FileKind};
use fsaudit_formats::{InodeNo, Unit};

use super::{orphans, quotas, values};
use crate::catalogue::directories::LostFound;
use crate::catalogue::files::InodeField;
use crate::catalogue::volume::{ResizeInode, SuperblockField};
use crate::collector::Collector;
use crate::context::Context;
use crate::survey::Survey;

pub(super) fn check(context: &Context<'_>, survey: &Survey, found: &mut Collector) {
    let Some(ext) = context.ext.filter(|_| context.unread_inodes.is_empty()) else {
        return;
    };
    if ext.has(Features::RESIZE_INODE) && survey.traits(EXT4_RESIZE_INO).is_none() {
        found.add(ResizeInode {
            inode: EXT4_RESIZE_INO,
            fault: "is blank, but resize_inode is on".to_owned(),
        });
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
    orphans::check(context, ext, survey, found);
    quotas::check(context, ext, survey, found);
    values::check(survey, found);

    let inode = survey.lost_and_found.and_then(|target| target.inode());
    let state = match inode.map(|inode| survey.traits(inode)) {
        None if !survey.has_broken_directory => "missing",
        Some(Some(traits)) if traits.kind != FileKind::Directory => "no directory",
        Some(Some(traits)) if traits.policy.is_some() => "encrypted",
        _ => return,
    };
    found.add(LostFound {
        inode: inode.unwrap_or(InodeNo::NONE),
        state,
    });
}

/// Without its feature, a pointer in the superblock matters only if e2fsck would act on it.
fn check_pointers(
    context: &Context<'_>,
    ext: &ExtSuperblock,
    survey: &Survey,
    found: &mut Collector,
) {
    let pointers = [
        ("user quota inode", ext.user_quota, Features::QUOTA),
        ("group quota inode", ext.group_quota, Features::QUOTA),
        ("project quota inode", ext.project_quota, Features::QUOTA),
        (
            "orphan file's inode",
            ext.orphan_file,
            Features::ORPHAN_FILE,
        ),
    ];
    for (field, inode, feature) in pointers
        .into_iter()
        .filter(|(_, inode, _)| !matches!(inode.0, 0 | 3 | 4))
    {
        let is_ordinary = (context.layout.first_inode.0..=context.layout.inodes).contains(&inode.0);
        let expected = match is_ordinary {
            false if feature == Features::QUOTA => "3, 4 or an ordinary inode".to_owned(),
            true if !ext.has(feature) && survey.traits(inode).is_some() => {
                format!("0 without {feature}")
            }
            _ => continue,
        };
        found.add(SuperblockField {
            field,
            value: inode.index(),
            expected,
        });
    }
}
