//! ext2, ext3, ext4 and ext2s: one code path with features.

mod attributes;
mod backups;
mod bitmaps;
mod directory;
mod disk;
mod gather;
mod groups;
mod journal;
mod mapping;
mod orphans;
mod quota;
mod replayed;
mod special;
mod superblock;
mod system_file;
mod tables;

use disk::Disk;
use fsaudit_formats::rows::{Features, FileSystem, Header, Part, ReadError, Unreadable, Volume};
use fsaudit_formats::{Device, Run};
pub(crate) use superblock::recognises;
pub(crate) use tables::Tables;

use crate::image::{Image, Inodes, OpenOptions};

pub(crate) fn open<'a>(
    device: Box<dyn Device + 'a>,
    options: &OpenOptions,
) -> Result<Image<'a>, ReadError> {
    let (mut volume, mut tables) = read_structure(device)?;
    if let Some(raw) = tables.take_if(|tables| tables.disk.layout.has(Features::NEEDS_RECOVERY)) {
        let (replay, patches) = journal::replay(&raw, options.skip_replay)?;
        (volume, tables) = read_structure(Box::new(replayed::Replayed::new(raw.disk, patches)))?;
        volume.replay = Some(replay);
    }
    let Some(mut tables) = tables else {
        return Ok(Image {
            volume,
            inodes: Inodes::Lost,
        });
    };

    let (backups, bitmaps) = rayon::join(
        || backups::read(&tables.disk, &volume),
        || bitmaps::read(&tables.disk, &volume.groups),
    );
    volume.backups = backups?;
    bitmaps?.add_to(&mut volume);
    special::read(&tables, &mut volume)?;
    tables.orphans = volume
        .orphans
        .iter()
        .map(|orphan| Run::one(orphan.inode))
        .collect();
    Ok(Image {
        volume,
        inodes: Inodes::Ext(Box::new(tables)),
    })
}

/// Reads as much as is needed to find any inode.
fn read_structure<'a>(
    device: Box<dyn Device + 'a>,
) -> Result<(Volume, Option<Tables<'a>>), ReadError> {
    let mut volume = Volume::default();
    let search = superblock::find(&*device)?;
    let kind = search
        .usable
        .as_ref()
        .map_or(FileSystem::Ext2, |found| found.raw.file_system());
    volume.header = Some(Header::new(kind, device.size()));
    volume.checksums.extend(search.checksum);
    volume.unreadable.extend(
        search
            .ruin
            .map(|cause| Unreadable::new(Part::Superblock, 0, cause)),
    );
    let Some(found) = search.usable else {
        return Ok((volume, None));
    };

    (volume.superblock, volume.ext) = (Some(found.superblock), Some(found.ext.clone()));
    let disk = Disk::new(device, found.raw, found.ext, found.layout);
    groups::read(&disk, &mut volume)?;
    let tables = Tables::new(disk, &mut volume);
    Ok((volume, Some(tables)))
}
