//! The stages for ext2, ext3, ext4 and ext2s, in their order.

mod attributes;
mod backups;
mod bitmaps;
mod damaged_map;
mod derived;
mod directories;
mod entries;
mod flips;
mod groups;
mod headers;
mod headless;
mod history;
mod inodes;
mod joins;
mod journal;
mod listing;
mod lost;
mod maps;
mod mender;
mod modes;
mod noise;
mod orphans;
mod superblock;
mod symlinks;
mod system;

use fsaudit_auditor::facts::{
    FeatureUnknown, GroupMisplaced, GroupTable, ImageTruncated, JournalReplayed, NotClean,
    SuperblockRuined,
};
use fsaudit_formats::rows::Part;

use super::stage::{Stage, Stages, stage};
use super::state::State;
use mender::Mender;

pub(super) use groups::is_left_over;
pub(super) use journal::require_replayable;

/// A stage that works with a [`Mender`].
macro_rules! with_mender {
    ($work:path) => {
        |state| Mender::run(state, $work)
    };
}

pub(super) const STAGES: Stages = Stages {
    groundwork: GROUNDWORK,
    mending: MENDING,
};

#[rustfmt::skip]
const GROUNDWORK: &[Stage] = &[
    // What everything else is found by.
    stage!(flips::in_superblock, always; ChecksumWrong, SuperblockRuined).only_if_errors_fall(),
    stage!(backups::restore_superblock, always; SuperblockRuined, FeatureUnknown, ChecksumWrong),
    stage!(superblock::extend, is_known; ImageTruncated),
    stage!(journal::write_out, is_whole; JournalReplayed),
    stage!(with_mender!(flips::in_descriptors), is_whole; ChecksumWrong).only_if_errors_fall(),
    stage!(with_mender!(groups::mend_places), is_whole; GroupMisplaced),
    stage!(with_mender!(history::restore), has_inodes;
        ChecksumWrong, RootMissing, EntryUnallocated, InodeNotOnFreelist, InodeOnFreelist, InodeMode, LinkCount,
        InodeSectors, DirectoryMalformed, DirectoryUnreachable, HtreeInvalid, HtreeMisplaced, ExtentNodeWrong,
        BlockInvalid, BlockDuplicate, BlockOnFreelist, BlockUnreferenced, SymlinkInvalid, XattrBlockWrong,
    ).once(),
    stage!(with_mender!(groups::rebuild), has_inodes; ChecksumWrong),
    stage!(with_mender!(groups::move_bitmaps), has_inodes; GroupMisplaced),

    // Which inodes there are.
    stage!(with_mender!(flips::in_inodes), has_tables; ChecksumWrong).only_if_errors_fall(),
    stage!(with_mender!(noise::clear), has_tables;
        ChecksumWrong, InodeMode, InodeFlag, InodeField, InodeDtime, InodeReserved, RootMissing),
    stage!(with_mender!(flips::in_blocks), has_tables;
        ChecksumWrong, DirectoryMalformed, DirectoryNoChecksum, HtreeInvalid, ExtentNodeWrong, XattrBlockWrong,
    ).only_if_errors_fall(),
    stage!(with_mender!(superblock::mend_fields), has_tables; SuperblockField, FeatureConflict),
    stage!(with_mender!(journal::mend), has_tables;
        JournalInvalid, JournalNotReplayed, JournalAborted, CannotRead, ChecksumWrong),
    stage!(with_mender!(orphans::finish), has_tables; OrphanPending, OrphanInvalid, OrphanFlagStale),
    stage!(with_mender!(modes::revive), has_tables; EntryUnallocated, InodeNotOnFreelist, RootMissing),
    stage!(with_mender!(headless::rebuild), has_tables; EntryUnallocated, InodeNotOnFreelist, RootMissing).once(),
];

