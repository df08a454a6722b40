//! Compares each backup of the superblock and descriptors with the primary.

use std::io;

use fsaudit_formats::ext::descriptor::RawDescriptor;
use fsaudit_formats::ext::{Decoded, RawSuperblock};
use fsaudit_formats::rows::{Backup, Group};
use fsaudit_formats::{BlockNo, Convert, GroupNo, load};
use rayon::prelude::*;

use super::disk::Disk;

/// Without `sparse_super` every group copies every descriptor, which would make the work quadratic.
const COMPARED_TABLES: usize = 32;
const BLOCKS_PER_READ: u64 = 32;

pub(super) fn read(disk: &Disk<'_>, groups: &[Group]) -> io::Result<Vec<Backup>> {
    let mut places = Vec::new();
    for group in groups.iter().skip(1) {
        match disk.layout.header(group.index).superblock {
            Some(block) if block.0 >= disk.present_blocks => break,
            Some(block) => places.push((group.index, block)),
            None => {}
        }
    }
    let read_one = |buffer: &mut Vec<u8>, (position, (group, block))| {
        let mut row = read_superblock(disk, group, block, buffer)?;
        if position < COMPARED_TABLES {
            row.differing_descriptors = count_differing(disk, group, groups, buffer)?;
        }
        Ok(row)
    };
    places
        .into_par_iter()
        .enumerate()
        .map_init(Vec::new, read_one)
        .collect()
}

fn read_superblock(
    disk: &Disk<'_>,
    group: GroupNo,
    block: BlockNo,
    buffer: &mut Vec<u8>,
) -> io::Result<Backup> {
    let raw: RawSuperblock = load(disk.read(block, 1, buffer)?);
    let unusable = Backup {
        group,
        block,
        ..Backup::default()
    };
    Ok(match Decoded::new(raw) {
        Ok(decoded) if raw.has_right_checksum() => Backup {
            usable: true,
            blocks: decoded.superblock.blocks,
            inodes: decoded.superblock.inodes,
            features: decoded.ext.features,
            uuid: decoded.ext.uuid,
            ..unusable
        },
        _ => unusable,
    })
}

/// How many of the descriptors in `holder` place something elsewhere than the primary does.
fn count_differing(
    disk: &Disk<'_>,
    holder: GroupNo,
    groups: &[Group],
    buffer: &mut Vec<u8>,
) -> io::Result<u32> {
    let layout = &disk.layout;
    let header = layout.header(holder);
    let first_group = header.first_descriptor_block * layout.descriptors_per_block();
    let mut primaries = groups.iter().skip(first_group.to_usize());
    let mut differing = 0;
    for blocks in header.descriptors.pieces(BLOCKS_PER_READ) {
        let bytes = disk.read(blocks.first(), blocks.len(), buffer)?;
        let copies = bytes.chunks(layout.descriptor_size.to_usize());
        for (copy, primary) in copies.zip(&mut primaries) {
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
