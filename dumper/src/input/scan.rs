//! Finds ext file systems by their superblocks alone, where no partition table lists them.

use std::collections::BTreeMap;
use std::path::Path;

use fsaudit_formats::ext::descriptor::RawDescriptor;
use fsaudit_formats::ext::{Decoded, EXT4_SUPER_MAGIC, RawSuperblock, SUPERBLOCK_OFFSET};
use fsaudit_formats::rows::{Features, FileSystem};
use fsaudit_formats::{
    BlockNo, Budget, Convert, Device, GroupNo, Limit, Run, SectorSize, Uuid, load,
};
use zerocopy::FromBytes;

use super::explore::unpacking;
use super::open::device_at;
use crate::{OpenOptions, Result};

const BYTES_PER_READ: u64 = 1 << 20;
const SIZE: usize = size_of::<RawSuperblock>();
/// Each copy of a superblock in a journal is one, until the end shows what it lies in.
const MOST_CANDIDATES: usize = 1 << 18;

/// A file system that a [`scan`] has found.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FoundVolume {
    /// The file system's first byte, for [`OpenOptions::offset`].
    pub offset: u64,
    /// How many bytes the file system says it has.
    pub size: u64,
    /// The kind of file system.
    pub file_system: FileSystem,
    /// The file system's label, which may hold any character.
    pub label: String,
    /// The file system's UUID.
    pub uuid: Uuid,
    /// Whether the file system's primary superblock is there.
    pub has_primary: bool,
    /// How many backups of the superblock are there.
    pub backups: usize,
}

/// Reads all of a disk, once any wrappers are off, and gives each file system once, by offset.
/// `progress` is told how many of how many bytes are done.
pub fn scan(
    path: impl AsRef<Path>,
    options: &OpenOptions,
    mut progress: impl FnMut(u64, u64),
) -> Result<Scan> {
    let file = device_at(path.as_ref(), options)?;
    let mut budget = Budget::default();
    let mut unpacking = unpacking(file.size(), options);
    unpacking.starts_anyhow = true;
    let disk = unpacking.take_off_wrappers(file.into(), &mut budget, &mut Vec::new())?;
    let mut found = BTreeMap::new();
    let mut buffer = vec![0; BYTES_PER_READ.to_usize() + SIZE];
    let sector = SectorSize::USUAL.bytes().to_usize();
    for start in (0..disk.size()).step_by(BYTES_PER_READ.to_usize()) {
        progress(start, disk.size());
        // A superblock may start in this piece, and end in the next.
        let length = buffer.len().min((disk.size() - start).to_usize());
        if disk.is_hole(start..start + length.to_u64()) {
            continue;
        }
        disk.read_at(start, &mut buffer[..length])?;
        for at in (0..length.min(BYTES_PER_READ.to_usize())).step_by(sector) {
            if let Ok((raw, _)) = RawSuperblock::ref_from_prefix(&buffer[at..length])
                && raw.s_magic == EXT4_SUPER_MAGIC
                && let Some(volume) = volume_of(&disk, raw, start + at.to_u64())?
            {
                let add_backups = |known: &mut FoundVolume| known.backups += volume.backups;
                let known = found.entry((volume.offset, volume.uuid.0));
                known.and_modify(add_backups).or_insert(volume);
            }
        }
        if found.len() > MOST_CANDIDATES {
            let (what, count) = ("superblocks", MOST_CANDIDATES);
            return Err(Limit::Parts { what, count }.into());
        }
    }
    let unread = disk.omitted_bytes().into_iter();
    Ok(Scan {
        volumes: without_copies(found.into_values()),
        unread_bytes: unread.map(|bytes| bytes.end - bytes.start).sum(),
    })
}

/// What a [`scan`] comes to.
#[derive(Clone, Debug)]
pub struct Scan {
    /// By their offsets.
    pub volumes: Vec<FoundVolume>,
    /// How much of the disk could not be searched.
    pub unread_bytes: u64,
}

/// The file system that has `raw` at `place`, if descriptors follow it as they should.
fn volume_of(disk: &dyn Device, raw: &RawSuperblock, place: u64) -> Result<Option<FoundVolume>> {
    let Ok(Decoded { ext, layout, .. }) = Decoded::new(*raw) else {
        return Ok(None);
    };
    let group = GroupNo(raw.s_block_group_nr.into());
    let is_primary = group == GroupNo(0);
    let header = layout.header(group.min(layout.last_group()));
    let within = match header.superblock {
        _ if is_primary => SUPERBLOCK_OFFSET,
        Some(block) if group <= layout.last_group() && raw.has_right_checksum() => {
            layout.offset(block)
        }
        _ => return Ok(None),
    };
    let Some(offset) = place.checked_sub(within) else {
        return Ok(None);
    };
    let descriptor_at = offset.saturating_add(layout.offset(header.descriptors.first()));
    let descriptor = disk.read_up_to(descriptor_at, layout.descriptor_size.to_usize())?;
    let places = load::<RawDescriptor>(&descriptor).places();
    let is_valid = |block: BlockNo| layout.may_point_to(Run::one(block));
    let has_descriptors = header.descriptors.is_empty() || places.into_iter().all(is_valid);
    let is_volume = has_descriptors && !ext.has(Features::JOURNAL_DEV);
    Ok(is_volume.then(|| FoundVolume {
        offset,
        size: layout.bytes_in(layout.blocks),
        file_system: raw.file_system(),
        label: ext.label,
        uuid: ext.uuid,
        has_primary: is_primary,
        backups: usize::from(!is_primary),
    }))
}

/// A lone superblock inside a file system of the same UUID is a copy in its journal.
fn without_copies(by_offset: impl Iterator<Item = FoundVolume>) -> Vec<FoundVolume> {
    let mut ends: BTreeMap<[u8; 16], u64> = BTreeMap::new();
    let mut volumes = Vec::new();
    for volume in by_offset {
        let end = ends.entry(volume.uuid.0).or_default();
        if volume.offset >= *end || volume.backups > 0 {
            *end = volume.offset.saturating_add(volume.size).max(*end);
            volumes.push(volume);
        }
    }
    volumes
}
