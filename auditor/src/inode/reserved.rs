//! The inodes before the first ordinary one. Among them, the resize inode holds the blocks that are
//! reserved for more group descriptors.

use fsaudit_formats::ext::{
    EXT4_BAD_INO, EXT4_BOOT_LOADER_INO, EXT4_GRP_QUOTA_INO, EXT4_JOURNAL_INO, EXT4_RESIZE_INO,
    EXT4_ROOT_INO, EXT4_USR_QUOTA_INO, LARGE_FILE_SIZE,
};
use fsaudit_formats::rows::{
    EXT4_DIND_BLOCK, EXT4_N_BLOCKS, Features, FileKind, Indirect, Inode, InodeFlags, InodeRows,
    Level, Mode,
};
use fsaudit_formats::{BlockNo, Convert, GroupNo, Layout, LogicalBlock, Pointer, Run};

use super::subject::Subject;
use crate::Collector;
use crate::facts::{InodeReserved, ReservedFault, ResizeFault, ResizeInode};

/// Whether a reserved inode is at work as a file or directory, so that the checks of ordinary
/// inodes apply.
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
        return check_resize(subject, found);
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

/// Whether the inode has nothing but pointers.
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

fn check_resize(subject: Subject<'_>, found: &mut Collector) {
    if let Some(fault) = resize_fault(subject) {
        let inode = subject.number();
        found.add(ResizeInode { inode, fault });
    }
}

fn resize_fault(subject: Subject<'_>) -> Option<ResizeFault> {
    let Subject {
        context,
        rows,
        inode,
    } = subject;
    let is_file = inode.kind() == FileKind::File;
    let used_slots: Vec<_> = (0..EXT4_N_BLOCKS)
        .filter(|&slot| !inode.pointers[slot].is_hole())
        .collect();

    if !context.has(Features::RESIZE_INODE) {
        let is_blank = used_slots.is_empty() && (inode.mode == Mode(0) || is_file);
        return (!is_blank).then_some(ResizeFault::NotBlank);
    }
    if used_slots != [EXT4_DIND_BLOCK] || inode.links == 0 || !is_file {
        return Some(ResizeFault::Shape);
    }

    let is_metadata = |row: &Indirect| {
        row.target.block().is_some_and(|first| {
            let last = first + row.following.into();
            let is_listed = context
                .layout
                .is_listed_for_resize(Run::new(first, row.count()));
            is_listed || (context.metadata.contains(first) && context.metadata.contains(last))
        })
    };
    if let Some(stray) = rows.indirects.iter().find(|row| !is_metadata(row)) {
        let block = stray.target;
        return Some(ResizeFault::StrayBlock { block });
    }

    let block = first_missing(&context.layout, rows)?;
    Some(ResizeFault::MissingBlock { block })
}

/// What an indirect block of that level lists for `logical`.
fn pointer_at(rows: &InodeRows, level: Level, logical: LogicalBlock) -> Option<Pointer> {
    let started = rows.indirects.partition_point(|row| row.logical <= logical);
    let row = rows.indirects[..started]
        .iter()
        .rfind(|row| row.level == level)?;
    let step = logical.0 - row.logical.0;
    (step < row.count()).then(|| Pointer(row.target.0.saturating_add_unsigned(step)))
}

/// The first reserved block, or backup of one, that is not listed in its place.
fn first_missing(layout: &Layout, rows: &InodeRows) -> Option<BlockNo> {
    let per_block = layout.pointers_per_block();
    let (_, first_logical) = Level::of_slot(EXT4_DIND_BLOCK, per_block);
    let backup_groups: Vec<_> = layout.backup_groups().take(per_block.to_usize()).collect();
    let is_listed =
        |level, logical, block: BlockNo| pointer_at(rows, level, logical) == Some(block.into());

    // A block's slot is its position in the descriptor table, which wraps around.
    let positions = u64::from(layout.descriptor_blocks())..;
    let reserved = layout.header(GroupNo(0)).reserved_gdt;
    for (position, block) in positions.zip(reserved.iter()) {
        let logical = first_logical + position % per_block * per_block;
        if !is_listed(Level::Double, logical, block) {
            return Some(block);
        }
        for (slot, group) in (0..).zip(&backup_groups) {
            let backup = block + u64::from(group.0) * u64::from(layout.blocks_per_group);
            if !is_listed(Level::Single, logical + slot, backup) {
                return Some(backup);
            }
        }
    }
    None
}
