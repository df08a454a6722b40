//! The fields and features of an ext superblock, and its backups.

use fsaudit_formats::ext::inode::EXT4_GOOD_OLD_INODE_SIZE;
use fsaudit_formats::ext::superblock::{EXT4_ERROR_FS, EXT4_VALID_FS};
use fsaudit_formats::rows::{Backup, ExtSuperblock, Features};
use fsaudit_formats::{BlockNo, GroupNo};

use crate::catalogue::volume::*;
use crate::collector::Collector;
use crate::context::Context;

pub(super) fn check(context: &Context<'_>, ext: &ExtSuperblock, found: &mut Collector) {
    let expected = context.layout.offset(BlockNo(context.layout.blocks));
    if let Some(actual) = context
        .volume
        .header
        .as_ref()
        .map(|header| header.image_bytes)
        .filter(|&actual| actual < expected)
    {
        found.add(ImageTruncated { actual, expected });
    }
    check_fields(context, ext, found);
    check_features(ext, found);
    if ext.state.0 & EXT4_ERROR_FS != 0 {
        found.add(NotClean {
            state: "has errors",
        });
    } else if ext.state.0 & EXT4_VALID_FS == 0 && ext.read_from == GroupNo(0) {
        found.add(NotClean {
            state: "was not cleanly unmounted",
        });
    }
    for backup in &context.volume.backups {
        if let Some(difference) = difference(context, ext, backup) {
            found.add(BackupDiffers {
                group: backup.group,
                block: backup.block,
                difference,
            });
        }
    }
}

fn check_fields(context: &Context<'_>, ext: &ExtSuperblock, found: &mut Collector) {
    let layout = &context.layout;
    let mut require = |holds: bool, field, value: u64, expected: &dyn std::fmt::Display| {
        if !holds {
            found.add(SuperblockField {
                field,
                value,
                expected: expected.to_string(),
            });
        }
    };
    require(
        ext.reserved_blocks <= layout.blocks / 2,
        "count of reserved blocks",
        ext.reserved_blocks,
        &"at most half of all blocks",
    );
    require(
        ext.log_groups_per_flex < 32,
        "flexible group shift",
        ext.log_groups_per_flex.into(),
        &"at most 31",
    );
    let room = layout.inode_size - EXT4_GOOD_OLD_INODE_SIZE as u32;
    for (field, size) in [
        ("least extra inode size", ext.min_extra_size),
        ("desired extra inode size", ext.want_extra_size),
    ] {
        let fits = u32::from(size) <= room && size.is_multiple_of(4);
        require(
            fits || room == 0,
            field,
            size.into(),
            &format_args!("a multiple of 4 up to {room}"),
        );
    }
    let reserved = ext.reserved_gdt_blocks;
    require(
        reserved == 0 || ext.has(Features::RESIZE_INODE),
        "count of reserved descriptor blocks",
        reserved.into(),
        &"0 without resize_inode",
    );
    require(
        ext.encoding == 1 || !ext.has(Features::CASEFOLD),
        "name encoding",
        ext.encoding.into(),
        &"1, for UTF-8",
    );
    require(
        ext.default_hash <= 6 || !ext.has(Features::DIR_INDEX),
        "default directory hash",
        ext.default_hash.into(),
        &"at most 6",
    );
}

fn check_features(ext: &ExtSuperblock, found: &mut Collector) {
    use Features as F;
    if !ext.features.unknown().is_empty() {
        found.add(FeatureUnknown {
            features: ext.features.unknown(),
        });
    }
    let conflicts = [
        (
            F::METADATA_CSUM,
            ext.has(F::UNINIT_BG),
            "so is uninit_bg, which it replaces",
        ),
        (
            F::CSUM_SEED,
            !ext.has(F::METADATA_CSUM),
            "metadata_csum is not",
        ),
        (F::BIT64, !ext.has(F::EXTENT), "extent is not"),
        (F::BIGALLOC, !ext.has(F::EXTENT), "extent is not"),
        (F::META_BG, ext.has(F::RESIZE_INODE), "so is resize_inode"),
        (
            F::NEEDS_RECOVERY,
            !ext.has(F::HAS_JOURNAL),
            "has_journal is not",
        ),
        (
            F::ORPHAN_FILE,
            !ext.has(F::HAS_JOURNAL),
            "has_journal is not",
        ),
        (
            F::ORPHAN_PRESENT,
            !ext.has(F::ORPHAN_FILE),
            "orphan_file is not",
        ),
        (
            ext.features,
            ext.revision == 0 && !ext.features.is_empty(),
            "revision 0 has no features",
        ),
    ];
    for (feature, _, conflict) in conflicts
        .into_iter()
        .filter(|(feature, applies, _)| *applies && ext.has(*feature))
    {
        found.add(FeatureConflict { feature, conflict });
    }
}

fn difference(context: &Context<'_>, ext: &ExtSuperblock, backup: &Backup) -> Option<String> {
    // Linux switches these on as it goes, in the primary alone.
    let volatile = Features::NEEDS_RECOVERY | Features::ORPHAN_PRESENT | Features::LARGE_FILE;
    let volatile = volatile | Features::DIR_NLINK | Features::EXT_ATTR | Features::EXTENT;
    let (layout, features) = (
        &context.layout,
        (backup.features ^ ext.features).difference(volatile),
    );
    Some(if !backup.usable {
        "is no usable superblock".to_owned()
    } else if (backup.blocks, backup.inodes) != (layout.blocks, layout.inodes) {
        format!(
            "has {} blocks and {} inodes, not {} and {}",
            backup.blocks, backup.inodes, layout.blocks, layout.inodes
        )
    } else if backup.uuid != ext.uuid {
        format!("has the UUID {}, not {}", backup.uuid, ext.uuid)
    } else if !features.is_empty() {
        format!("differs in {features}")
    } else if backup.differing_descriptors > 0 {
        format!(
            "places the bitmaps or tables of {} groups elsewhere",
            backup.differing_descriptors
        )
    } else {
        return None;
    })
}
