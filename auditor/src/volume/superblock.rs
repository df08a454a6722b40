//! The fields and features of an ext superblock, its backups, and the block for multiple mount
//! protection.

use fsaudit_formats::ext::hash::{DX_HASH_SIPHASH, EXT4_ENC_UTF8_12_1};
use fsaudit_formats::ext::{
    EXT4_ERROR_FS, EXT4_GOOD_OLD_INODE_SIZE, EXT4_GOOD_OLD_REV, EXT4_MMP_MAGIC, EXT4_MMP_SEQ_CLEAN,
    EXT4_OS_HURD, EXT4_VALID_FS, EXTRA_ALIGNMENT,
};
use fsaudit_formats::rows::{Backup, ExtSuperblock, Features, OrphanSource, Volume};
use fsaudit_formats::{Convert, GroupNo, Layout};

use crate::facts::{
    BackupDifference, BackupDiffers, Conflict, ExpectedValue, FeatureConflict, FeatureUnknown,
    ImageTruncated, MmpFault, MmpInUse, MmpInvalid, NotClean, OrphanFlagStale, SuperblockField,
    SuperblockFieldName, UncleanState,
};
use crate::{Collector, Context};

/// A group number has 32 bits.
const MAX_LOG_GROUPS_PER_FLEX: u8 = 31;

pub(super) fn check(context: &Context<'_>, ext: &ExtSuperblock, found: &mut Collector) {
    let layout = &context.layout;
    if let Some(header) = &context.volume.header {
        let actual = header.image_bytes;
        let expected = layout.bytes_in(layout.blocks);
        if actual < expected {
            found.add(ImageTruncated { actual, expected });
        }
    }
    check_fields(layout, ext, found);
    check_features(ext, found);
    check_orphan_flag(context.volume, ext, found);
    if let Some(state) = unclean_state(ext) {
        found.add(NotClean { state });
    }
}

fn unclean_state(ext: &ExtSuperblock) -> Option<UncleanState> {
    if ext.state.0 & EXT4_ERROR_FS != 0 {
        return Some(UncleanState::HasErrors);
    }
    // Backups are written as unclean on purpose, so that e2fsck checks in full after using one.
    let is_primary = ext.read_from == GroupNo(0);
    (is_primary && ext.state.0 & EXT4_VALID_FS == 0).then_some(UncleanState::NotUnmounted)
}

fn check_fields(layout: &Layout, ext: &ExtSuperblock, found: &mut Collector) {
    use SuperblockFieldName::*;

    let mut report = |field, value: u64, expected| {
        found.add(SuperblockField {
            field,
            value,
            expected,
        });
    };
    let at_most = |limit: u8| ExpectedValue::AtMost {
        limit: limit.into(),
    };

    if ext.reserved_blocks > layout.blocks / 2 {
        report(
            ReservedBlocks,
            ext.reserved_blocks,
            ExpectedValue::AtMostHalfOfBlocks,
        );
    }
    if ext.log_groups_per_flex > MAX_LOG_GROUPS_PER_FLEX {
        let expected = at_most(MAX_LOG_GROUPS_PER_FLEX);
        report(LogGroupsPerFlex, ext.log_groups_per_flex.into(), expected);
    }

    // With inodes of the old size, nothing reads these two.
    let room = layout.inode_size - EXT4_GOOD_OLD_INODE_SIZE.to_u32();
    for (field, size) in [
        (MinExtraSize, ext.min_extra_size),
        (WantExtraSize, ext.want_extra_size),
    ] {
        let fits = u32::from(size) <= room && size.is_multiple_of(EXTRA_ALIGNMENT);
        if room > 0 && !fits {
            report(field, size.into(), ExpectedValue::AlignedUpTo { room });
        }
    }

    let feature = Features::RESIZE_INODE;
    if ext.reserved_gdt_blocks != 0 && !ext.has(feature) {
        let expected = ExpectedValue::ZeroWithout { feature };
        report(ReservedGdtBlocks, ext.reserved_gdt_blocks.into(), expected);
    }
    if ext.has(Features::CASEFOLD) && ext.encoding != EXT4_ENC_UTF8_12_1 {
        report(Encoding, ext.encoding.into(), ExpectedValue::Utf8);
    }
    if ext.has(Features::DIR_INDEX) && ext.default_hash >= DX_HASH_SIPHASH {
        // SipHash is a valid hash, but needs a key and so cannot be the default.
        let limit = DX_HASH_SIPHASH.min(ext.default_hash - 1);
        report(DefaultHash, ext.default_hash.into(), at_most(limit));
    }
}

