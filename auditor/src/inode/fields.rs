//! An ext inode's mode, flags and minor fields.

use std::ops::Range;

use fsaudit_formats::ext::{EXT4_GOOD_OLD_INODE_SIZE, EXTRA_ALIGNMENT};
use fsaudit_formats::rows::{Deleted, Features, FileKind, InodeFlags, Storage};
use fsaudit_formats::{BlockNo, InodeNo, Timestamp};

use super::subject::Subject;
use crate::facts::{
    DtimeFault, ExpectedValue, FlagFault, InlineData, InodeBlockMap, InodeDtime, InodeField,
    InodeFieldName, InodeFlag, InodeMode, InodeTime,
};
use crate::{Collector, Context};

/// What a negative time reads as if both of its epoch bits are set: the years 2310 to 2378.
const MISREAD_TIMES: Range<i64> = (3 << 32) - (1 << 31)..3 << 32;

#[inline]
pub(super) fn check(subject: Subject<'_>, found: &mut Collector) {
    let inode = subject.inode;
    // A root without a type has a finding of its own.
    if inode.kind() == FileKind::Unknown && !subject.is_root() {
        return found.add(InodeMode {
            inode: subject.number(),
            mode: inode.mode,
        });
    }
    if !inode.flags.is_empty() {
        check_flags(subject, found);
    }
    if subject.layout().blocks_per_cluster > 1 && has_block_map(subject) {
        found.add(InodeBlockMap {
            inode: subject.number(),
        });
    }
    check_times(subject, found);
    check_minor_fields(subject, found);
}

/// Whether the inode is an ordinary file or directory that has a direct or indirect pointer.
fn has_block_map(subject: Subject<'_>) -> bool {
    let inode = subject.inode;
    let is_ordinary = subject.is_root() || subject.number() >= subject.layout().first_inode;
    let has_content = matches!(inode.kind(), FileKind::File | FileKind::Directory);
    let has_pointer = inode.pointers.iter().any(|pointer| !pointer.is_hole());
    is_ordinary && has_content && inode.storage == Storage::Blocks && has_pointer
}

#[inline]
fn check_times(subject: Subject<'_>, found: &mut Collector) {
    let Subject { context, inode, .. } = subject;
    let number = subject.number();

    // An orphan keeps its link to the next one there.
    let dtime = inode.dtime;
    if dtime != 0 && !subject.is_orphan() {
        let is_orphan_link = dtime < context.layout.inodes;
        if is_orphan_link || !context.is_system(number) {
            found.add(InodeDtime {
                inode: number,
                fault: DtimeFault::InUse { dtime },
            });
        }
    }

    let times = [inode.ctime, inode.mtime, inode.atime, inode.crtime];
    if times.iter().any(|time| MISREAD_TIMES.contains(&time.0)) {
        found.add(InodeTime { inode: number });
    }
}

#[inline]
fn check_minor_fields(subject: Subject<'_>, found: &mut Collector) {
    let inode = subject.inode;
    let mut report = |field, value: u32, expected| {
        found.add(InodeField {
            inode: subject.number(),
            field,
            value: value.into(),
            expected,
        });
    };

    // Nothing reads the obsolete fields of the inodes that the file system keeps for itself.
    let is_ordinary =
        !subject.context.is_system(subject.number()) && subject.rows.ea_inode.is_none();
    if inode.fragment.0 != 0 && is_ordinary {
        report(
            InodeFieldName::FragmentAddress,
            inode.fragment.0,
            ExpectedValue::Zero,
        );
    }
    if inode.ignored_sectors != 0 && is_ordinary {
        let feature = Features::HUGE_FILE;
        let expected = ExpectedValue::ZeroWithout { feature };
        report(
            InodeFieldName::HighSectors,
            inode.ignored_sectors.into(),
            expected,
        );
    }

    let fields_end = EXT4_GOOD_OLD_INODE_SIZE + usize::from(inode.extra_size);
    let is_aligned = inode.extra_size.is_multiple_of(EXTRA_ALIGNMENT);
    if !is_aligned || fields_end > subject.layout().inode_len() {
        let expected = ExpectedValue::AlignedWithinInode;
        report(InodeFieldName::ExtraSize, inode.extra_size.into(), expected);
    }
}

