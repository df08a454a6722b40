//! What the dumper could not verify, could not parse, or found where nothing belongs.

use fsaudit_formats::rows::{HidingPlace, Part, Unreadable, Volume};
use fsaudit_formats::{BlockNo, InodeNo};

use super::minivsfs;
use crate::collector::Collector;
use crate::context::Context;
use crate::damage::{report_checksum, report_unreadable};
use crate::facts::{
    EditLogPending, Fallback, HiddenData, LogConsequence, MiniChecksum, SuperblockRuined,
};

pub(super) fn report(volume: &Volume, found: &mut Collector) {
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

pub(super) fn report_file_slack(context: &Context<'_>, found: &mut Collector) {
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
