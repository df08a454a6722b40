//! Compares each backup of the superblock and descriptors with the primary.

use std::io;

use fsaudit_formats::ext::descriptor::RawDescriptor;
use fsaudit_formats::ext::superblock::RawSuperblock;
use fsaudit_formats::raw::load;
use fsaudit_formats::rows::{Backup, Group, Volume};
use fsaudit_formats::{BlockNo, GroupNo};
use rayon::prelude::*;

use super::disk::Disk;

/// Without `sparse_super` every group copies every descriptor, which would make the work quadratic.
const COMPARED_TABLES: usize = 32;
const BLOCKS_PER_READ: u64 = 32;

pub(super) fn read(disk: &Disk<'_>, volume: &Volume) -> io::Result<Vec<Backup>> {
    let layout = &disk.layout;
    let holders: Vec<_> = (volume.groups.iter().skip(1))
        .filter_map(|group| Some((group.index, layout.header(group.index).superblock?)))
        .take_while(|(_, block)| block.0 < disk.present_blocks)
        .collect();
    let read = |buffer: &mut Vec<u8>, (position, &(group, block)): (usize, &(GroupNo, BlockNo))| {
        let raw: RawSuperblock = load(disk.read(block, 1, buffer)?);
        let mut row = Backup {
            group,
            block,
            ..Backup::default()
        };
        if let (Ok((superblock, ext, _)), true) = (
            fsaudit_formats::ext::superblock_rows::Decoded::new(raw)
                .map(|d| (d.superblock, d.ext, d.layout))
                .map_err(|e| e.to_string()),
            raw.s_checksum == raw.computed_checksum(),
        ) {
            row.usable = true;
            row.blocks = superblock.blocks;
            row.inodes = superblock.inodes;
            (row.features, row.uuid) = (ext.features, ext.uuid);
        }
        if position < COMPARED_TABLES {
            row.differing_descriptors = count_differing(disk, group, &volume.groups, buffer)?;
        }
        Ok(row)
    };
    holders
        .par_iter()
        .enumerate()
        .map_init(Vec::new, read)
        .collect()
}

fn count_differing(
    disk: &Disk<'_>,
    holder: GroupNo,
    groups: &[Group],
    buffer: &mut Vec<u8>,
) -> io::Result<u32> {
    let (layout, header) = (&disk.layout, disk.layout.header(holder));
    let mut primaries = groups
        .iter()
        .skip((header.first_descriptor_block * layout.descriptors_per_block()) as usize);
    let mut differing = 0;
    for first in header.descriptors.iter().step_by(BLOCKS_PER_READ as usize) {
        let bytes = disk.read(
            first,
            BLOCKS_PER_READ.min(header.descriptors.end() - first.0),
            buffer,
        )?;
        for (copy, primary) in bytes
            .chunks(layout.descriptor_size as usize)
            .zip(&mut primaries)
        {
            let places = [
                primary.block_bitmap,
                primary.inode_bitmap,
                primary.inode_table,
            ];
            differing += u32::from(load::<RawDescriptor>(copy).places() != places);
        }
    }
    Ok(differing)
}