fn check_flags(subject: Subject<'_>, found: &mut Collector) {
    let inode = subject.inode;
    let kind = inode.kind();
    let mut report = |flag, fault| {
        found.add(InodeFlag {
            inode: subject.number(),
            flag,
            fault,
        });
    };
    let feature_fault = |feature| {
        let is_off = !subject.context.has(feature);
        is_off.then_some(FlagFault::FeatureOff { feature })
    };
    let directory_fault = |feature| match kind {
        FileKind::Directory => feature_fault(feature),
        _ => Some(FlagFault::NoDirectory),
    };
    let if_special = |fault| kind.is_special().then_some(fault);
    let mut forbid = |flag, fault: Option<FlagFault>| {
        if inode.flagged(flag)
            && let Some(fault) = fault
        {
            report(flag, fault);
        }
    };

    forbid(InodeFlags::EXTENTS, feature_fault(Features::EXTENT));
    forbid(InodeFlags::EXTENTS, if_special(FlagFault::NoBlocks));

    // Nearly every inode has only the flag above.
    if inode.flags == InodeFlags::EXTENTS && inode.storage != Storage::Inline {
        return;
    }

    let has_extents = inode.flagged(InodeFlags::EXTENTS);
    forbid(
        InodeFlags::INLINE_DATA,
        feature_fault(Features::INLINE_DATA),
    );
    forbid(InodeFlags::INLINE_DATA, if_special(FlagFault::NoContent));
    forbid(
        InodeFlags::INLINE_DATA,
        has_extents.then_some(FlagFault::AlsoExtents),
    );
    forbid(InodeFlags::INDEX, directory_fault(Features::DIR_INDEX));
    forbid(InodeFlags::CASEFOLD, directory_fault(Features::CASEFOLD));
    forbid(InodeFlags::IMAGIC, feature_fault(Features::IMAGIC_INODES));
    forbid(InodeFlags::EA_INODE, feature_fault(Features::EA_INODE));

    let has_attributes = !subject.rows.xattrs.is_empty() || inode.xattr_block != BlockNo::NONE;
    forbid(
        InodeFlags::EA_INODE,
        has_attributes.then_some(FlagFault::HasAttributes),
    );
    // chattr cannot reach these inodes, so the flag could never be cleared.
    let has_no_data = kind.is_special() || kind == FileKind::Symlink;
    let unchangeable = has_no_data.then_some(FlagFault::NoFileOrDirectory);
    forbid(InodeFlags::IMMUTABLE, unchangeable);
    forbid(InodeFlags::APPEND, unchangeable);

    if inode.storage == Storage::Inline && subject.inline_size().is_none() {
        let inode = subject.number();
        found.add(InlineData { inode });
    }
}

/// Checks an inode that has no links and is no orphan.
pub(super) fn check_deleted(
    context: &Context<'_>,
    inode: InodeNo,
    deleted: &Deleted,
    found: &mut Collector,
) {
    let fault = match deleted.dtime {
        0 => DtimeFault::Unset,
        dtime if dtime < context.layout.inodes && has_clock(context) => {
            DtimeFault::OrphanLink { dtime }
        }
        _ => return,
    };
    found.add(InodeDtime { inode, fault });
}

/// On a machine without a clock, real times are as small as inode numbers.
fn has_clock(context: &Context<'_>) -> bool {
    let Some(ext) = context.ext else {
        return false;
    };
    let is_early = |time: Timestamp| (1..context.layout.inodes.into()).contains(&time.0);
    ![ext.made, ext.mounted, ext.written]
        .into_iter()
        .any(is_early)
}
