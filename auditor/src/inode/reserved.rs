//! The inodes before the first ordinary one.

use fsaudit_formats::BlockNo;
use fsaudit_formats::ext::inode::{
    EXT4_BAD_INO, EXT4_BOOT_LOADER_INO, EXT4_GRP_QUOTA_INO, EXT4_JOURNAL_INO, EXT4_RESIZE_INO,
    EXT4_ROOT_INO, EXT4_USR_QUOTA_INO, LARGE_FILE_SIZE,
};
use fsaudit_formats::rows::{FileKind, Inode, InodeFlags, Mode};

use super::resize;
use super::subject::Subject;
use crate::collector::Collector;
use crate::facts::{InodeReserved, ReservedFault};

/// Whether it is at work as a file or directory, so that the checks of ordinary inodes apply.
pub(super) fn is_like_ordinary(subject: Subject<'_>) -> bool {
    let number = subject.number();
    if subject.context.system_files.contains(&number) {
        return true;
    }
    match number {
        EXT4_ROOT_INO => true,
        EXT4_RESIZE_INO | EXT4_BOOT_LOADER_INO => subject.inode.kind() == FileKind::File,
        _ => false,
    }
}

#[inline(never)]
pub(super) fn check(subject: Subject<'_>, found: &mut Collector) {
    let inode = subject.number();
    if inode == EXT4_RESIZE_INO && !subject.context.system_files.contains(&inode) {
        return resize::check(subject, found);
    }
    if is_like_ordinary(subject) {
        return;
    }
    if let Some(fault) = fault(subject) {
        found.add(InodeReserved { inode, fault });
    }
}

/// What is wrong with an inode that should be blank, or a bare list of bad blocks.
fn fault(subject: Subject<'_>) -> Option<ReservedFault> {
    let inode = subject.inode;
    let own_fault = match subject.number() {
        EXT4_BAD_INO => (!is_bare(inode)).then_some(ReservedFault::BadBlocksInode),
        EXT4_BOOT_LOADER_INO => {
            (inode.kind() == FileKind::Directory).then_some(ReservedFault::IsDirectory)
        }
        // When their feature is switched off, these keep their mode.
        EXT4_JOURNAL_INO | EXT4_USR_QUOTA_INO | EXT4_GRP_QUOTA_INO => {
            let is_at_work = inode.links != 0 || !inode.pointers[0].is_hole();
            is_at_work.then_some(ReservedFault::HasLinksOrBlocks)
        }
        _ => {
            let mode = inode.mode;
            (mode != Mode(0)).then_some(ReservedFault::HasMode { mode })
        }
    };
    let has_directory_flags = inode
        .flags
        .intersects(InodeFlags::INDEX | InodeFlags::CASEFOLD);
    own_fault
        .or(has_remains(subject).then_some(ReservedFault::HasRemains))
        .or(has_directory_flags.then_some(ReservedFault::HasDirectoryFlags))
}

/// Whether it has nothing but pointers.
fn is_bare(inode: &Inode) -> bool {
    inode.mode == Mode(0)
        && inode.uid == 0
        && inode.gid == 0
        && inode.links == 0
        && inode.xattr_block == BlockNo::NONE
        && !inode.flagged(InodeFlags::INLINE_DATA | InodeFlags::EXTENTS)
}

fn has_remains(subject: Subject<'_>) -> bool {
    let inode = subject.inode;
    let has_sectors = inode.sectors != 0 && subject.number() != EXT4_BAD_INO;
    let has_orphan_link = (1..subject.layout().inodes).contains(&inode.dtime);
    has_sectors
        || has_orphan_link
        || inode.xattr_block != BlockNo::NONE
        || inode.size >= LARGE_FILE_SIZE
}
