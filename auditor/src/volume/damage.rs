//! Reports what the dumper could not verify, could not parse, or found where nothing belongs.

use fsaudit_formats::rows::{Checksum, Part, Unreadable, Volume};
use fsaudit_formats::{BlockNo, GroupNo, InodeNo, Unit};

use crate::catalogue::directories::{DirectoryMalformed, DirectoryNoChecksum};
use crate::catalogue::minivsfs::MiniChecksum;
use crate::catalogue::recovery::EditLogPending;
use crate::catalogue::volume::{CannotRead, ChecksumWrong, HiddenData, SuperblockRuined};
use crate::collector::Collector;
use crate::finding::Text;

/// These findings need no layout, so they are made even when no superblock is usable.
pub(crate) fn check_unreadable(volume: &Volume, found: &mut Collector) {
    let is_explained = volume
        .mini
        .as_ref()
        .is_some_and(|mini| super::minivsfs::check(volume, mini, found));
    for row in &volume.unreadable {
        let outcome = match (&volume.ext, row.part) {
            (_, Part::Superblock) if is_explained => continue,
            (Some(ext), Part::Superblock) => {
                format!("the audit uses the backup in group {}", ext.read_from)
            }
            (None, Part::Superblock) => "there is no backup, so nothing else is checked".to_owned(),
            _ => {
                report_unreadable(InodeNo::NONE, row, found);
                continue;
            }
        };
        found.add(SuperblockRuined {
            why: row.cause.as_bytes().into(),
            outcome,
        });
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
        let preview = row.preview.as_bytes().into();
        found.add(HiddenData {
            length: row.length,
            offset: row.offset,
            place: row.place,
            group: row.group,
            preview,
        });
    }
    if let Some(log) = &volume.edit_log {
        let consequence = if log.applies {
            "the audit is of the image as the log completes it"
        } else {
            "the image does not need it"
        };
        found.add(EditLogPending { consequence });
    }
}

pub(crate) fn report_checksum(owner: InodeNo, row: &Checksum, found: &mut Collector) {
    let Place {
        what,
        inode,
        block,
        group,
    } = Place::of(owner, row.part, row.location);
    found.add(ChecksumWrong {
        what,
        stored: row.stored,
        computed: row.computed,
        inode,
        block,
        group,
    });
}

pub(crate) fn report_unreadable(owner: InodeNo, row: &Unreadable, found: &mut Collector) {
    let why = Text::from(row.cause.as_bytes());
    match row.part {
        Part::Directory => found.add(DirectoryMalformed {
            directory: owner,
            offset: row.location,
            why,
        }),
        Part::DirectoryTail => found.add(DirectoryNoChecksum {
            directory: owner,
            offset: row.location,
        }),
        part => {
            let Place {
                mut what,
                inode,
                block,
                group,
            } = Place::of(owner, part, row.location);
            if row.count > 1 {
                what += &format!(" (and the next {})", row.count - 1);
            }
            found.add(CannotRead {
                what,
                why,
                inode,
                block,
                group,
            });
        }
    }
}

struct Place {
    what: String,
    inode: InodeNo,
    block: Option<BlockNo>,
    group: Option<GroupNo>,
}

impl Place {
    fn of(owner: InodeNo, part: Part, at: u64) -> Self {
        let what = match part {
            Part::Superblock => "the superblock".to_owned(),
            Part::Descriptor => format!("the descriptor of group {at}"),
            Part::BlockBitmap => format!("the block bitmap of group {at}"),
            Part::InodeBitmap => format!("the inode bitmap of group {at}"),
            Part::Refmap => format!("the counters of group {at}"),
            Part::InodeTable | Part::Inode => format!("inode {at}"),
            Part::MapBlock => format!("block {at} in the map of inode {owner}"),
            Part::Directory => format!("the block at byte {at} of directory {owner}"),
            Part::Entry => format!("the entry at byte {at} of directory {owner}"),
            Part::Htree => format!("the index block at byte {at} of directory {owner}"),
            Part::InodeXattrs => format!("the attributes in inode {owner}"),
            Part::XattrBlock => format!("attribute block {at} of inode {owner}"),
            Part::EaValue => format!("the attribute value in inode {owner}"),
            Part::Symlink => format!("the target of symbolic link {owner}"),
            Part::Journal => "the journal's superblock".to_owned(),
            Part::OrphanFile => format!("block {at} of the orphan file"),
            Part::QuotaFile => format!("the quota file in inode {at}"),
            Part::Mmp => format!("block {at}, which guards against multiple mounts,"),
            _ => format!("{part} {at}"),
        };
        let in_group = matches!(
            part,
            Part::Descriptor | Part::BlockBitmap | Part::InodeBitmap | Part::Refmap
        );
        Self {
            what,
            inode: if matches!(part, Part::Journal | Part::QuotaFile) {
                InodeNo::at(at)
            } else {
                owner
            },
            block: matches!(
                part,
                Part::MapBlock | Part::XattrBlock | Part::Symlink | Part::Mmp
            )
            .then_some(BlockNo(at)),
            group: u32::try_from(at).ok().filter(|_| in_group).map(GroupNo),
        }
    }
}
