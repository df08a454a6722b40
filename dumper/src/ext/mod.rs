//! ext2, ext3, ext4 and ext2s: one code path with features.

mod backups;
mod bitmaps;
mod disk;
mod fast_commit;
mod groups;
mod inode;
mod inode_tables;
mod inodes;
mod journal;
mod orphans;
mod quota;
mod special;
mod superblock;
mod system_file;

use fsaudit_formats::rows::{Features, Header, Part, ReplayOutcome, Unreadable, Volume};
use fsaudit_formats::{BlockNo, Device, Metered, Run, RunSet};

use crate::{OpenOptions, Result};
use disk::Disk;
use journal::{ExternalJournal, Recovery};

pub(crate) use inode::{Scope, has_short_map, inline_content, segments_of};
pub(crate) use inode_tables::SlotCache;
pub(crate) use inodes::ExtInodes;
pub use journal::past;
pub(crate) use superblock::{find as find_superblock, has_backup};

/// There are no inodes if no superblock is usable.
type Opened<'a> = (Volume, Option<ExtInodes<'a>>);

pub(crate) fn open<'a>(device: Metered<'a>, options: &OpenOptions) -> Result<Opened<'a>> {
    let (volume, inodes) = read_structure(device, options)?;
    let Some(inodes) = inodes else {
        return Ok((volume, None));
    };
    let external = ExternalJournal::open(&inodes.disk, options)?;
    let external = external.as_ref();
    if !inodes.disk.layout.has(Features::NEEDS_RECOVERY) {
        return read_rest((volume, Some(inodes)), external);
    }
    let recovery = journal::replay(&inodes, external, options.skip_replay)?;
    recover(inodes.disk, external, recovery, options)
}

/// The log may change the superblock and the descriptors too, so each step reads them again.
fn recover<'a>(
    disk: Disk<'a>,
    external: Option<&ExternalJournal>,
    recovery: Recovery,
    options: &OpenOptions,
) -> Result<Opened<'a>> {
    let (mut row, logged, fast_commits) = (recovery.row, recovery.logged, recovery.fast_commits);
    let mut changed: RunSet<_> = logged.keys().copied().map(Run::one).collect();
    let overlay = journal::replayed(&disk, external, &logged)?.detached();
    let replayed = disk.device.wrap(|device| overlay.rebased(device.into()));
    let (mut volume, mut inodes) = read_rest(read_structure(replayed, options)?, external)?;
    let has_fast_commits = fast_commits.commits > 0 && row.outcome == ReplayOutcome::Complete;
    let overlay = match &inodes {
        Some(inodes) if has_fast_commits => {
            fast_commit::replay(inodes, &volume, &fast_commits.committed)?
        }
        _ => None,
    };
    if let Some(overlay) = overlay
        && let Some(before) = inodes.take()
    {
        let offsets = overlay.held().map(|(offset, _)| offset);
        let blocks = offsets.map(|offset| BlockNo(offset / overlay.block_size()));
        changed = changed.with_each(blocks.map(Run::one));
        row.blocks = changed.count();
        row.transactions += fast_commits.commits;
        row.fast_commits = false;
        let overlaid = before
            .disk
            .device
            .wrap(|device| overlay.rebased(device.into()));
        (volume, inodes) = read_rest(read_structure(overlaid, options)?, external)?;
    }
    if let Some(inodes) = &mut inodes {
        inodes.replayed = changed;
    }
    volume.replay = Some(row);
    Ok((volume, inodes))
}

/// Adds the bitmaps, the backups, and what the superblock points to.
fn read_rest<'a>(
    (mut volume, inodes): Opened<'a>,
    external: Option<&ExternalJournal>,
) -> Result<Opened<'a>> {
    let Some(mut inodes) = inodes else {
        return Ok((volume, None));
    };
    let disk = &inodes.disk;
    let (backups, bitmaps) = rayon::join(
        || backups::read(disk, &volume.groups),
        || bitmaps::read(disk, &volume.groups),
    );
    volume.backups = backups?;
    bitmaps::add_to(&mut volume, bitmaps?);
    if disk.is_ext2s {
        special::read_refmaps(disk, &mut volume)?;
    }
    special::read(&inodes, external, &mut volume)?;
    inodes.on_bad_blocks = special::inodes_on_bad_blocks(&inodes, &volume)?;
    inodes.orphans = volume.orphans.iter().map(|it| Run::one(it.inode)).collect();
    Ok((volume, Some(inodes)))
}

/// Reads as much as is needed to find any inode.
fn read_structure<'a>(device: Metered<'a>, options: &OpenOptions) -> Result<Opened<'a>> {
    let search = superblock::find(&device, options.backup)?;
    let mut volume = Volume {
        header: Some(Header::new(search.file_system(), device.size())),
        superblock_fault: search.fault,
        ..Volume::default()
    };
    volume.checksums.extend(search.checksum);
    if let Some(cause) = search.ruin {
        volume
            .unreadable
            .push(Unreadable::new(Part::Superblock, 0, cause));
    }
    let Some(usable) = search.usable else {
        return Ok((volume, None));
    };
    volume.superblock = Some(usable.superblock.clone());
    volume.ext = Some(usable.ext.clone());
    let disk = Disk::new(device, usable);
    groups::read(&disk, &mut volume)?;
    let inodes = ExtInodes::new(disk, &mut volume);
    Ok((volume, Some(inodes)))
}
