//! The backups of an ext superblock, against the primary.

use fsaudit_formats::layout::Layout;
use fsaudit_formats::rows::{Backup, ExtSuperblock, Features};

use crate::collector::Collector;
use crate::context::Context;
use crate::facts::{BackupDifference, BackupDiffers};

/// Linux switches these on as it goes, in the primary alone.
const SET_BY_LINUX: Features = Features::NEEDS_RECOVERY
    .union(Features::ORPHAN_PRESENT)
    .union(Features::LARGE_FILE)
    .union(Features::DIR_NLINK)
    .union(Features::EXT_ATTR)
    .union(Features::EXTENT);

pub(super) fn check(context: &Context<'_>, ext: &ExtSuperblock, found: &mut Collector) {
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
