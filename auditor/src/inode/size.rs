//! An inode's size and sector count, against the blocks that it holds and the target of a link.

use fsaudit_formats::Convert;
use fsaudit_formats::ext::extent::LOGICAL_BLOCKS;
use fsaudit_formats::ext::{EXT4_RESIZE_INO, LARGE_FILE_SIZE, orphan};
use fsaudit_formats::rows::{EXT4_TIND_BLOCK, Features, FileKind, InodeFlags, Level, Storage};

use super::blocks::MapTotals;
use super::subject::Subject;
use crate::Collector;
use crate::facts::{ExpectedSize, InodeSectors, InodeSize, SymlinkFault, SymlinkInvalid};

/// `counted` is how many sectors the inode holds.
#[inline]
pub(super) fn check(subject: Subject<'_>, totals: &MapTotals, counted: u64, found: &mut Collector) {
    let inode = subject.inode;
    if totals.is_doubtful || inode.kind() == FileKind::Unknown {
        return;
    }
    if counted != inode.sectors {
        found.add(InodeSectors {
            inode: subject.number(),
            recorded: inode.sectors,
            counted,
        });
    }

    let expected = match inode.kind() {
        FileKind::Symlink => return check_symlink(subject, totals, found),
        FileKind::Directory => of_directory(subject, totals),
        FileKind::File => of_file(subject, totals),
        kind => (inode.size != 0).then_some(ExpectedSize::Zero { kind }),
    };
    // An orphan that is being truncated has its new size, and still its old blocks.
    if let Some(expected) = expected
        && !subject.is_orphan()
    {
        found.add(InodeSize {
            inode: subject.number(),
            size: inode.size,
            expected,
        });
    }
}

/// What the size of a directory should be, if it is wrong.
fn of_directory(subject: Subject<'_>, totals: &MapTotals) -> Option<ExpectedSize> {
    let layout = subject.layout();
    let size = subject.inode.size;
    if subject.inode.storage == Storage::Inline {
        let bytes = subject.inline_size()?;
        return (size != bytes).then_some(ExpectedSize::InlineData { bytes });
    }
    // A directory without blocks is reported as one with a hole.
    if totals.end == 0 {
        return None;
    }

    let ext = subject.context.ext;
    let preallocated = ext.map_or(0, |ext| ext.preallocated_directory_blocks.into());
    let least = layout.bytes_in(totals.end.saturating_sub(preallocated));
    let bytes = layout.bytes_in(totals.end);
    let fits = size.is_multiple_of(layout.block_bytes()) && (least..=bytes).contains(&size);
    if !fits {
        return Some(ExpectedSize::WholeBlocks { bytes });
    }
    let is_too_large =
        size > LARGE_FILE_SIZE && ext.is_some_and(|ext| !ext.has(Features::LARGE_DIR));
    is_too_large.then_some(ExpectedSize::SmallDirectory)
}

/// What the size of a regular file should be, if it is wrong.
#[inline]
fn of_file(subject: Subject<'_>, totals: &MapTotals) -> Option<ExpectedSize> {
    let Subject { context, inode, .. } = subject;
    let layout = subject.layout();

    // Unwritten blocks may lie past the end, and so does the Merkle tree of a verity file.
    let start = layout.bytes_in(totals.written_end.saturating_sub(1));
    if inode.size < start && !inode.flagged(InodeFlags::VERITY) {
        return Some(ExpectedSize::ReachingLastBlock { start });
    }

    if context.is_journal(subject.number())
        && let Some(journal) = &context.volume.journal
    {
        let bytes = layout.bytes_in(totals.end);
        let least = layout.bytes_in(journal.blocks.into()).min(bytes);
        if !(least..=bytes).contains(&inode.size) {
            return Some(ExpectedSize::WholeJournal { bytes });
        }
    }

    if context.is_orphan_file(subject.number()) {
        return of_orphan_file(subject, totals);
    }
    if inode.size < LARGE_FILE_SIZE {
        return None;
    }
    let lacks_feature = context.is_ext() && !context.has(Features::LARGE_FILE);
    if lacks_feature && !context.is_system(subject.number()) {
        return Some(ExpectedSize::Small);
    }
    let limit = match inode.storage {
        Storage::Extents => layout.bytes_in(LOGICAL_BLOCKS) - 1,
        _ => layout.bytes_in(layout.mappable_blocks()),
    };
    if inode.size > limit {
        return Some(ExpectedSize::Mappable { limit });
    }
    // The resize inode spans all that its double indirect block can map. With blocks of 32 KiB and
    // more, that is beyond what a file may have without `huge_file`.
    let (_, span) = Level::of_slot(EXT4_TIND_BLOCK, layout.pointers_per_block());
    if subject.number() == EXT4_RESIZE_INO && inode.size == layout.bytes_in(span.0) {
        return None;
    }
    let limit = layout.largest_file(inode.flags);
    (context.is_ext() && inode.size > limit).then_some(ExpectedSize::AllowedByLinux { limit })
}

#[inline(never)]
fn of_orphan_file(subject: Subject<'_>, totals: &MapTotals) -> Option<ExpectedSize> {
    let layout = subject.layout();
    let bytes = layout.bytes_in(totals.end);
    if subject.inode.size != bytes {
        return Some(ExpectedSize::WholeBlocks { bytes });
    }
    let limit = orphan::largest_file(layout);
    (bytes > limit).then_some(ExpectedSize::AllowedByLinux { limit })
}

#[inline(never)]
fn check_symlink(subject: Subject<'_>, totals: &MapTotals, found: &mut Collector) {
    if let Some(fault) = fault(subject, totals) {
        let inode = subject.number();
        found.add(SymlinkInvalid { inode, fault });
    }
}

fn fault(subject: Subject<'_>, totals: &MapTotals) -> Option<SymlinkFault> {
    let Subject { rows, inode, .. } = subject;
    let size = inode.size;
    if size == 0 || size >= subject.layout().block_bytes() {
        return Some(SymlinkFault::ImpossibleSize { size });
    }

    match inode.storage {
        Storage::None if inode.flagged(InodeFlags::EXTENTS) => {
            return Some(SymlinkFault::ExtentsFlag);
        }
        Storage::Blocks | Storage::Extents if !has_one_block(subject, totals) => {
            return Some(SymlinkFault::NotOneBlock { size });
        }
        Storage::Inline if subject.inline_size().is_some_and(|stored| stored != size) => {
            return Some(SymlinkFault::InlineSize { size });
        }
        _ => {}
    }

    let length = rows.bytes(rows.symlink.as_ref()?.target).len().to_u64();
    (length != size).then_some(SymlinkFault::TargetLength { size, length })
}

/// Whether the map is one written block at offset 0, and nothing else.
fn has_one_block(subject: Subject<'_>, totals: &MapTotals) -> bool {
    let rows = subject.rows;
    totals.end == 1
        && totals.written_end == 1
        && totals.blocks <= subject.layout().blocks_per_cluster.into()
        && rows.extents.len() <= 1
        && rows.extent_nodes.len() + rows.indirects.len() <= 1
}
