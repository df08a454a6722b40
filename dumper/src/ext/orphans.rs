//! Reads the orphan list and the orphan file.

use foldhash::HashSet;
use fsaudit_formats::ext::{RawInode, orphan};
use fsaudit_formats::rows::{Checksum, Orphan, OrphanSource, Part, Unreadable, Volume};
use fsaudit_formats::{BlockNo, Convert, InodeNo, LogicalBlock};

use super::inodes::ExtInodes;
use super::system_file::SystemFile;
use crate::Result;

const HELD_PER_ORPHAN: u64 = 32;

/// Each inode of the list has the next in place of its deletion time.
pub(super) fn read_list(inodes: &ExtInodes<'_>, volume: &mut Volume) -> Result<()> {
    let mut next = inodes.disk.ext.first_orphan;
    let mut seen = HashSet::default();
    while next != InodeNo::NONE {
        volume.orphans.push(Orphan {
            inode: next,
            source: OrphanSource::List,
        });
        if !seen.insert(next) || next < inodes.disk.layout.first_inode {
            break;
        }
        let Some(slot) = inodes.slot(next)? else {
            break;
        };
        next = InodeNo(RawInode::from_slot(&slot).i_dtime.get());
    }
    Ok(())
}

pub(super) fn read_file(inodes: &ExtInodes<'_>, volume: &mut Volume) -> Result<()> {
    let disk = &inodes.disk;
    let number = disk.ext.orphan_file;
    let unreadable = &mut volume.unreadable;
    let mut give_up = |at, cause| unreadable.push(Unreadable::new(Part::OrphanFile, at, cause));
    let Some(file) = SystemFile::open(inodes, number)? else {
        give_up(0, "its inode is no regular file");
        return Ok(());
    };
    let generation = file.inode.generation;
    let seed = disk.checksums.map(|it| it.for_inode(number, generation));
    let size_limit = orphan::largest_file(&disk.layout);
    let blocks = file.inode.size.min(size_limit) / disk.layout.block_bytes();
    for logical in 0..blocks {
        let place = file.data.block(LogicalBlock(logical));
        let place = place.unwrap_or(BlockNo(u64::MAX));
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
        disk.may_hold(volume.orphans.len().to_u64() * HELD_PER_ORPHAN)?;
        let checksum = orphan::checksum(seed, place, &block);
        let stored = checksum.stored(&block);
        let mismatch = Checksum::mismatch(Part::OrphanFile, logical, stored, checksum.computed);
        volume.checksums.extend(mismatch);
    }
    Ok(())
}
