//! Reads the rows about a file system as a whole, after replaying its journal.

use fsaudit_formats::budget::Metered;
use fsaudit_formats::rows::{Features, Header, Part, Unreadable, Volume};
use fsaudit_formats::{Device, Run};

use super::disk::Disk;
use super::inodes::ExtInodes;
use super::journal::{self, Replayed};
use super::{backups, bitmaps, groups, refmaps, special, superblock};
use crate::Error;

/// There are no inodes if no superblock is usable.
pub(crate) fn open(
    device: Metered<'_>,
    skip_replay: bool,
) -> Result<(Volume, Option<ExtInodes<'_>>), Error> {
    let (mut volume, mut inodes) = read_structure(device)?;
    let needs_recovery =
        |inodes: &mut ExtInodes<'_>| inodes.disk.layout.has(Features::NEEDS_RECOVERY);
    if let Some(unclean) = inodes.take_if(needs_recovery) {
        let (replay, logged) = journal::replay(&unclean, skip_replay)?;
        let Disk { device, layout, .. } = unclean.disk;
        let replayed = device.wrap(|device| Replayed::new(device, layout, logged));
        // The log may have changed the superblock and the descriptors too.
        (volume, inodes) = read_structure(replayed)?;
        volume.replay = Some(replay);
    }
    let Some(mut inodes) = inodes else {
        return Ok((volume, None));
    };

    let disk = &inodes.disk;
    let (backups, bitmaps) = rayon::join(
        || backups::read(disk, &volume.groups),
        || bitmaps::read(disk, &volume.groups),
    );
    volume.backups = backups?;
    bitmaps?.add_to(&mut volume);
    if disk.is_ext2s {
        refmaps::read(disk, &mut volume)?;
    }
    special::read(&inodes, &mut volume)?;
    inodes.orphans = volume
        .orphans
        .iter()
        .map(|orphan| Run::one(orphan.inode))
        .collect();
    Ok((volume, Some(inodes)))
}

/// Reads as much as is needed to find any inode.
fn read_structure(device: Metered<'_>) -> Result<(Volume, Option<ExtInodes<'_>>), Error> {
    let search = superblock::find(&device)?;
    let mut volume = Volume::default();
    volume.header = Some(Header::new(search.file_system(), device.size()));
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