#[rustfmt::skip]
const MENDING: &[Stage] = &[
    // What each inode is.
    stage!(with_mender!(noise::disarm), has_tables;
        ChecksumWrong, InodeMode, InodeFlag, InodeField, InodeDtime, InodeSize, XattrBlockWrong),
    stage!(with_mender!(modes::mend), has_tables;
        InodeMode, RootMissing, EntryTypeWrong, DotMissing, DirectoryMalformed, InodeOnFreelist),
    stage!(with_mender!(inodes::mend), has_tables;
        InodeReserved, InodeFlag, InodeField, InodeDtime, InodeTime, EncryptionContext),
    stage!(with_mender!(headers::restore), has_tables; ExtentNodeWrong, BlockInvalid),
    stage!(with_mender!(attributes::mend), has_tables;
        XattrBlockWrong, XattrEntry, XattrValueInode, AclInvalid, InlineData, CannotRead),

    // What is in doubt is kept, and only the rest is cut off.
    stage!(with_mender!(system::mend), has_tables;
        ResizeInode, MmpInvalid, MmpInUse, RefmapFile, CannotRead, BlockInvalid, BlockReserved),
    stage!(with_mender!(maps::mend), has_tables;
        BlockInvalid, BlockReserved, BlockDuplicate, ExtentInvalid, ExtentNodeWrong, InodeBlockMap),
    stage!(with_mender!(maps::cut_past_size), has_tables; InodeSize),
    stage!(with_mender!(symlinks::mend), has_tables; SymlinkInvalid),
    stage!(with_mender!(directories::mend), has_tables;
        DirectoryMalformed, DirectoryNoChecksum, DirectoryHole, DotMissing, EntryName, EntryDuplicate,
        HtreeInvalid, HtreeMisplaced),
    stage!(with_mender!(entries::mend_targets), has_tables;
        EntryInvalid, EntryUnallocated, EntryForbidden, DirectoryParents, DirectoryCycle, LinkCount),
    stage!(with_mender!(lost::rejoin), has_tables; DirectoryUnreachable, LinkCount),
    stage!(with_mender!(lost::make_lost_and_found), has_tables; LostFound),
    stage!(with_mender!(lost::adopt), has_tables; DirectoryUnreachable, LinkCount),
    stage!(with_mender!(entries::mend_dots_and_types), has_tables;
        DotWrong, DotDotWrong, EntryTypeWrong, EntryTypeUnset),

    // What follows from all that.
    stage!(with_mender!(derived::recompute), has_tables;
        LinkCount, InodeSize, InodeSectors, XattrRefcount, XattrValueRefcount, ChecksumWrong,
        BlockOnFreelist, BlockUnreferenced, MetadataOnFreelist, InodeOnFreelist, InodeNotOnFreelist,
        ReservedInodeFree, BitmapPadding, GroupCount, GroupFlagsWrong, SuperblockCount),
    stage!(with_mender!(derived::recount_quotas), has_tables; QuotaUsage),
    stage!(with_mender!(derived::recount_sharing), has_tables; RefcountWrong),
    stage!(with_mender!(superblock::conclude), is_mended; NotClean, BackupDiffers),
];

fn always(_: &State) -> bool {
    true
}

/// With a feature that fsaudit does not know, any change might be wrong.
fn is_known(state: &State) -> bool {
    !state.has::<SuperblockRuined>() && !state.has::<FeatureUnknown>()
}

fn is_whole(state: &State) -> bool {
    let has_all_descriptors = state.unreadable(Part::Descriptor).is_none();
    is_known(state) && !state.has::<ImageTruncated>() && has_all_descriptors
}

/// Whether every inode can be found.
fn has_inodes(state: &State) -> bool {
    let has_all_inodes = state.unreadable(Part::InodeTable).is_none();
    let mut misplaced = state.facts::<GroupMisplaced>();
    let has_all_places = misplaced.all(|facts| facts.what != GroupTable::InodeTable);
    let is_on_disk = !state.has::<JournalReplayed>();
    is_whole(state) && is_on_disk && has_all_places && has_all_inodes
}

/// Whether every bitmap can be found too.
fn has_tables(state: &State) -> bool {
    has_inodes(state) && !state.has::<GroupMisplaced>()
}

/// A backup that differs is no reason to change an image, but a state that asks for a check is.
fn is_mended(state: &State) -> bool {
    (state.overlay.held_bytes() > 0 || state.has::<NotClean>()) && state.errors().next().is_none()
}