fn check_features(ext: &ExtSuperblock, found: &mut Collector) {
    let features = ext.features.unknown();
    if !features.is_empty() {
        found.add(FeatureUnknown { features });
    }

    let needs = |other| Conflict::Needs { other };
    let excludes = |other| Conflict::Excludes { other };
    let replaces = |other| Conflict::Replaces { other };
    let rules = [
        (Features::METADATA_CSUM, replaces(Features::UNINIT_BG)),
        (Features::CSUM_SEED, needs(Features::METADATA_CSUM)),
        (Features::BIT64, needs(Features::EXTENT)),
        (Features::BIGALLOC, needs(Features::EXTENT)),
        (Features::META_BG, excludes(Features::RESIZE_INODE)),
        (Features::NEEDS_RECOVERY, needs(Features::HAS_JOURNAL)),
        (Features::ORPHAN_FILE, needs(Features::HAS_JOURNAL)),
        (Features::ORPHAN_PRESENT, needs(Features::ORPHAN_FILE)),
        (Features::BIT64, Conflict::Hurd),
        (Features::EA_INODE, Conflict::Hurd),
        (ext.features, Conflict::OldRevision),
    ];
    for (feature, conflict) in rules {
        let applies = match conflict {
            Conflict::Needs { other } => !ext.has(other),
            Conflict::Excludes { other } | Conflict::Replaces { other } => ext.has(other),
            Conflict::NoOrphans => false,
            Conflict::Hurd => ext.creator == EXT4_OS_HURD,
            Conflict::OldRevision => ext.revision == EXT4_GOOD_OLD_REV && !feature.is_empty(),
        };
        if ext.has(feature) && applies {
            found.add(FeatureConflict { feature, conflict });
        }
    }
}

fn check_orphan_flag(volume: &Volume, ext: &ExtSuperblock, found: &mut Collector) {
    let is_flagged = ext.has(Features::ORPHAN_PRESENT) && ext.has(Features::ORPHAN_FILE);
    let mut orphans = volume.orphans.iter();
    let has_orphans = orphans.any(|row| row.source == OrphanSource::File);
    if is_flagged && volume.replay.is_none() && !has_orphans {
        found.add(OrphanFlagStale {});
    }
}

/// Linux switches these on as it goes, in the primary alone.
const SET_BY_LINUX: Features = Features::NEEDS_RECOVERY
    .union(Features::ORPHAN_PRESENT)
    .union(Features::LARGE_FILE)
    .union(Features::DIR_NLINK)
    .union(Features::EXT_ATTR)
    .union(Features::EXTENT);

pub(super) fn check_backups(context: &Context<'_>, ext: &ExtSuperblock, found: &mut Collector) {
    for backup in &context.volume.backups {
        if let Some(difference) = difference(&context.layout, ext, backup) {
            found.add(BackupDiffers {
                group: backup.group,
                block: backup.block,
                difference,
            });
        }
    }
}

fn difference(layout: &Layout, ext: &ExtSuperblock, backup: &Backup) -> Option<BackupDifference> {
    if !backup.usable {
        return Some(BackupDifference::Unusable);
    }
    if backup.blocks != layout.blocks || backup.inodes != layout.inodes {
        return Some(BackupDifference::Size {
            blocks: backup.blocks,
            inodes: backup.inodes,
            primary_blocks: layout.blocks,
            primary_inodes: layout.inodes,
        });
    }
    if backup.uuid != ext.uuid {
        return Some(BackupDifference::Uuid {
            uuid: backup.uuid,
            primary: ext.uuid,
        });
    }
    let features = (backup.features ^ ext.features).difference(SET_BY_LINUX);
    if !features.is_empty() {
        return Some(BackupDifference::Features { features });
    }
    let groups = backup.differing_descriptors;
    (groups > 0).then_some(BackupDifference::Descriptors { groups })
}

pub(super) fn check_mmp(context: &Context<'_>, ext: &ExtSuperblock, found: &mut Collector) {
    if !ext.has(Features::MMP) {
        return;
    }
    let block = ext.mmp_block;
    let Some(mmp) = &context.volume.mmp else {
        let fault = MmpFault::Outside;
        return found.add(MmpInvalid { block, fault });
    };

    let sequence = mmp.sequence;
    if mmp.magic.0 != EXT4_MMP_MAGIC {
        let fault = MmpFault::Magic;
        found.add(MmpInvalid { block, fault });
    } else if sequence.0 != EXT4_MMP_SEQ_CLEAN {
        found.add(MmpInUse { block, sequence });
    }
}
