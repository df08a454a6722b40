//! Checks that need only the rows about the file system as a whole.

mod journal;
mod minivsfs;
mod placement;
mod superblock;

use fsaudit_formats::rows::{HidingPlace, Part, Unreadable, Volume};
use fsaudit_formats::{BlockNo, InodeNo};

use crate::damage::{report_checksum, report_unreadable};
use crate::facts::{
    EditLogPending, Fallback, HiddenData, LogConsequence, MiniChecksum, SuperblockRuined,
};
use crate::{Collector, Context};

/// Runs the checks that work even when no superblock is usable.
pub(crate) fn check_without_layout(volume: &Volume, found: &mut Collector) {
    if let Some(mini) = &volume.mini {
        minivsfs::check(volume, mini, found);
    }
    report(volume, found);
}

pub(crate) fn check(context: &Context<'_>, found: &mut Collector) {
    report_file_slack(context, found);
    if !context.is_mini() {
        placement::check(context, found);
    }
    if let Some(ext) = context.ext {
        superblock::check(context, ext, found);
        superblock::check_backups(context, ext, found);
        journal::check(context, ext, found);
        superblock::check_mmp(context, ext, found);
    }
}

fn report(volume: &Volume, found: &mut Collector) {
    for row in &volume.unreadable {
        match row.part {
            Part::Superblock => report_ruined_superblock(volume, row, found),
            _ => report_unreadable(InodeNo::NONE, row, found),
        }
    }

    for row in &volume.checksums {
        match volume.mini {
            Some(_) => found.add(MiniChecksum {
                stored: row.stored,
                computed: row.computed,
            }),
            None => report_checksum(InodeNo::NONE, row, found),
        }
    }

    for row in &volume.hidden {
        found.add(HiddenData {
            length: row.length,
            offset: row.offset,
            place: row.place,
            group: row.group,
            preview: row.preview.as_str().into(),
            inode: None,
        });
    }

    if let Some(log) = &volume.edit_log {
        let consequence = match log.applies {
            true => LogConsequence::Applied,
            false => LogConsequence::Needless,
        };
        found.add(EditLogPending { consequence });
    }
}

fn report_ruined_superblock(volume: &Volume, row: &Unreadable, found: &mut Collector) {
    if minivsfs::explains_ruined_superblock(volume) {
        return;
    }
    let outcome = match &volume.ext {
        Some(ext) => Fallback::Backup {
            group: ext.read_from,
        },
        None => Fallback::Nothing,
    };
    let why = row.cause.as_str().into();
    found.add(SuperblockRuined { why, outcome });
}

fn report_file_slack(context: &Context<'_>, found: &mut Collector) {
    let layout = &context.layout;
    for row in &context.volume.file_slack {
        found.add(HiddenData {
            length: row.length,
            offset: row.offset,
            place: HidingPlace::FileSlack,
            group: layout.group_of_block(BlockNo(row.offset / layout.block_bytes())),
            preview: row.preview.as_str().into(),
            inode: Some(row.inode),
        });
    }
}
