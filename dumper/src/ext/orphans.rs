//! Reads the orphan list and the orphan file.

use foldhash::HashSet;
use fsaudit_formats::ext::{RawInode, orphan};
use fsaudit_formats::rows::{Checksum, Orphan, OrphanSource, Part, Unreadable, Volume};
use fsaudit_formats::{BlockNo, Convert, InodeNo, LogicalBlock, ReadError};

use super::inodes::ExtInodes;
use super::system_file::SystemFile;

const HELD_PER_ORPHAN: u64 = 32;

/// Each inode of the list has the next in place of its deletion time.
pub(super) fn read_list(inodes: &ExtInodes<'_>, volume: &mut Volume) -> Result<(), ReadError> {
    let mut next = inodes.disk.ext.first_orphan;
    let mut seen = HashSet::default();
    while next != InodeNo::NONE {
        volume.orphans.push(Orphan {
            inode: next,
            source: OrphanSource::List,
        });
        let is_new = seen.insert(next);
        if !is_new || next < inodes.disk.layout.first_inode {
            break;
        }
        let Some(slot) = inodes.slot(next)? else {
            break;
        };
        next = InodeNo(RawInode::from_slot(&slot).i_dtime.get());
    }
    Ok(())
}

pub(super) fn read_file(inodes: &ExtInodes<'_>, volume: &mut Volume) -> Result<(), ReadError> {
    let disk = &inodes.disk;
    let number = disk.ext.orphan_file;
    let mut give_up = |logical, cause| {
        volume
            .unreadable
            .push(Unreadable::new(Part::OrphanFile, logical, cause))
    };
    let Some(file) = SystemFile::open(inodes, number)? else {
        give_up(0, "its inode is no regular file");
        return Ok(());
    };
    let seed = disk
        .checksums
        .map(|seed| seed.for_inode(number, file.inode.generation));
    let size_limit = orphan::largest_file(&disk.layout);
    let blocks = file.inode.size.min(size_limit) / disk.layout.block_bytes();
    for logical in 0..blocks {
        let place = file
            .data
            .block(LogicalBlock(logical))
            .unwrap_or(BlockNo(u64::MAX));
        let Some(block) = disk.block(place)? else {
            give_up(logical, "it is missing");
            break;
        };
        let Some(listed) = orphan::entries(&block) else {
            give_up(logical, "it lacks the magic number");
            break;
        };
        volume.orphans.extend(listed.map(|inode| Orphan {
            inode,
            source: OrphanSource::File,
        }));
        // The audit makes several copies of each.
        disk.device
            .budget()
            .may_hold(volume.orphans.len().to_u64() * HELD_PER_ORPHAN)?;
        let checksum = orphan::checksum(seed, place, &block);
        let stored = checksum.stored(&block);
        volume.checksums.extend(Checksum::mismatch(
            Part::OrphanFile,
            logical,
            stored,
            checksum.computed,
        ));
    }
    Ok(())
}
