//! Reads the orphan list and the orphan file.

use foldhash::HashSet;
use fsaudit_formats::ext::inode::RawInode;

use fsaudit_formats::rows::{Checksum, Orphan, OrphanSource, Part, ReadError, Unreadable, Volume};
use fsaudit_formats::{BlockNo, InodeNo, LogicalBlock};

use super::system_file::SystemFile;
use super::tables::Tables;

pub(super) fn read_list(tables: &Tables<'_>, volume: &mut Volume) -> Result<(), ReadError> {
    let (mut next, mut seen) = (tables.disk.ext.first_orphan, HashSet::default());
    while next != InodeNo::NONE {
        volume.orphans.push(Orphan {
            inode: next,
            source: OrphanSource::List,
        });
        let is_new = next >= tables.disk.layout.first_inode && seen.insert(next);
        let Some(slot) = tables.slot(next)?.filter(|_| is_new) else {
            break;
        };
        next = InodeNo(RawInode::from_slot(&slot).i_dtime.get());
    }
    Ok(())
}

pub(super) fn read_file(tables: &Tables<'_>, volume: &mut Volume) -> Result<(), ReadError> {
    /// Linux refuses a larger one.
    const SIZE_LIMIT: u64 = 8 << 20;
    let (disk, number) = (&tables.disk, tables.disk.ext.orphan_file);
    let mut give_up = |logical, cause| {
        volume
            .unreadable
            .push(Unreadable::new(Part::OrphanFile, logical, cause))
    };
    let Some(file) = SystemFile::open(tables, number)? else {
        give_up(0, "its inode is no regular file");
        return Ok(());
    };
    for logical in 0..file
        .inode
        .size
        .min(SIZE_LIMIT.max(512 * disk.layout.block_bytes()))
        / disk.layout.block_bytes()
    {
        let place = file
            .data
            .block(LogicalBlock(logical))
            .unwrap_or(BlockNo(u64::MAX));
        let Some(block) = disk.block(place)? else {
            give_up(logical, "it is missing");
            break;
        };
        let Some(orphans) = fsaudit_formats::ext::orphan::entries(&block) else {
            give_up(logical, "it lacks the magic number");
            break;
        };
        if let Some(seed) = disk.checksums {
            let sum = fsaudit_formats::ext::orphan::checksum(
                seed.for_inode(number, file.inode.generation),
                place,
                &block,
            );
            volume.checksums.extend(Checksum::mismatch(
                Part::OrphanFile,
                logical,
                sum.stored(&block),
                sum.computed,
            ));
        }

        volume.orphans.extend(orphans.map(|inode| Orphan {
            inode,
            source: OrphanSource::File,
        }));
    }
    Ok(())
}
