//! Reads what the superblock points to: the journal, orphans, quota files and the MMP block.

use std::io;

use fsaudit_formats::ext::{EXT4_BAD_INO, RawMmp, refmap};
use fsaudit_formats::rows::{Checksum, Features, Hex, Mmp, Part, Refcount, Unreadable, Volume};
use fsaudit_formats::{BlockNo, FileMap, InodeNo, Run, RunSet, load, words};

use super::disk::Disk;
use super::groups::{Obstacle, note_unreadable, obstacles};
use super::inodes::ExtInodes;
use super::journal::ExternalJournal;
use super::{journal, orphans, quota};
use crate::Result;

pub(super) fn read(
    inodes: &ExtInodes<'_>,
    external: Option<&ExternalJournal>,
    volume: &mut Volume,
) -> Result<()> {
    let disk = &inodes.disk;
    if disk.ext.has(Features::HAS_JOURNAL) {
        journal::describe(inodes, external, volume)?;
    }
    orphans::read_list(inodes, volume)?;
    if disk.ext.has(Features::ORPHAN_FILE) {
        orphans::read_file(inodes, volume)?;
    }
    quota::read(inodes, volume)?;
    if disk.ext.has(Features::MMP) && disk.is_valid(disk.ext.mmp_block) {
        read_mmp(disk, volume)?;
    }
    Ok(())
}

/// The inodes that lie on blocks which the bad blocks inode lists.
pub(super) fn inodes_on_bad_blocks(
    inodes: &ExtInodes<'_>,
    volume: &Volume,
) -> Result<RunSet<InodeNo>> {
    let layout = &inodes.disk.layout;
    let listed = FileMap::of(&inodes.inode(EXT4_BAD_INO)?, layout);
    let blocks = listed.runs().map(|(_, blocks)| blocks).collect();
    // The list itself must stay, or nothing would say why they have no rows.
    Ok(layout
        .inodes_in(&volume.groups, &blocks)
        .minus(&Run::one(EXT4_BAD_INO).into()))
}

fn read_mmp(disk: &Disk<'_>, volume: &mut Volume) -> Result<()> {
    let block = disk.ext.mmp_block;
    let Some(bytes) = disk.block(block)? else {
        let row = Unreadable::new(Part::Mmp, block.0, Unreadable::PAST_THE_END);
        volume.unreadable.push(row);
        return Ok(());
    };
    let raw: RawMmp = load(&bytes);
    volume.mmp = Some(Mmp {
        block,
        magic: Hex(raw.mmp_magic.get()),
        sequence: Hex(raw.mmp_seq.get()),
    });
    if let Some(seed) = disk.checksums {
        let stored = raw.mmp_checksum.get();
        let mismatch = Checksum::mismatch(Part::Mmp, block.0, stored, raw.computed_checksum(seed));
        volume.checksums.extend(mismatch);
    }
    Ok(())
}

pub(super) fn read_refmaps(disk: &Disk<'_>, volume: &mut Volume) -> io::Result<()> {
    let obstacles = obstacles(disk, &volume.groups, refmap::blocks);
    let mut buffer = Vec::new();
    for (group, obstacle) in volume.groups.iter().zip(obstacles) {
        let is_cut = refmap::blocks(group).end() > disk.present_blocks;
        if let Some(obstacle) = obstacle.or(is_cut.then_some(Obstacle::PastTheEnd)) {
            let row = Unreadable::new(Part::Refmap, group.index.0.into(), obstacle);
            note_unreadable(&mut volume.unreadable, row);
            continue;
        }
        let counters = words(disk.read(group.refmap, refmap::BLOCKS, &mut buffer)?);
        for (block, references) in disk.layout.group_span(group.index).iter().zip(counters) {
            add(&mut volume.refcounts, block, references);
        }
        disk.device.budget().may_keep(&volume.refcounts)?;
    }
    Ok(())
}

fn add(rows: &mut Vec<Refcount>, block: BlockNo, references: u32) {
    match rows.last_mut() {
        _ if references == 0 => {}
        Some(last) if last.first + last.count == block && last.references == references => {
            last.count += 1
        }
        _ => rows.push(Refcount {
            first: block,
            count: 1,
            references,
        }),
    }
}
